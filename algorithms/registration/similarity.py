"""How alike two images are, and which way each voxel of the moving one should change."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.grid import smooth
from ..core.kernels import inner, kernel
from ..core.threads import over_slabs
from ..core.vectors import LANES, filled, larger, load, root, store, total
from ..core.volume import Array, rows_of

# (fixed, moving, weights) to the similarity and its derivative by the moving image's values.
Metric = Callable[[Array, Array, Array], tuple[float, Array]]

_WINDOW_VOXELS = 2.0
_FLAT = np.float32(3e-4)  # a local variance that counts as no structure, for images near 1
_BINS = 32


class LocalCorrelation:
    """Mean correlation with one fixed image in small windows, which no smooth shading changes."""

    def __init__(self, fixed: Array, weights: Array, window_voxels: float = _WINDOW_VOXELS) -> None:
        self._fixed, self._weights = (np.ascontiguousarray(a, np.float32) for a in (fixed, weights))
        self._window, self._total = window_voxels, max(float(weights.sum()), 1.0)
        self._rows = rows_of(self._weights > 0)  # nothing counts in the others
        self._sums = self._local_sums(self._fixed, None)

    def compare(self, moving: Array) -> tuple[float, Array]:
        """The similarity, and its derivative by the moving image's values."""
        moving = np.ascontiguousarray(moving, np.float32)
        slope, by_plane = np.empty_like(moving), np.empty(len(moving))
        sums = self._sums, self._local_sums(moving, self._fixed)
        given = self._fixed, moving, self._weights, *sums, np.float32(1 / self._total)
        over_slabs(_correlate, len(moving), *given, slope, by_plane)
        return float(by_plane.sum()), slope

    def _local_sums(self, image: Array, other: Array | None) -> Array:
        """Weighted, of the image, its square, and its product with another or else of 1."""
        terms = np.empty((3, *image.shape), np.float32)
        arrays = image, image if other is None else other, self._weights
        over_slabs(_terms, len(image), *arrays, other is not None, terms)
        return smooth(terms, (1,) * 3, self._window, self._rows)


@kernel
def _terms(
    start: int, stop: int, image: Array, other: Array, weights: Array, paired: bool, terms: Array
) -> None:
    area = image[0].size
    for i in range(start, stop):
        first, second, third = terms[0, i], terms[1, i], terms[2, i]
        for n in range(0, area, LANES):
            weight, value = load(weights, i * area + n), load(image, i * area + n)
            store(first, n, weight * value)
            store(second, n, weight * value * value)
            store(third, n, weight * value * load(other, i * area + n) if paired else weight)


@kernel
def _correlate(
    start: int,
    stop: int,
    fixed: Array,
    moving: Array,
    weights: Array,
    fixed_sums: Array,
    moving_sums: Array,
    share: float,
    slope: Array,
    by_plane: Array,
) -> None:
    size, area = fixed.size, fixed[0].size
    for i in range(start, stop):
        weights_here, out, similarity = weights[i], slope[i], filled(0)
        for n in range(0, area, LANES):
            at = i * area + n
            per_weight = 1 / (load(fixed_sums, 2 * size + at) + 1e-6)
            mean_f, mean_m = load(fixed_sums, at) * per_weight, load(moving_sums, at) * per_weight
            variance_f = _variance(load(fixed_sums, size + at) * per_weight, mean_f)
            variance_m = _variance(load(moving_sums, size + at) * per_weight, mean_m)
            covariance = load(moving_sums, 2 * size + at) * per_weight - mean_f * mean_m
            scale = share * load(weights_here, n) / root(variance_f * variance_m)
            similarity += scale * covariance
            explained = covariance / variance_m * (load(moving, at) - mean_m)
            store(out, n, scale * (load(fixed, at) - mean_f - explained))
        by_plane[i] = total(similarity)


@inner
def _variance(square: Any, mean: Any) -> Any:
    """Rounding could make it negative where an image is very bright."""
    return larger(square + (_FLAT - mean * mean), _FLAT / 2)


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
