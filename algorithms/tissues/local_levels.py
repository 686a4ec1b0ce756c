"""Even out the regional brightness of GM and of WM, which no bias field should take up.

The motor and visual cortices hold more myelin than the rest, and frontal WM less. With one border
between GM and WM for the whole brain, the first would count as WM and the second as GM.
"""

import numpy as np

from ..core.grid import Grid, coarse_voxels, resize, smooth
from ..core.ranks import median
from ..core.volume import GM, WM, Array
from .evidence import Evidence
from .mixture import BINS, CENTRES, TOP

_STEP_MM, _REGION_MM = 4.0, 8.0
_THINNING = 5  # one voxel in this many is enough for a regional mean
_WINDOW = 0.35  # σ of the mean shift, as a share of the gap between GM and WM
_SHIFTS = 3
_NEGLIGIBLE = 50  # squared σ; further out, the exponential is only slower
_USUAL = 0.05  # the weight of the whole brain's level, against that of the fullest region
_ATLAS_LEAN = 0.06  # how far a sure atlas moves the border, as a share of the gap


def evened(values: Array, evidence: Evidence, means: Array) -> Array:
    """The samples' values, with each region's GM and WM moved to the whole brain's `means`."""
    sample, priors = evidence.sample, evidence.priors
    assert priors is not None
    coarse = Grid.of(sample.mask.shape, sample.spacing).coarser(_STEP_MM)
    some = slice(None, None, _THINNING if len(values) > 500_000 else 1)
    regions = coarse_voxels(np.flatnonzero(sample.mask)[some], sample.mask.shape, coarse.shape)
    slopes, gap = evidence.slopes[some], np.float32(means[WM] - means[GM])
    flat = (evidence.nuclei[some] < 0.5) / (1 + (slopes / (median(slopes) + 1e-6)) ** 4)

    order = np.argsort(means)
    hats = np.stack([np.interp(CENTRES, means[order], order == tissue) for tissue in (GM, WM)])
    bins = np.clip(values * np.float32(BINS / TOP), 0, BINS - 1).astype(np.uint8)
    hats = hats.astype(np.float32).take(bins, axis=1)
    result = values + _ATLAS_LEAN * gap * (priors[WM] - priors[GM]) * hats.sum(0) ** 4
    for tissue in (GM, WM):
        excess = _regional_mode(
            (values[some] - means[tissue]) / gap, flat * priors[tissue, some], regions, coarse
        )
        result -= hats[tissue] * gap * resize(excess, sample.mask.shape)[sample.mask]
    return result


def _regional_mode(values: Array, weights: Array, regions: Array, grid: Grid) -> Array:
    """Each region's mode near 0, less the whole brain's, by mean shift."""
    mode = np.zeros(grid.shape, np.float32)
    for _ in range(_SHIFTS):
        squares = np.square((values - mode.take(regions)) / _WINDOW, dtype=np.float32)
        near = weights * np.exp(-np.minimum(squares, _NEGLIGIBLE) / 2)
        sums = [np.bincount(regions, part, mode.size) for part in (near * values, near)]
        total, weight = smooth(np.reshape(sums, (2, *grid.shape)), grid.spacing, _REGION_MM)
        mean = total.sum() / (weight.sum() + 1e-9)
        mode = (total - mean * weight) / (weight + _USUAL * weight.max() + 1e-9)
    return mode
