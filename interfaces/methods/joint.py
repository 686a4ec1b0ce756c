"""The default method as a Nipype interface."""

from nipype.interfaces.base import traits

from ...algorithms.methods import joint
from .correction import Correction, CorrectionInputs, parameter, slices_input


class _JointInputs(CorrectionInputs):
    smoothness = traits.Range(
        low=1e-6, high=1e6, desc="weight of the field's roughness; by default chosen from the data"
    )
    knot_mm = parameter(joint.Parameters.knot_mm, "spacing of the knots", low=20.0)
    slices = slices_input()


class JointCorrection(Correction):
    """A spline field fitted to pure tissue, with its smoothness chosen from the data."""

    input_spec = _JointInputs
    method = "joint"
