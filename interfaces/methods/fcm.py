"""Plain fuzzy c-means as a Nipype interface."""

from ...algorithms.methods import fcm
from .correction import Correction, CorrectionInputs, parameter

_DEFAULT = fcm.Parameters()


class _FCMInputs(CorrectionInputs):
    fuzziness = parameter(_DEFAULT.fuzziness, "exponent of the memberships", low=1.1, high=5.0)
    tolerance = parameter(_DEFAULT.tolerance, "largest change of a membership at the end", low=0.0)
    max_iterations = parameter(_DEFAULT.max_iterations, "iterations before giving up", low=1)


class FCMSegmentation(Correction):
    """Fuzzy c-means on the uncorrected intensities; the field is 1."""

    input_spec = _FCMInputs
    method = "fcm"
