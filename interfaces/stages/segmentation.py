"""Label the tissues, the structures and the WM lesions, at full resolution."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...algorithms.core.volume import TISSUES
from ...stages.edits import follow_edits
from ...stages.images.image import Image
from ...stages.labelling import label
from ..base import Interface, save_all
from .inputs import CorrectedBrainInputs, load_brain, load_image, load_images, load_priors

STRUCTURES = ("aseg", "wmh", "cavity")


class _SegmentationInputs(CorrectedBrainInputs):
    model_file = File(exists=True, desc="a method's own tissue model, to apply in place of ours")
    anatomy = traits.Bool(True, usedefault=True, desc="also give the structures and the lesions")
    aseg_file = File(exists=True, desc="edited structures, to take as given; needs the warp")
    wmh_file = File(exists=True, desc="a mask of the WM lesions, to take as given; needs the warp")
    skull_strip = traits.Str(desc="how the mask was made; if given, edits outside it are flagged")


class _SegmentationOutputs(TraitedSpec):
    dseg_file = File(exists=True, desc="1 GM, 2 WM, 3 CSF; 0 outside the mask and in `lesion_file`")
    probseg_files = traits.List(File(exists=True), desc="fractions of GM, WM and CSF")
    structures = traits.Dict(desc="the files `aseg`, `wmh` and `cavity`, if there is a warp")
    flags = traits.List(traits.Str, desc="doubts about the result")
    mask_file = File(exists=True, desc="the brain mask, which follows `aseg_file`")
    retyped_file = File(exists=True, desc="the voxels to which an edit gave another tissue")
    edits = traits.Dict(desc="under `metrics`, how many voxels each given file has changed")


class Segmentation(Interface):
    """Tissue fractions and labels of uncorrected images, given their fields."""

    input_spec = _SegmentationInputs
    output_spec = _SegmentationOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        brain, model_file = load_brain(self), self._optional("model_file")
        found = label(
            brain,
            load_priors(self),
            load_images(self, "field_files"),
            [Image.open(model_file, volumes=len(TISSUES))] if model_file else [],
            structures=self.inputs.anatomy,
        )
        images, edits = {}, None
        aseg, wmh = load_image(self, "aseg_file"), load_image(self, "wmh_file")
        if aseg or wmh:
            mask_given = self._optional("skull_strip") == "given"
            edited = follow_edits(brain, found, aseg, wmh, mask_given=mask_given)
            images = {"edited_mask": edited.mask, "retyped": edited.retyped}
            found, edits = edited.labelling, {"metrics": edited.metrics}
        images |= {"wmh": found.wmh, "aseg": found.aseg, "cavity": found.cavity, "dseg": found.dseg}
        tissues = dict(zip(TISSUES, found.probseg, strict=True))
        files = save_all(tissues | images, folder, brain.head.image.stem)
        return {
            "dseg_file": files["dseg"],
            "probseg_files": [files[name] for name in TISSUES],
            "structures": {name: files[name] for name in STRUCTURES if name in files},
            "flags": list(found.flags),
            "mask_file": files.get("edited_mask") or self._optional("mask_file"),
            "retyped_file": files.get("retyped"),
            "edits": edits,
        }
