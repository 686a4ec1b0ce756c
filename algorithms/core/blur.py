"""A separable blur, done plane by plane so that its three passes stay in the cache."""

from typing import Any

import numpy as np

from .kernels import inner, kernel
from .threads import over_slabs
from .vectors import LANES, filled, load, store
from .volume import Array, spans

_RUN = 4 * LANES


def blurred(array: Array, taps: list[Array], within: Array | None = None) -> Array:
    """Convolve the last three axes, each with the symmetric weights that start at its centre.

    Near an edge, the result is the weighted mean of what is inside. Given a mask `within`, rows
    that miss it may be 0.
    """
    source = np.ascontiguousarray(array, np.float32).reshape(-1, *array.shape[-3:])
    result = np.empty_like(source)
    scales = map(_scales, array.shape[-3:], taps)
    arrays = (np.asarray(a, np.float32) for a in (*taps, *scales))
    wanted = spans(np.ones(array.shape[-3:-1], bool) if within is None else within.max(2))
    over_slabs(_blur, len(source) * source.shape[1], source, wanted, *arrays, result)
    return result.reshape(array.shape)


def _scales(length: int, taps: Array) -> Array:
    """For each voxel of an axis, one over the sum of the weights that fall inside."""
    to_edge = np.cumsum(taps).take(np.arange(length), mode="clip")
    return 1 / (to_edge + to_edge[::-1] - taps[0])


@kernel
def _blur(
    start: int,
    stop: int,
    source: Array,
    wanted: Array,
    along_x: Array,
    along_y: Array,
    along_z: Array,
    scale_x: Array,
    scale_y: Array,
    scale_z: Array,
    result: Array,
) -> None:
    _, nx, ny, nz = source.shape
    # Planes are flat. Zeros around one, and between its rows, stand for what lies beyond the edges.
    wide, margin = nz + len(along_z), len(along_y)
    planes = np.zeros((4, (ny + 2 * margin) * wide + 2 * _RUN), np.float32)
    dense, spaced, once, twice = planes[0], planes[1], planes[2], planes[3]
    for index in range(start, stop):
        volume, i = source[index // nx], index % nx
        out, first, end = result[index // nx, i], wanted[i, 0], wanted[i, 1]
        low, high = max(first + 1 - margin, 0), min(end - 1 + margin, ny)
        _across(volume, i, along_x, low * nz, high * nz, dense)
        for j in range(low, high):
            for k in range(0, nz, LANES):  # what overruns a row is replaced by the next
                store(spaced, (j + margin) * wide + k, load(dense, j * nz + k))
            store(spaced, (j + margin) * wide + nz, 0)
        low, high = (first + margin) * wide, (end + margin) * wide
        _along(spaced, wide, along_y, low - wide, high, once)
        _along(once, 1, along_z, low, high, twice)
        for j in range(first, end):
            for k in range(0, nz, LANES):
                scale = scale_x[i] * load(scale_z, k) * scale_y[j]
                store(out, j * nz + k, load(twice, (j + margin) * wide + k) * scale)
        out[:first] = out[end:] = 0


@inner
def _across(volume: Array, i: int, taps: Array, low: int, high: int, out: Array) -> None:
    """A part of one plane, from the planes around it."""
    area = volume[0].size
    for n in range(low, high, _RUN):
        a = b = c = d = filled(0)
        for other in range(max(i + 1 - len(taps), 0), min(i + len(taps), len(volume))):
            weight, at = taps[np.uint64(abs(other - i))], other * area + n
            a += weight * load(volume, at)
            b += weight * load(volume, at + LANES)
            c += weight * load(volume, at + 2 * LANES)
            d += weight * load(volume, at + 3 * LANES)
        _store_run(out, n, a, b, c, d)


@inner
def _along(plane: Array, step: int, taps: Array, low: int, high: int, out: Array) -> None:
    """A part of a plane, from the values that lie multiples of `step` away."""
    for n in range(low, high, _RUN):
        weight = taps[0]
        a, b = weight * load(plane, n), weight * load(plane, n + LANES)
        c, d = weight * load(plane, n + 2 * LANES), weight * load(plane, n + 3 * LANES)
        for tap in range(1, len(taps)):
            weight, back, on = taps[np.uint64(tap)], n - tap * step, n + tap * step
            a += weight * (load(plane, back) + load(plane, on))
            b += weight * (load(plane, back + LANES) + load(plane, on + LANES))
            c += weight * (load(plane, back + 2 * LANES) + load(plane, on + 2 * LANES))
            d += weight * (load(plane, back + 3 * LANES) + load(plane, on + 3 * LANES))
        _store_run(out, n, a, b, c, d)


@inner
def _store_run(out: Array, at: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(out, at, a)
    store(out, at + LANES, b)
    store(out, at + 2 * LANES, c)
    store(out, at + 3 * LANES, d)
