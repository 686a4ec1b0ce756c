"""The baseline without correction as a Nipype interface."""

from .correction import Correction, CorrectionInputs


class NoCorrection(Correction):
    """A field of 1, which leaves the labelling to the default classifier."""

    input_spec = CorrectionInputs
    method = "none"
