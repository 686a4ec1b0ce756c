"""How alike two images are, and which way each voxel of the moving one should change."""

from collections.abc import Callable

import numpy as np

from ..core.grid import smooth
from ..core.kernels import kernel
from ..core.threads import over_slabs
from ..core.volume import Array

# (fixed, moving, weights) to the similarity and its derivative by the moving image's values.
Metric = Callable[[Array, Array, Array], tuple[float, Array]]

_WINDOW_VOXELS = 2.0
_FLAT = np.float32(3e-4)  # a local variance that counts as no structure, for images near 1
_BINS = 32


def local_correlation(fixed: Array, moving: Array, weights: Array) -> tuple[float, Array]:
    """Mean correlation in small windows, which no smooth shading can change."""
    f, m = weights * fixed, weights * moving
    sums = smooth(
        np.stack([weights, f, m, f * fixed, m * moving, f * moving]), (1,) * 3, _WINDOW_VOXELS
    )
    sums[1:] /= sums[0] + np.float32(1e-6)
    _, mean_f, mean_m, var_f, var_m, covariance = sums
    var_f += _FLAT - mean_f**2
    var_m += _FLAT - mean_m**2
    covariance -= mean_f * mean_m
    scale = weights / np.sqrt(var_f * var_m)
    total = max(float(weights.sum()), 1.0)
    slope = scale * (fixed - mean_f - covariance / var_m * (moving - mean_m))
    return float(np.vdot(scale, covariance)) / total, slope / total


def mutual_information(fixed: Array, moving: Array, weights: Array) -> tuple[float, Array]:
    """In nats, from a joint histogram with linear bins, for images between 0 and about 2."""
    inside = weights > 0
    slope = np.zeros_like(moving)
    if not inside.any():
        return 0.0, slope
    share = weights[inside] / weights[inside].sum()
    row, position = (np.clip(v[inside] * (_BINS / 2), 0, _BINS - 1.001) for v in (fixed, moving))
    cell = np.rint(row).astype(int) * _BINS + position.astype(int)
    upper = position % 1
    counts = np.bincount(cell, share * (1 - upper), _BINS**2)
    counts += np.bincount(cell + 1, share * upper, _BINS**2)
    joint = smooth(counts.reshape(_BINS, _BINS, 1), (1,) * 3, 0.7)[..., 0] + 1e-7
    pointwise = np.log(joint / joint.sum(0) / joint.sum(1, keepdims=True))
    slope[inside] = share * np.diff(pointwise.ravel())[cell] * (_BINS / 2)
    return float((joint * pointwise).sum()), slope


class LocalCorrelation:
    """The slope of `local_correlation` for one fixed image, whose local sums are kept."""

    def __init__(self, fixed: Array, weights: Array, window_voxels: float) -> None:
        self._fixed, self._weights, self._window = fixed, weights, window_voxels
        total, first, second = self._local(np.stack([weights, weights * fixed, weights * fixed**2]))
        self._per_weight = 1 / (total + np.float32(1e-6))
        self._mean = first * self._per_weight
        variance = np.maximum(second * self._per_weight - self._mean**2, 0)
        self._scale = weights / np.sqrt(variance + _FLAT)

    def _local(self, arrays: Array) -> Array:
        return smooth(arrays, (1,) * 3, self._window)

    def slope(self, moving: Array) -> Array:
        products = np.empty((3, *moving.shape), np.float32)

        def multiply(start: int, stop: int) -> None:
            part = slice(start, stop)
            weighted = np.multiply(self._weights[part], moving[part], out=products[0, part])
            np.multiply(weighted, moving[part], out=products[1, part])
            np.multiply(weighted, self._fixed[part], out=products[2, part])

        over_slabs(multiply, len(moving))
        sums, slope = self._local(products).reshape(3, -1), np.empty_like(moving)
        arrays = (self._fixed, self._mean, self._scale, self._per_weight, moving, slope)
        over_slabs(_correlation_slope, slope.size, sums, *(array.ravel() for array in arrays))
        return slope


@kernel
def _correlation_slope(
    start: int,
    stop: int,
    sums: Array,
    fixed: Array,
    mean_f: Array,
    scale: Array,
    per_weight: Array,
    moving: Array,
    slope: Array,
) -> None:
    for n in range(np.uint64(start), np.uint64(stop)):
        mean_m = sums[0, n] * per_weight[n]
        var_m = max(sums[1, n] * per_weight[n] - mean_m * mean_m, np.float32(0)) + _FLAT
        covariance = sums[2, n] * per_weight[n] - mean_m * mean_f[n]
        unexplained = fixed[n] - mean_f[n] - covariance / var_m * (moving[n] - mean_m)
        slope[n] = scale[n] / np.sqrt(var_m) * unexplained
