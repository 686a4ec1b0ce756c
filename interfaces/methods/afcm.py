"""Li et al.'s adaptive fuzzy c-means as a Nipype interface."""

from ...algorithms.methods import afcm
from .correction import Correction, CorrectionInputs, parameter

_DEFAULT = afcm.Parameters()


class _AFCMInputs(CorrectionInputs):
    first_order = parameter(_DEFAULT.first_order, "λ₁, on the field's slope", low=1.0, high=1e12)
    second_order = parameter(
        _DEFAULT.second_order, "λ₂, on the field's curvature", low=0.0, high=1e12
    )
    neighbourhood_weight = parameter(
        _DEFAULT.neighbourhood_weight, "α, the weight of the neighbours", low=0.0
    )
    fuzziness = parameter(_DEFAULT.fuzziness, "exponent of the memberships", low=1.1, high=5.0)
    tolerance = parameter(_DEFAULT.tolerance, "largest change of a membership at the end", low=0.0)
    max_iterations = parameter(_DEFAULT.max_iterations, "iterations before giving up", low=1)


class AFCMCorrection(Correction):
    """Fuzzy c-means with a neighbourhood term, and a per-voxel field for each channel."""

    input_spec = _AFCMInputs
    method = "afcm"
