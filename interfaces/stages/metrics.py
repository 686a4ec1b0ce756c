"""Measure one method's result, and check it."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...stages.images.image import Image
from ...stages.labelling import Labelling
from ...stages.quality.metrics import measure
from ..base import Inputs, Interface
from .collect import collected
from .inputs import load_brain, load_image, load_images, load_priors


class _MetricsInputs(Inputs):
    in_file = File(exists=True, mandatory=True, desc="the first channel, uncorrected")
    field_files = InputMultiObject(File(exists=True), mandatory=True)
    mask_file = File(exists=True, mandatory=True)
    dseg_file = File(exists=True, requires=["probseg_files"], desc="without it, no metrics")
    probseg_files = traits.List(File(exists=True), desc="GM, WM and CSF")
    wmh_file = File(exists=True, desc="the WM lesions that were found, which are no misfit")
    lesion_file = File(exists=True, desc="the lesion mask that the fits left out")
    priors_file = File(exists=True, desc="from AtlasRegistration; without it, no misfit")
    warp_file = File(exists=True, requires=["priors_file"], desc="from AtlasRegistration")
    contrast = traits.Str("T1w", usedefault=True, desc="the first channel's BIDS suffix")
    # For use by itself. unshade's own workflows leave these to `Collect`.
    corrected_files = InputMultiObject(File(exists=True), desc="to pass on")
    offsets = traits.List(traits.Float, desc="from Conform, to pass on")
    anatomy = traits.Dict(desc="the `result` of Anatomy, whose volumes join the metrics")
    fit = traits.Dict(value={}, usedefault=True, desc="the correction's record, to pass on")
    flags = traits.List(traits.Str, value=[], usedefault=True, desc="earlier stages' doubts")


class _MetricsOutputs(TraitedSpec):
    metrics = traits.Dict(desc="volumes, quality measures and `flags`")
    result = traits.Dict(desc="the `metrics`, `flags` and `misfit`, and all that was passed on")
    preproc = File(exists=True, desc="the first of `corrected_files`")
    biasfield = File(exists=True, desc="the first of `field_files`")


class Metrics(Interface):
    """Tissue volumes and quality measures, with flags for whatever is out of the ordinary."""

    input_spec = _MetricsInputs
    output_spec = _MetricsOutputs

    def _run(self, folder: Path) -> dict[str, Any]:
        anatomy, labelling = self._optional("anatomy") or {}, None
        if dseg := load_image(self, "dseg_file"):
            wmh = self._optional("wmh_file") or anatomy.get("wmh")
            probseg = load_images(self, "probseg_files")
            labelling = Labelling(dseg, probseg, wmh=Image.open(wmh) if wmh else None)
        field = load_images(self, "field_files")[0]
        found = measure(load_brain(self), load_priors(self), field, labelling)
        misfit = found.misfit and found.misfit.save(folder / "misfit.nii")
        measured = {"metrics": found.metrics, "flags": found.flags, "misfit": misfit}
        return collected(self, [measured, anatomy if labelling else {}])
