"""The method for any MR image as a Nipype interface."""

from ...algorithms.methods import patches
from .correction import Correction, CorrectionInputs, parameter


class _PatchInputs(CorrectionInputs):
    smoothness = parameter(
        patches.Parameters.smoothness, "a factor on the weight of the field's roughness", low=1e-3
    )


class PatchCorrection(Correction):
    """A smooth field over the whole of any MR image, with no atlas or tissue model."""

    input_spec = _PatchInputs
    method = "patches"
