"""Find the brain mask."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...stages.masking import strip
from ..base import Inputs, Interface
from .inputs import load_head, load_image, load_maps


class _StripInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="a whole head or a stripped brain")
    priors_file = File(exists=True, desc="from AtlasRegistration; `auto` and `atlas` need it")
    mask_file = File(exists=True, desc="a mask to use in place of any strategy, on any grid")
    lesion_file = File(exists=True, desc="voxels that count as brain whatever their brightness")
    contrast = traits.Str("T1w", usedefault=True, desc="with `other`, the mask is the foreground")
    strategy = traits.Enum("auto", "atlas", "morphology", "none", usedefault=True)


class _StripOutputs(TraitedSpec):
    mask_file = File(exists=True, desc="GM, WM and CSF, on the input's grid")
    strategy = traits.Str(desc="atlas, morphology, stripped, foreground, given or none")
    flags = traits.List(traits.Str, desc="doubts about the result")


class SkullStrip(Interface):
    """The brain's mask: given, recognised in a stripped scan, or decided from the image."""

    input_spec = _StripInputs
    output_spec = _StripOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        head, given = load_head(self), load_image(self, "mask_file")
        mask = strip(head, load_maps(self), self.inputs.strategy, given)
        mask_file = mask.image.save(folder / f"{head.image.stem}_mask.nii")
        return {"mask_file": mask_file, "strategy": mask.strategy, "flags": mask.flags}
