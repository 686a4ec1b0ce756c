"""How alike two images are, and which way each voxel of the moving one should change."""

from collections.abc import Callable

import numpy as np

from ..core.grid import smooth
from ..core.volume import Array

# (fixed, moving, weights) to the similarity and its derivative by the moving image's values.
Metric = Callable[[Array, Array, Array], tuple[float, Array]]

_WINDOW_VOXELS = 2.0
_FLAT = np.float32(3e-4)  # a local variance that counts as no structure, for images near 1
_BINS = 32


class LocalCorrelation:
    """Mean correlation with one fixed image in small windows, which no smooth shading changes."""

    def __init__(self, fixed: Array, weights: Array, window_voxels: float = _WINDOW_VOXELS) -> None:
        self._weights, self._weighted, self._window = weights, weights * fixed, window_voxels
        sums = self._sums(weights, self._weighted, self._weighted * fixed)
        self._local_weight = sums[0] + np.float32(1e-6)
        self._mean, square = sums[1:] / self._local_weight
        self._centred, self._variance = fixed - self._mean, _variance(square, self._mean)
        self._total = max(float(weights.sum()), 1.0)

    def compare(self, moving: Array) -> tuple[float, Array]:
        """The similarity, and its derivative by the moving image's values."""
        weighted = self._weights * moving
        moments = self._sums(weighted, weighted * moving, self._weighted * moving)
        moments /= self._local_weight
        mean, square, covariance = moments
        variance = _variance(square, mean)
        covariance -= self._mean * mean
        scale = self._weights / np.sqrt(self._variance * variance)
        slope = scale * (self._centred - covariance / variance * (moving - mean))
        return float(np.vdot(scale, covariance)) / self._total, slope / self._total

    def _sums(self, *images: Array) -> Array:
        return smooth(np.stack(images), (1,) * 3, self._window)


def _variance(square: Array, mean: Array) -> Array:
    """Rounding could make it negative where an image is very bright."""
    return np.maximum(square + (_FLAT - mean**2), _FLAT / 2)


def local_correlation(fixed: Array, moving: Array, weights: Array) -> tuple[float, Array]:
    """`LocalCorrelation` as a `Metric`, for weights that change with every move."""
    return LocalCorrelation(fixed, weights).compare(moving)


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
