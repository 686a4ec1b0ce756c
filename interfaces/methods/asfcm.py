"""Liew and Yan's adaptive spatial fuzzy c-means as a Nipype interface."""

from ...algorithms.methods import asfcm
from .correction import Correction, CorrectionInputs, parameter

_DEFAULT = asfcm.Parameters()


class _ASFCMInputs(CorrectionInputs):
    knot_mm = parameter(_DEFAULT.knot_mm, "spacing of the knots", low=30.0)
    smoothness = parameter(_DEFAULT.smoothness, "β, on the curvature within slices", low=0.0)
    coupling = parameter(_DEFAULT.coupling, "γ, on the curvature across slices", low=0.0)
    fuzziness = parameter(_DEFAULT.fuzziness, "exponent of the memberships", low=1.1, high=5.0)
    tolerance = parameter(_DEFAULT.tolerance, "largest change of a membership at the end", low=0.0)
    max_iterations = parameter(_DEFAULT.max_iterations, "iterations before giving up", low=1)


class ASFCMCorrection(Correction):
    """Fuzzy c-means with an adaptive dissimilarity, and one smoothing spline for each slice."""

    input_spec = _ASFCMInputs
    method = "asfcm"
