"""Wang and Kong's relevance-vector method as a Nipype interface."""

from nipype.interfaces.base import traits

from ...algorithms.methods import rvr
from .correction import Correction, CorrectionInputs, parameter

_DEFAULT = rvr.Parameters()


class _RVRInputs(CorrectionInputs):
    neighbourhood_weight = parameter(
        _DEFAULT.neighbourhood_weight, "α, the weight of the neighbours", low=0.0
    )
    averaging = traits.Range(0.0, 1.0, desc="share of the 3 × 3 mean; by default from the noise")
    points = parameter(_DEFAULT.points, "number of candidate kernels", low=50, high=5000)
    kernel_mm = parameter(_DEFAULT.kernel_mm, "standard deviation of a kernel", low=10.0)
    clusters = parameter(_DEFAULT.clusters, "fewest clusters to start with", low=3, high=12)
    merge_distance = parameter(_DEFAULT.merge_distance, "η, in % of the brightest tissue", low=0.0)
    fuzziness = parameter(_DEFAULT.fuzziness, "exponent of the memberships", low=1.1, high=5.0)
    tolerance = parameter(_DEFAULT.tolerance, "ε, the change of the logs at the end", low=0.0)
    max_iterations = parameter(_DEFAULT.max_iterations, "iterations before giving up", low=1)


class RVRCorrection(Correction):
    """A sparse Gaussian-kernel field, alternated with spatially constrained fuzzy c-means."""

    input_spec = _RVRInputs
    method = "rvr"
