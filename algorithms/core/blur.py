"""A Gaussian blur of few taps, done plane by plane so that its three passes stay in the cache."""

import numpy as np

from .kernels import kernel
from .threads import over_slabs
from .volume import Array

WIDEST = 8  # taps to each side; beyond it, a product of matrices is faster


def blurred(array: Array, taps: list[Array]) -> Array:
    """Convolve the last three axes, each with the symmetric weights that start at its centre.

    Near an edge, the result is the weighted mean of what is inside.
    """
    source = np.ascontiguousarray(array, np.float32).reshape(-1, *array.shape[-3:])
    result = np.empty_like(source)
    x, y, z = (
        1
        / np.convolve(np.ones(length), np.r_[weights[:0:-1], weights])[len(weights) - 1 :][:length]
        for length, weights in zip(array.shape[-3:], taps, strict=True)
    )
    arrays = (np.asarray(a, np.float32) for a in (*taps, x, np.outer(y, z)))
    over_slabs(_blur, len(source) * len(x), source, *arrays, result)
    return result.reshape(array.shape)


@kernel
def _blur(
    start: int,
    stop: int,
    source: Array,
    along_x: Array,
    along_y: Array,
    along_z: Array,
    scale_x: Array,
    scale_yz: Array,
    result: Array,
) -> None:
    _, nx, ny, nz = source.shape
    size, wide, rim = ny * nz, nz + len(along_z), len(along_y) * nz
    # Zeros around a plane, and between its rows, let each pass be one long loop.
    nothing, plane = np.zeros(size, np.float32), np.zeros(size + 2 * rim, np.float32)
    rows = np.zeros((ny + 2) * wide, np.float32)
    first, last = np.empty(size, np.float32), np.empty(ny * wide, np.float32)
    for index in range(start, stop):
        planes, i = source[index // nx].reshape(nx, size), index % nx
        inner = plane[rim : rim + size]
        _start(inner, planes[i], along_x[0])
        for tap in range(1, len(along_x)):
            before = planes[i - tap] if i >= tap else nothing
            _add(inner, before, planes[i + tap] if i + tap < nx else nothing, along_x[tap])
        _start(first, inner, along_y[0])
        for tap in range(1, len(along_y)):
            _add(first, plane[rim - tap * nz :], plane[rim + tap * nz :], along_y[tap])
        for j in range(ny):
            _start(rows[(j + 1) * wide : (j + 1) * wide + nz], first[j * nz :], scale_x[i])
        _start(last, rows[wide:], along_z[0])
        for tap in range(1, len(along_z)):
            _add(last, rows[wide - tap :], rows[wide + tap :], along_z[tap])
        for j in range(ny):
            out, row, scale = result[index // nx, i, j], last[j * wide :], scale_yz[j]
            for k in range(nz):
                out[k] = row[k] * scale[k]


@kernel
def _start(total: Array, values: Array, weight: float) -> None:
    for n in range(len(total)):
        total[n] = weight * values[n]


@kernel
def _add(total: Array, before: Array, after: Array, weight: float) -> None:
    for n in range(len(total)):
        total[n] += weight * (before[n] + after[n])
