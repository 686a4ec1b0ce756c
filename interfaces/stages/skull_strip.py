"""Find the brain mask."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ...algorithms.core.grid import Grid, resize
from ...algorithms.core.parts import fill_holes
from ...algorithms.core.threads import together
from ...algorithms.core.volume import TISSUES, Array, UnusableImageError, Volume, bounding_box
from ...algorithms.masking import atlas_strip
from ...algorithms.preparation.repair import bright_level
from ...stages.errors import RefusalError
from ...stages.images.image import Image, uncropped
from ...stages.images.priors import PriorsFile
from ...stages.quality.checks import check_mask, lies_elsewhere
from ..base import Inputs, Interface
from .brain import read_mask

_FINEST_MM = 0.9  # finer scans are stripped at 1 mm, which is as good and much faster
_MARGIN_MM = 12  # around the atlas's brain


class _StripInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="a whole head or a stripped brain")
    priors_file = File(exists=True, desc="from AtlasRegistration; `auto` and `atlas` need it")
    mask_file = File(exists=True, desc="a mask to use in place of any strategy, on any grid")
    lesion_file = File(exists=True, desc="voxels that count as brain whatever their brightness")
    contrast = traits.Str("T1w", usedefault=True, desc="not needed: the scan shows its contrast")
    strategy = traits.Enum("auto", "atlas", "morphology", "none", usedefault=True)


class _StripOutputs(TraitedSpec):
    mask_file = File(exists=True, desc="GM, WM and CSF, on the input's grid")
    strategy = traits.Str(desc="what was done: atlas, morphology, stripped, given or none")
    flags = traits.List(traits.Str, desc="doubts about the result")


class SkullStrip(Interface):
    """The brain's mask: given, recognised in a stripped scan, or decided from the image."""

    input_spec = _StripInputs
    output_spec = _StripOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        image, given = Image.open(self.inputs.in_file), self._optional("mask_file")
        priors_file = self._optional("priors_file")
        priors = PriorsFile.open(priors_file) if priors_file else None
        mask, strategy = (
            (read_mask(given, image.grid), "given") if given else self._find(image, priors)
        )
        if not mask.any():
            raise UnusableImageError("no brain was found in it; check the scan, or give a mask")
        flags = []
        if priors is not None:
            coarse = image.grid.coarser(3)
            masks = (
                resize(mask, coarse.shape) > 0.5,
                priors.on(coarse, "brain")[0] > 0.5,
            )
            if given and lies_elsewhere(*masks):
                raise RefusalError.of(
                    given, "this mask misses the brain; give the mask of this scan, or none"
                )
            flags = check_mask(*masks)
        mask_file = image.save_like(mask, folder / f"{image.stem}_mask.nii")
        return {"mask_file": mask_file, "strategy": strategy, "flags": flags}

    def _find(self, image: Image, priors: PriorsFile | None) -> tuple[Array, str]:
        strategy = self.inputs.strategy
        if strategy == "none":
            return _foreground(image), strategy
        if strategy == "morphology":
            from ...algorithms.masking import morphology_strip  # its part of SciPy is slow to load

            values, lesion = image.intensities(), self._lesion(image.grid)
            if lesion.any():
                values[lesion] = 0
                values[lesion] = np.median(values[values > bright_level(values) / 2])
            return morphology_strip.brain_mask(values, image.grid.spacing), strategy
        if priors is None:
            raise ValueError(f"the strategy {strategy} needs priors_file, from AtlasRegistration")
        sparse = tuple(slice(None, None, max(1, round(3 / size))) for size in image.grid.spacing)
        atlas_brain = priors.on(image.grid.crop(sparse), "brain")[0] > 0.5
        background = atlas_strip.stripped_background(
            image.data[sparse], atlas_brain, image.grid.crop(sparse).spacing
        )
        if background is not None and strategy == "auto":
            return _foreground(image, background), "stripped"
        return self._from_image(image, priors), "atlas"

    def _from_image(self, image: Image, priors: PriorsFile) -> Array:
        near = priors.grid.crop(
            bounding_box(priors["brain"] > 0.5, priors.grid.spacing, _MARGIN_MM)
        )
        box = image.grid.box_around(near)
        cropped = image.grid.crop(box)
        grid = cropped.coarser(1.0) if min(cropped.spacing) < _FINEST_MM else cropped
        tissues, (nuclei, brain), values = together(
            lambda: priors.on(grid, *TISSUES),
            lambda: priors.on(grid, "nuclei", "brain"),
            lambda: resize(image.intensities(box), grid.shape),
        )
        volume = Volume(values[None], brain > 0.5, grid.spacing, tissues, nuclei=nuclei)
        mask = atlas_strip.brain_mask(volume, self._lesion(grid))
        return uncropped(resize(mask, cropped.shape) > 0.5, box, image.grid.shape)

    def _lesion(self, grid: Grid) -> Array:
        path = self._optional("lesion_file")
        return Image.open(path).mask_on(grid) if path else np.zeros(grid.shape, bool)


def _foreground(image: Image, background: float = 0.0) -> Array:
    return fill_holes(np.isfinite(image.data) & (image.data > max(background, 0)))
