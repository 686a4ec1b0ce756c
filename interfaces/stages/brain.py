"""Gather a scan's channels, mask and priors on one cropped grid."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from ...algorithms.anatomy.placement import Placement
from ...algorithms.core.grid import Grid, resample, resize
from ...algorithms.core.morphology import dilate, erode
from ...algorithms.core.threads import in_parallel
from ...algorithms.core.volume import TISSUES, Array, Box, UnusableImageError, Volume, bounding_box
from ...algorithms.preparation.channels import fill_uncovered
from ...stages.atlases.head_atlas import load_head_atlas
from ...stages.errors import RefusalError
from ...stages.images.image import Image, uncropped
from ...stages.images.priors import PriorsFile
from ...stages.quality.flags import flag
from ..base import Inputs, Interface

# Around the mask: for em's classes outside the brain, or else only for the denoiser.
_MARGIN_MM, _LABELLING_MARGIN_MM = 10, 4
# Zeros are padding if they are this deep, and fill more of the brain than a FLAIR's CSF could.
_BLANK_MM, _BLANK_SHARE = 5.0, 0.01


class BrainInputs(Inputs):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="one image per channel; the first gives the grid"
    )
    alignments = traits.List(
        desc="for each channel, the 4×4 matrix from the first one's world to its own, as "
        "AlignChannels gives it; without them the headers are trusted"
    )
    mask_file = File(exists=True, desc="brain mask; without it, every positive voxel counts")
    lesion_file = File(exists=True, desc="voxels to leave out")
    priors_file = File(exists=True, desc="atlas priors, from AtlasRegistration")


class CorrectedBrainInputs(BrainInputs):
    field_files = InputMultiObject(File(exists=True), desc="each channel's field; by default 1")


@dataclass(frozen=True)
class Brain:
    """`box` is the crop of the first image, and `mask` the brain in it, lesions included."""

    images: list[Image]
    alignments: list[Array]
    box: Box
    grid: Grid
    mask: Array
    volume: Volume
    placement: Placement | None
    flags: list[str]

    @classmethod
    def read(cls, interface: Interface, *, head_atlas: bool = False) -> "Brain":
        """From an interface whose inputs are `BrainInputs`.

        The volume has the template's priors, or with `head_atlas` those of the head atlas, if the
        priors' file says where that lies.
        """
        images = [Image.open(path) for path in interface.inputs.in_files]
        alignments = [np.array(m) for m in interface._optional("alignments") or []]
        alignments = alignments or [np.eye(4)] * len(images)
        first = images[0]
        if mask_file := interface._optional("mask_file"):
            mask = read_mask(mask_file, first.grid)
        elif not (mask := first.data > 0).any():
            raise UnusableImageError(
                "it has no positive voxels; give the magnitude image of a head"
            )
        margin_mm = _LABELLING_MARGIN_MM if head_atlas else _MARGIN_MM
        box = bounding_box(mask, first.grid.spacing, margin_mm)
        grid = first.grid.crop(box)
        fitted = mask = np.ascontiguousarray(mask[box])
        if lesion_file := interface._optional("lesion_file"):
            fitted = mask & ~Image.open(lesion_file).lesions_on(grid, first.grid)

        channels, flags = [first.intensities(box)], []
        for image, alignment in zip(images[1:], alignments[1:], strict=True):
            coarse = image.grid.coarser(min(grid.spacing))
            values = resize(image.intensities(), coarse.shape)
            values = resample(values, coarse, grid.moved(alignment), outside=np.nan)
            # A slab that was already resampled to the first channel is padded with zeros.
            blank = erode(values == 0, grid.spacing, _BLANK_MM)
            if (blank & fitted).sum() > _BLANK_SHARE * fitted.sum():
                values[dilate(blank, grid.spacing, _BLANK_MM + 1) & (values == 0)] = np.nan
            if (missing := np.isnan(values[fitted]).mean()) > 0.5:
                raise RefusalError.of(
                    image.header.path, "it misses most of the brain; leave it out"
                )
            if missing > 0.02:
                flags.append(flag("channel_coverage", f"{missing:.0%} in {image.stem}"))
            channels.append(fill_uncovered(values, channels[0], fitted))

        priors_file = interface._optional("priors_file")
        priors = PriorsFile.open(priors_file) if priors_file else None
        stacked = np.stack(channels) if len(channels) > 1 else channels[0][None]
        volume = Volume(stacked, fitted, grid.spacing)
        warp = priors.warp() if priors and head_atlas else None
        placement = warp and Placement.of(load_head_atlas(), warp, grid)
        if placement:
            volume = placement.as_priors_of(volume)
        elif priors:
            tissues, (nuclei,) = priors.on(grid, *TISSUES), priors.on(grid, "nuclei")
            volume = replace(volume, priors=tissues, nuclei=nuclei)
        return cls(images, alignments, box, grid, mask, volume, placement, flags)

    def fields(self, interface: Interface) -> Array:
        """Each channel's field on the cropped grid, from `CorrectedBrainInputs`."""
        fields = np.ones_like(self.volume.channels)
        for index, path in enumerate(interface._optional("field_files") or []):
            grid = self.grid.moved(self.alignments[index])
            fields[index] = Image.open(path).on(grid, outside=None)
        return fields

    def save(self, images: dict[str, Array], folder: Path) -> dict[str, str]:
        """Write named images of the cropped grid on the first channel's own."""
        first = self.images[0]

        def save(name: str) -> str:
            whole = uncropped(images[name], self.box, first.grid.shape)
            return first.save_like(whole, folder / f"{first.stem}_{name}.nii")

        return dict(zip(images, in_parallel(save, images), strict=True))


def read_mask(path: str, grid: Grid) -> Array:
    image = Image.open(path)
    if not (mask := image.mask_on(grid)).any():
        cause = "lies outside the scan" if (image.compact > 0).any() else "is empty"
        raise RefusalError.of(path, f"this mask {cause}; give the mask of this scan, or none")
    return mask
