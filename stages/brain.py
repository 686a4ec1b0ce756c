"""A head with its mask, and its channels gathered on one cropped grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..algorithms.core.grid import Grid, resample, resize
from ..algorithms.core.layout import contiguous
from ..algorithms.core.morphology import dilate, erode
from ..algorithms.core.volume import TISSUES, Array, Box, UnusableImageError, Volume, bounding_box
from ..algorithms.preparation.channels import fill_uncovered
from .errors import RefusalError
from .head import Head
from .images.image import Image, uncropped
from .images.priors import AtlasPriors
from .quality.flags import flag

# Zeros are padding if they are this deep, and fill more of the brain than a FLAIR's CSF could.
_BLANK_MM, _BLANK_SHARE = 5.0, 0.01


@dataclass(frozen=True)
class Brain:
    """All that the methods share.

    mask: on any grid; without one, every positive voxel counts.
    alignments: for each channel, the 4×4 matrix from the first one's world to its own; without
        them the headers are trusted.
    """

    head: Head
    mask: Image | None = None
    alignments: Sequence[Array] = ()

    def alignment(self, channel: int) -> Array:
        return self.alignments[channel] if self.alignments else np.eye(4)

    def inside(self) -> Array:
        """The mask on the head's grid, lesions included."""
        if self.mask:
            return checked_mask(self.mask, self.head.grid)
        if not (mask := self.head.image.data > 0).any():
            raise UnusableImageError(
                "it has no positive voxels; give the magnitude image of a head"
            )
        return mask


@dataclass(frozen=True)
class Crop:
    """The arrays that an algorithm takes. `box` is their place in the first channel.

    mask: the brain, lesions included; the volume's own mask leaves them out.
    """

    brain: Brain
    box: Box
    grid: Grid
    mask: Array
    volume: Volume
    flags: list[str]

    @classmethod
    def of(cls, brain: Brain, margin_mm: float) -> "Crop":
        head, mask = brain.head, brain.inside()
        box = bounding_box(mask, head.grid.spacing, margin_mm)
        grid = head.grid.crop(box)
        fitted = mask = contiguous(mask[box], bool)
        if head.lesion:
            fitted = mask & ~head.lesion.lesions_on(grid, head.grid)

        channels, flags = [head.image.intensities(box)], []
        for index, image in enumerate(head.images[1:], 1):
            values = _resampled(image, grid.moved(brain.alignment(index)), grid, fitted)
            if (missing := np.isnan(values[fitted]).mean()) > 0.5:
                cause = "it misses most of the brain; leave it out"
                raise RefusalError.of(image.header.path, cause)
            if missing > 0.02:
                flags.append(flag("channel_coverage", f"{missing:.0%} in {image.stem}"))
            channels.append(fill_uncovered(values, channels[0], fitted))
        stacked = np.stack(channels) if len(channels) > 1 else channels[0][None]
        return cls(brain, box, grid, mask, Volume(stacked, fitted, grid.spacing), flags)

    def with_priors(self, priors: AtlasPriors | None) -> Volume:
        """The volume with the template's maps, if there are any."""
        if priors is None:
            return self.volume
        tissues, (nuclei,) = priors.on(self.grid, *TISSUES), priors.on(self.grid, "nuclei")
        return replace(self.volume, priors=tissues, nuclei=nuclei)

    def fields(self, images: Sequence[Image]) -> Array:
        """Each channel's field on the cropped grid; 1 for a channel that has none."""
        fields = np.ones_like(self.volume.channels)
        for index, image in enumerate(images):
            fields[index] = image.on(self.grid.moved(self.brain.alignment(index)), outside=None)
        return fields

    def image(self, values: Array) -> Image:
        """Values of the cropped grid, within zeros on the first channel's own."""
        first = self.brain.head.image
        return first.with_values(uncropped(values, self.box, first.grid.shape))


def checked_mask(image: Image, grid: Grid) -> Array:
    if not (mask := image.mask_on(grid)).any():
        cause = "lies outside the scan" if (image.compact > 0).any() else "is empty"
        cause = "is empty, as its probabilities stay below 0.5" if image.is_faint else cause
        cure = "give the mask of this scan, or none"
        raise RefusalError.of(image.header.path, f"this mask {cause}; {cure}")
    return mask


def _resampled(image: Image, there: Grid, grid: Grid, fitted: Array) -> Array:
    """A further channel, NaN where it shows nothing. `there` is `grid` in that channel's world."""
    coarse = image.grid.coarser(min(grid.spacing))
    values = resample(resize(image.intensities(), coarse.shape), coarse, there, outside=np.nan)
    # A slab that was already resampled to the first channel is padded with zeros.
    blank = erode(values == 0, grid.spacing, _BLANK_MM)
    if (blank & fitted).sum() > _BLANK_SHARE * fitted.sum():
        values[dilate(blank, grid.spacing, _BLANK_MM + 1) & (values == 0)] = np.nan
    return values
