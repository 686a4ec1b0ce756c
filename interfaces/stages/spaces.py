"""Carry a scan's results onto a template's grid."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...algorithms.core.volume import TISSUES
from ...stages.atlases.templates import open_space, split_space
from ...stages.images.image import Image
from ...stages.images.transforms import read_warp
from ...stages.spaces import carry, modulate
from ..base import Inputs, Interface
from ..results import SpaceResult
from .inputs import load_image, load_images

_ANATOMY = ("aseg", "wmh", "aparcaseg", "thickness")


class _SpaceInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="the corrected image")
    mask_file = File(exists=True, mandatory=True)
    probseg_files = traits.List(File(exists=True), mandatory=True, desc="GM, WM and CSF")
    aseg_file = File(exists=True, desc="the structures")
    wmh_file = File(exists=True, desc="the probability of a WM lesion")
    aparcaseg_file = File(exists=True, desc="the structures, with the cortex in parcels")
    thickness_file = File(exists=True, desc="the cortex's thickness")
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
        given, probseg = self.inputs, load_images(self, "probseg_files")
        corrected, mask = Image.open(given.in_file), Image.open(given.mask_file)
        anatomy = [load_image(self, f"{name}_file") for name in _ANATOMY]
        for image in filter(None, (corrected, mask, *probseg, *anatomy)):
            _ = image.compact  # read now, as an output may take an input's name
        template = open_space(given.space, corrected)
        warp = read_warp(given.registration["to_template"])
        carried = carry(template, warp, corrected, mask, probseg, *anatomy)
        files = {name: image.save(folder / f"{name}.nii") for name, image in carried}
        result = SpaceResult(
            registration=given.registration,
            resolution=split_space(given.space)[1],
            preproc=files["preproc"],
            brain_mask=files["mask"],
            dseg=files["dseg"],
            probseg=[files[name] for name in TISSUES],
        )
        for name in _ANATOMY:
            if name in files:
                result[name] = files[name]
        if given.modulate:
            maps = zip(TISSUES, modulate(template, warp, probseg), strict=True)
            result["modulated"] = [m.save(folder / f"modulated_{name}.nii") for name, m in maps]
        return {"result": result}
