"""The method for any MR image as a Nipype interface."""

from .correction import Correction, CorrectionInputs


class PatchCorrection(Correction):
    """A smooth field over the whole of any MR image, with no atlas or tissue model."""

    input_spec = CorrectionInputs
    method = "patches"
