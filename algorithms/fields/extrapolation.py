"""Carry a field that was fitted in the brain over the whole image."""

import numpy as np

from ..core.grid import Grid, resample, resize, smooth
from ..core.layout import contiguous, copy_into
from ..core.threads import together
from ..core.volume import Array, Box

_STEP_MM = 5.0


def whole_field(log_field: Array, mask: Array, box: Box, grid: Grid) -> Array:
    """The multiplicative field on `grid`, from its log in a box: geometric mean 1 in the mask.

    Beyond the mask the fit gives way, within 10 mm, to ever wider averages of its values in the
    mask. So the field stays smooth, and never strays far from the range that it has in the brain.
    """
    inside = log_field[mask]
    mean = np.float32(inside.mean(dtype=np.float64))
    log_field = np.clip(log_field, inside.min() - 0.05, inside.max() + 0.05) - mean
    cropped = grid.crop(box)
    whole, trust = together(
        lambda: _averages(log_field, mask, cropped, grid), lambda: _trust(mask, cropped)
    )
    outside = contiguous(whole[box])
    copy_into(whole[box], outside + trust * (log_field - outside))
    return np.exp(whole, out=whole)


def _averages(log_field: Array, mask: Array, cropped: Grid, grid: Grid) -> Array:
    near, coarse = cropped.coarser(_STEP_MM), grid.coarser(_STEP_MM)
    sums = np.stack([resize(part, near.shape) for part in (log_field * mask, mask)])
    sums = resample(sums, near, coarse)
    total, weight = np.sum([smooth(sums, coarse.spacing, 5 * 2**n) / 30**n for n in range(6)], 0)
    # Built transposed, which is the memory order of a NIfTI file.
    return resize((total / (weight + 1e-12)).T, grid.shape[::-1]).T


def _trust(mask: Array, grid: Grid) -> Array:
    fine = grid.coarser(2)
    closeness = smooth(resize(mask, fine.shape), fine.spacing, 4)
    return np.maximum(resize(np.clip(closeness / 0.25, 0, 1) ** 2, mask.shape), mask)
