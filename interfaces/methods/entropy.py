"""Mangin's entropy minimisation as a Nipype interface."""

from ...algorithms.methods import entropy
from .correction import Correction, CorrectionInputs, parameter

_DEFAULT = entropy.Parameters()


class _EntropyInputs(CorrectionInputs):
    cell_mm = parameter(_DEFAULT.cell_mm, "side of the field's cells", low=5.0)
    roughness_weight = parameter(_DEFAULT.roughness_weight, "weight of the membrane", low=0.0)
    drift_weight = parameter(_DEFAULT.drift_weight, "weight of the mean's drift", low=0.0)
    threshold = parameter(
        _DEFAULT.threshold, "noise level; the 95th percentile is 64", low=0.0, high=64.0
    )
    cooling = parameter(
        _DEFAULT.cooling, "the temperature's factor in each sweep", low=0.5, high=1.0
    )
    sweeps = parameter(_DEFAULT.sweeps, "sweeps in each pass", low=1)
    coarse_passes = parameter(_DEFAULT.coarse_passes, "most passes at a strong field", low=0)
    seed = parameter(_DEFAULT.seed, "seed of the annealing", low=0)


class EntropyCorrection(Correction):
    """The field that gives the sharpest histogram, with no atlas or tissue model."""

    input_spec = _EntropyInputs
    method = "entropy"
