"""Estimate the noise, and remove it by non-local means (Buades et al. 2005; Coupé et al. 2008)."""

from itertools import combinations, product

import numpy as np

from ..core.kernels import kernel
from ..core.threads import in_parallel, over_slabs, together
from ..core.volume import WM, Array, Spacing, Volume

_REACH = 2
_PAD = _REACH + 2
_OWN_WEIGHT = 1.5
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
    points = np.column_stack(np.unravel_index(places[:: 1 + len(places) // 50000], flat.shape))
    fine = [a for a, size in enumerate(spacing) if size <= 1.1 * sorted(spacing)[1]]
    lag = 2 if min(spacing) < 1.5 else 1
    steps = [lag * np.eye(3, dtype=int)[axis] for axis in fine if image.shape[axis] > 2]
    mixed = []
    for a, b in combinations(steps, 2):
        corners = np.stack([image[tuple((points + shift).T)] for shift in (0, a, b, a + b)])
        mixed.append(([1, -1, -1, 1] @ corners)[corners.all(0)] / 2)
    values = np.abs(np.concatenate(mixed or [[]]))
    if not values.size:
        return 0.0
    # A trimmed mean square, as a median would jump between the levels of an integer image.
    values = values[values <= 3 * _MAD_TO_SIGMA * max(np.median(values), values.mean() / 2)]
    return float(np.sqrt(np.mean(values**2))) / 0.987


def non_local_means(
    image: Array, sigma: Array | float, spacing: Spacing, *, reach: float, strength: float
) -> Array:
    """Average the voxels within `reach` voxels whose 3³ patches match to within the noise.

    `sigma` is one value or one per voxel. Along a thick axis the search is shorter.
    """
    padded, precision = in_parallel(
        lambda array: np.pad(array, _PAD, "symmetric"),
        np.broadcast_arrays(image, np.asarray(sigma, np.float32)),
    )
    np.maximum(precision, 1e-4, out=precision)
    np.divide(1 / (2 * 27), np.square(precision, out=precision), out=precision)
    nx, ny, nz = padded.shape
    limits = [
        min(_REACH, n - 1, int(4.5 * min(spacing) / s))
        for n, s in zip(image.shape, spacing, strict=True)
    ]
    offsets = product(*(range(-limit, limit + 1) for limit in limits))
    forward = [o for o in offsets if o > (0, 0, 0) and np.linalg.norm(o) <= reach]
    shifts = np.array([(x, y * nz + z) for x, y, z in forward], np.int64).reshape(-1, 2)
    total, weight = together(
        lambda: padded * np.float32(_OWN_WEIGHT), lambda: np.full_like(padded, _OWN_WEIGHT)
    )
    planes = [array.reshape(nx, -1) for array in (padded, precision, total, weight)]
    span = (_PAD * nz, (ny - _PAD) * nz)
    over_slabs(_accumulate, len(image), *planes, shifts, span, nz, np.float32(1 / strength))
    inner = (slice(_PAD, -_PAD),) * 3
    return total[inner] / weight[inner]


@kernel
def _accumulate(
    start: int,
    stop: int,
    image: Array,
    precision: Array,
    total: Array,
    weight: Array,
    shifts: Array,
    span: tuple[int, int],
    row: int,
    sharpness: float,
) -> None:
    """Planes are flattened so that each loop is one long vector. A weight serves both voxels."""
    start, stop = start + _PAD, stop + _PAD
    low, high = span
    size = high - low
    zero, one, eighth = np.float32(0), np.float32(1), np.float32(1 / 8)
    squares = np.empty(size + 2 * row + 2, np.float32)
    lines = np.empty(size + 2 * row, np.float32)
    patches = np.empty((3, size), np.float32)
    match = np.empty(size, np.float32)
    for index in range(len(shifts)):
        across, along = shifts[index, 0], shifts[index, 1]
        for plane in range(start - across - 1, stop + 1):
            here = image[plane, low - row - 1 :]
            there = image[plane + across, low - row - 1 + along :]
            for n in range(len(squares)):
                squares[n] = (here[n] - there[n]) ** 2
            _sum_of_three(squares, 1, lines)
            _sum_of_three(lines, row, patches[plane % 3])
            centre = plane - 1
            if centre < start - across:
                continue
            a, b, c, scale = patches[0], patches[1], patches[2], precision[centre, low:]
            for n in range(size):
                # (1 - t/8)^8 is exp(-t) that vectorises; t is the mismatch beyond that of noise.
                excess = max((a[n] + b[n] + c[n]) * scale[n] - one, zero)
                w = max(one - excess * sharpness * eighth, zero)
                w *= w
                w *= w
                match[n] = w * w
            if centre >= start:
                _add(
                    match,
                    image[centre + across, low + along :],
                    total[centre, low:],
                    weight[centre, low:],
                )
            if centre + across < stop:
                to, at = centre + across, low + along
                _add(match, image[centre, low:], total[to, at:], weight[to, at:])


@kernel
def _sum_of_three(values: Array, step: int, result: Array) -> None:
    second, third = values[step:], values[2 * step :]
    for n in range(len(result)):
        result[n] = values[n] + second[n] + third[n]


@kernel
def _add(match: Array, values: Array, total: Array, weight: Array) -> None:
    for n in range(len(match)):
        total[n] += match[n] * values[n]
        weight[n] += match[n]
