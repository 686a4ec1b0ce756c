"""Bright masses, such as an enhancing tumour. Thin outliers are vessels and count as CSF."""

import numpy as np

from ..core.morphology import dilate, erode
from ..core.parts import parts_touching
from ..core.volume import Array
from .labels import PLAIN
from .placement import Match, Nearby

_BRIGHT = 1.2  # times the brighter of GM and WM, from which the classifier sees an outlier
_VESSEL_MM = 2.0  # the radius of the widest artery
_LEAST_ML = 2.0  # an enhancing choroid plexus is smaller


def bright_masses(match: Match, nearby: Nearby, guide: Array) -> Array:
    """Which voxels of the mask outshine all tissues, in a thick body that reaches into WM."""
    grey, white, fluid = match.levels[PLAIN]
    # Where CSF is the brightest, it may well be CSF.
    bright = (guide > _BRIGHT * max(grey, white)) & (fluid < min(grey, white))
    least = 1000 * _LEAST_ML / np.prod(match.spacing)
    if np.count_nonzero(bright & (nearby.white > 0.5)) < least:
        return np.zeros_like(bright)
    bright, spacing = match.spread(bright), match.spacing
    cores = erode(bright, spacing, _VESSEL_MM)
    thick = dilate(cores, spacing, 3 * _VESSEL_MM) & bright
    return parts_touching(thick, cores & match.spread(nearby.white > 0.5))[match.mask]
