"""Carry a scan's results onto a template's grid."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ...algorithms.core.grid import Grid, resize
from ...algorithms.core.volume import TISSUES, Array
from ...algorithms.measures import morphometry
from ...stages.atlases.templates import open_space, split_space
from ...stages.images.image import Image
from ...stages.images.transforms import read_to_template
from ..base import Inputs, Interface
from ..results import SpaceResult


class _SpaceInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="the corrected image")
    mask_file = File(exists=True, mandatory=True)
    probseg_files = traits.List(File(exists=True), mandatory=True, desc="GM, WM and CSF")
    aseg_file = File(exists=True, desc="the structures")
    wmh_file = File(exists=True, desc="the probability of a WM lesion")
    registration = traits.Dict(mandatory=True, desc="from AtlasRegistration to the same template")
    space = traits.Str(mandatory=True, desc="NAME[:cohort-C][:res-N]")
    modulate = traits.Bool(False, usedefault=True, desc="also give the fractions × the Jacobian")


class _SpaceOutputs(TraitedSpec):
    result = traits.Dict(desc="the files `preproc`, `brain_mask`, `dseg`, `probseg` and so on")


class ToTemplate(Interface):
    """Resample the corrected image, mask, labels and fractions, in one linear interpolation.

    The structures take the code of the nearest voxel.
    """

    input_spec = _SpaceInputs
    output_spec = _SpaceOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        template = open_space(self.inputs.space, Image.open(self.inputs.in_file))
        places, shift = read_to_template(self.inputs.registration["to_template"], template.grid)

        def carried(path: str) -> Array:
            image = Image.open(path)
            return morphometry.sampled(image.data, image.grid, places, shift)

        def write(array: Array, name: str) -> str:
            return template.save_like(array, folder / f"{name}.nii")

        mask = carried(self.inputs.mask_file) >= 0.5
        fractions = np.stack([carried(path) for path in self.inputs.probseg_files])
        labelled = mask & ((total := fractions.sum(0)) > 0.49)  # not so in a lesion
        fractions *= labelled / np.maximum(total, 0.49)
        result = SpaceResult(
            registration=self.inputs.registration,
            resolution=split_space(self.inputs.space)[1],
            preproc=write(carried(self.inputs.in_file), "preproc"),
            brain_mask=write(mask, "mask"),
            dseg=write(((fractions.argmax(0) + 1) * labelled).astype(np.uint8), "dseg"),
            probseg=[write(*pair) for pair in zip(fractions, TISSUES, strict=True)],
        )
        if path := self._optional("aseg_file"):
            aseg = Image.open(path)
            native = aseg.compact.astype(np.uint8, copy=False)
            codes = morphometry.nearest_labels(native, aseg.grid, places, shift)
            result["aseg"] = write(codes * labelled, "aseg")
        if path := self._optional("wmh_file"):
            result["wmh"] = write(carried(path) * labelled, "wmh")
        if self.inputs.modulate:
            maps = zip(self._modulated(template.grid), TISSUES, strict=True)
            result["modulated"] = [write(array, f"modulated_{name}") for array, name in maps]
        return {"result": result}

    def _modulated(self, grid: Grid) -> Iterator[Array]:
        """Sampled finely and then averaged, so that coarse voxels keep all of their tissue."""
        fine = morphometry.subdivided(grid)
        mapping = read_to_template(self.inputs.registration["to_template"], fine)
        jacobian = morphometry.source_ml(*mapping) / np.float32(fine.voxel_ml)
        for image in map(Image.open, self.inputs.probseg_files):
            yield resize(
                morphometry.sampled(image.data, image.grid, *mapping) * jacobian, grid.shape
            )
