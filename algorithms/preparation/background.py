"""Darken the air and the bone of an MP2RAGE's uniform image, where it is a ratio of noises."""

import numpy as np

from ..core.grid import smooth
from ..core.volume import Array, Spacing
from .repair import bright_level, thinned

_NOISE_VOXELS = 0.6
_AIR_PERCENTILE, _OVER_AIR = 15, 3.0
_HIGHEST = 0.12  # of the bright level, for a scan with little air; CSF is brighter than that


def without_background(uniform: Array, inversion: Array, spacing: Spacing) -> Array:
    """Weighted by the second inversion's signal, which lies on the same grid.

    O'Brien et al. (2014) weight by S / (S + 2β), where S sums both inversions' squares. The fourth
    power of the second alone needs no phase, and leaves more of the coil's shading out of tissue.
    """
    signal = smooth(inversion, spacing, _NOISE_VOXELS * min(spacing))
    signal /= np.float32(bright_level(inversion))
    sample = thinned(signal)
    air = np.percentile(sample[sample > 0], _AIR_PERCENTILE)
    power = (signal / np.float32(min(_OVER_AIR * air, _HIGHEST))) ** 4
    return uniform * (power / (power + 1))
