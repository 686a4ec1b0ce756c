"""Label the tissues at full resolution."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ...algorithms.anatomy.labelling import Structures, find_structures
from ...algorithms.core.precision import round_fractions
from ...algorithms.core.threads import together
from ...algorithms.core.volume import TISSUES, Array, largest
from ...algorithms.tissues.classifier import classify, restored
from ...stages.images.image import Image
from ..base import Interface
from .brain import Brain, CorrectedBrainInputs


class _SegmentationInputs(CorrectedBrainInputs):
    model_file = File(exists=True, desc="a method's own tissue model, to apply in place of ours")


class _SegmentationOutputs(TraitedSpec):
    dseg_file = File(exists=True, desc="1 GM, 2 WM, 3 CSF; 0 outside the mask and in `lesion_file`")
    probseg_files = traits.List(File(exists=True), desc="fractions of GM, WM and CSF")
    structures = traits.Dict(desc="for Anatomy: those that the default classifier found with them")


class Segmentation(Interface):
    """Tissue fractions and labels of uncorrected images, given their fields."""

    input_spec = _SegmentationInputs
    output_spec = _SegmentationOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        model_file = self._optional("model_file")
        brain, structures = Brain.read(self, head_atlas=not model_file), {}
        volume, placement = brain.volume, brain.placement
        if model_file:
            fractions = Image.open(model_file, volumes=len(TISSUES)).on(brain.grid) * volume.mask
        else:
            (images, fractions, guide), overlay = together(
                lambda: self._classified(brain), lambda: placement and placement.over(volume.mask)
            )
            if overlay:
                found = find_structures(overlay, fractions, guide, images)
                fractions, structures = found.fractions, named_images(found)
        round_fractions(fractions)
        labels = (largest(fractions) + np.uint8(1)) * volume.mask
        tissues = dict(zip(TISSUES, fractions, strict=True))
        files = brain.save(tissues | structures | {"dseg": labels}, folder)
        return {
            "dseg_file": files["dseg"],
            "probseg_files": [files[name] for name in TISSUES],
            "structures": {name: files[name] for name in structures},
        }

    def _classified(self, brain: Brain) -> tuple[list[Array], Array, Array]:
        images = restored(brain.volume, brain.fields(self))
        return images, *classify(brain.volume, images)


def named_images(found: Structures) -> dict[str, Array]:
    return {"wmh": found.lesions, "aseg": found.codes}
