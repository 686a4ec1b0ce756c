"""Estimate the noise, and remove it by non-local means (Buades et al. 2005; Coupé et al. 2008)."""

from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np

from ..core.kernels import inner, kernel
from ..core.morphology import dilate
from ..core.ranks import median
from ..core.threads import over_slabs, together
from ..core.vectors import LANES, filled, larger, load, store
from ..core.volume import WM, Array, Spacing, Volume, rows_of, spans

_REACH = 2
_PAD = _REACH + 2
_OWN_WEIGHT = 1.5
_NEAR = _REACH + 3  # voxels from a mask that a later blur may still draw on
_PIECE = 128 * LANES
_MAD_TO_SIGMA = 1.4826
_FEWEST = 200  # voxels of deep WM that give the noise to within a tenth


def noise_of(volume: Volume, channel: int = 0) -> float:
    """A channel's noise σ, measured in deep WM if the atlas says where that is."""
    flat = volume.mask
    if volume.priors is not None and (deep := flat & (volume.priors[WM] > 0.9)).sum() >= _FEWEST:
        flat = deep
    return noise_level(volume.channels[channel], flat, volume.spacing)


def noise_level(image: Array, flat: Array, spacing: Spacing) -> float:
    """σ from the voxels marked `flat`, by mixed differences, which cancel slopes and slice gains.

    Differences span two small voxels, because scanners interpolate and so correlate neighbours.
    """
    flat = flat[:-2, :-2, :-2] if min(flat.shape) > 2 else flat[:-2, :-2]
    places = np.flatnonzero(flat)
    points = np.unravel_index(places[:: 1 + len(places) // 50000], flat.shape)
    fine = [a for a, size in enumerate(spacing) if size <= 1.1 * sorted(spacing)[1]]
    lag = 2 if min(spacing) < 1.5 else 1
    steps = [lag * np.eye(3, dtype=int)[axis] for axis in fine if image.shape[axis] > 2]

    @cache
    def beside(x: int, y: int, z: int) -> Array:
        return image[x:, y:, z:][points]

    mixed = []
    for a, b in combinations(steps, 2):
        corners = np.stack([beside(*shift) for shift in (0 * a, a, b, a + b)])
        mixed.append(([1, -1, -1, 1] @ corners)[corners.all(0)] / 2)
    values = np.abs(np.concatenate(mixed or [[]]))
    if not values.size:
        return 0.0
    # A trimmed mean square, as a median would jump between the levels of an integer image.
    values = values[values <= 3 * _MAD_TO_SIGMA * max(median(values), values.mean() / 2)]
    return float(np.sqrt(np.mean(values**2))) / 0.987


def non_local_means(
    image: Array,
    sigma: Array | float,
    spacing: Spacing,
    *,
    reach: float,
    strength: float,
    within: Array | None = None,
) -> Array:
    """Average the voxels within `reach` voxels whose 3³ patches match to within the noise.

    `sigma` is one value or one per voxel. Along a thick axis the search is shorter. Given a mask
    `within`, voxels that are far from it may stay as they are.
    """
    padded, precision = together(
        lambda: np.pad(image.astype(np.float32, copy=False), _PAD, "symmetric"),
        lambda: _precision(np.asarray(sigma, np.float32)),
    )
    nz = padded.shape[2]
    reaches = [
        min(_REACH, n - 1, int(4.5 * min(spacing) / s))
        for n, s in zip(image.shape, spacing, strict=True)
    ]
    offsets = product(*(range(-limit, limit + 1) for limit in reaches))
    forward = [o for o in offsets if o > (0, 0, 0) and np.linalg.norm(o) <= reach]
    shifts = np.array([(x, y * nz + z) for x, y, z in forward], np.int64).reshape(-1, 2)
    result = np.empty(image.shape, np.float32)
    limits = nz * (_PAD + _rows_near(np.ones(image.shape, bool) if within is None else within))
    given = padded, precision, shifts, limits, np.float32(1 / strength)
    over_slabs(_average, len(image), *given, result)
    return result


def _rows_near(mask: Array) -> Array:
    """For each padded plane, the first row that is near the mask, and the one after the last."""
    rows = np.pad(rows_of(mask), ((_PAD, _PAD), (0, 0), (0, 0)), "symmetric")
    return spans(dilate(rows, (1, 1, 1), _NEAR)[..., 0])


def _precision(sigma: Array) -> Array:
    """One over the mismatch that noise alone gives two patches."""
    values = np.float32(1 / (2 * 27)) / np.square(np.maximum(sigma, np.float32(1e-4)))
    return np.pad(values, _PAD, "symmetric") if values.ndim else np.full((1, 1, 1), values)


@kernel
def _average(
    start: int,
    stop: int,
    image: Array,
    precision: Array,
    shifts: Array,
    limits: Array,
    sharpness: float,
    result: Array,
) -> None:
    """A weight serves both of its voxels, so a plane's sums begin `_REACH` planes before it.

    Planes are flattened, and go in pieces that stay in the cache.
    """
    _, ny, nz = image.shape
    area, everywhere = ny * nz, filled(precision[0, 0, 0])
    # The sums of values and of weights, for the planes that are under way.
    sums = np.zeros((_REACH + 1, 2, area + LANES), np.float32)
    squares = np.empty(_PIECE + 2 * nz + 3 * LANES, np.float32)
    for plane in range(start + _PAD - _REACH, stop + _PAD):
        own = plane % len(sums) * 2 * sums.shape[2]
        for low in range(limits[plane, 0], limits[plane, 1], _PIECE):
            size, at = min(_PIECE, limits[plane, 1] - low), plane * area + low
            for index in range(len(shifts)):
                across, along = shifts[index, 0], shifts[index, 1]
                shift = across * area + along
                other = (plane + across) % len(sums) * 2 * sums.shape[2] + along
                for n in range(0, size + 2 * nz + 2 + LANES, LANES):
                    store(squares, n, _mismatch(image, at - nz - 1 + n, shift, area))
                for n in range(0, size + 2 + LANES, LANES):
                    store(squares, n, _sum_of_three(squares, n, nz))
                for n in range(0, size, LANES):
                    scale = load(precision, at + n) if len(precision) > 1 else everywhere
                    # (1 - t/8)^8 is a fast exp(-t); t is the mismatch beyond that of noise.
                    excess = larger(_sum_of_three(squares, n, 1) * scale - 1, 0)
                    match = larger(1 - excess * (sharpness / np.float32(8)), 0)
                    for _ in range(3):
                        match *= match
                    _add(sums, own + low + n, match, load(image, at + n + shift))
                    _add(sums, other + low + n, match, load(image, at + n))
        done = sums[plane % len(sums)]
        if plane >= start + _PAD:
            for j in range(_PAD, ny - _PAD):
                for k in range(0, nz - 2 * _PAD, LANES):
                    at = j * nz + _PAD + k
                    total = load(done, at) + _OWN_WEIGHT * load(image, plane * area + at)
                    weight = load(done, at + done.shape[1]) + _OWN_WEIGHT
                    store(result[plane - _PAD, j - _PAD], k, total / weight)
        done[:] = 0


@inner
def _mismatch(image: Array, at: int, shift: int, area: int) -> Any:
    """The squared differences of three planes."""
    total = filled(0)
    for here in (at - area, at, at + area):
        difference = load(image, here) - load(image, here + shift)
        total += difference * difference
    return total


@inner
def _sum_of_three(values: Array, at: int, step: int) -> Any:
    return load(values, at) + load(values, at + step) + load(values, at + 2 * step)


@inner
def _add(sums: Array, at: int, match: Any, values: Any) -> None:
    store(sums, at, load(sums, at) + match * values)
    store(sums, at + sums.shape[2], load(sums, at + sums.shape[2]) + match)
