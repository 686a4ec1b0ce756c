"""Van Leemput's expectation-maximisation as a Nipype interface."""

from nipype.interfaces.base import File

from ...algorithms.methods import em
from .correction import Correction, CorrectionInputs, parameter, slices_input

_DEFAULT = em.Parameters()


class _EMInputs(CorrectionInputs):
    priors_file = File(exists=True, mandatory=True, desc="atlas priors, from AtlasRegistration")
    order = parameter(_DEFAULT.order, "highest order of the field", low=0, high=8)
    slices = slices_input()
    tolerance = parameter(
        _DEFAULT.tolerance, "least rise in the mean log-likelihood", low=0.0, high=1.0
    )
    step_mm = parameter(
        _DEFAULT.step_mm, "spacing of the voxels that are fitted", low=0.0, high=10.0
    )
    max_iterations = parameter(_DEFAULT.max_iterations, "limit over all orders", low=1)


class EMCorrection(Correction):
    """Six classes and a polynomial field for each channel, with atlas priors in every E step."""

    input_spec = _EMInputs
    method = "em"
