"""Trilinear interpolation, row by row, in loops that vectorise."""

import numpy as np

from .kernels import kernel
from .threads import over_slabs
from .volume import Array


def interpolated(
    array: Array,
    matrix: Array,
    shape: tuple[int, ...],
    shift: Array | None,
    to_index: Array,
    outside: float | None,
    within: Array | None,
) -> Array:
    """(…, X, Y, Z) values at `matrix` × voxel + `to_index` × `shift`, for each voxel of `shape`.

    The other arguments are those of `resample`. The array's last axis has two voxels or more.
    """
    values = np.ascontiguousarray(array, np.float32).reshape(-1, *array.shape[-3:])
    # Each value with the next, so that one read fetches two corners of a cell.
    pairs = np.ndarray(values.size - 1, np.uint64, values, strides=(values.itemsize,))
    result = np.empty((len(values), *shape), np.float32)
    arguments = (
        pairs,
        np.array(values.shape[1:], np.int32),
        matrix.astype(np.float32),
        np.ascontiguousarray(np.empty((0,) * 4) if shift is None else shift, np.float32),
        to_index.astype(np.float32),
        outside is None,
        np.float32(outside or 0),
        np.ascontiguousarray(np.empty((0,) * 3) if within is None else within, bool),
    )
    over_slabs(_trilinear, shape[0], *arguments, result)
    return result.reshape(*array.shape[:-3], *shape)


@kernel
def _trilinear(
    start: int,
    stop: int,
    pairs: Array,
    sizes: Array,
    matrix: Array,
    shift: Array,
    to_index: Array,
    clamp: bool,
    outside: float,
    within: Array,
    result: Array,
) -> None:
    channels, _, rows, length = result.shape
    nx, ny, nz = sizes[0], sizes[1], sizes[2]
    zero, half = np.float32(0), np.float32(0.5)
    weight, along = np.empty((3, length), np.float32), np.arange(length).astype(np.float32)
    # With 32 bits throughout, the loops that find each sample's cell vectorise.
    cells, beyond = np.empty(length, np.int32), np.empty(length, np.int32)
    fetched = np.empty((4, length), np.uint64)
    corners = fetched.view(np.float32)
    sx, sy = np.uint64((nx > 1) * ny * nz), np.uint64((ny > 1) * nz)
    one = np.uint64(1)  # unsigned indices need no test for a negative one
    for i in range(start, stop):
        for j in range(rows):
            first, end = 0, length
            if len(within):
                for channel in range(channels):
                    result[channel, i, j] = 0
                while first < end and not within[i, j, np.uint64(first)]:
                    first += 1
                while first < end and not within[i, j, np.uint64(end - 1)]:
                    end -= 1
                if first == end:
                    continue
            row = range(np.uint64(first), np.uint64(end))
            for k in row:
                beyond[k] = cells[k] = 0
            for axis in range(3):
                size = sizes[axis]
                last, last_cell = np.float32(size - 1), np.float32(max(size - 2, 0))
                origin = np.float32(matrix[axis, 0] * i + matrix[axis, 1] * j + matrix[axis, 3])
                step = matrix[axis, 2]
                for k in row:
                    weight[axis, k] = origin + step * along[k]
                for component in range(len(shift)):
                    scale = to_index[axis, component]
                    if scale != 0:
                        for k in row:
                            weight[axis, k] += scale * shift[component, i, j, k]
                for k in row:
                    position = weight[axis, k]
                    beyond[k] |= not (clamp | (position >= -half) & (position <= last + half))
                    position = position if position > zero else zero
                    position = position if position < last else last
                    cell = np.int32(position if position < last_cell else last_cell)
                    weight[axis, k] = position - np.float32(cell)
                    cells[k] = cells[k] * size + cell
            for channel in range(channels):
                base = np.uint64(channel * nx * ny * nz)
                for k in row:
                    at = base + np.uint64(cells[k])
                    fetched[0, k], fetched[1, k] = pairs[at], pairs[at + sy]
                    fetched[2, k], fetched[3, k] = pairs[at + sx], pairs[at + sx + sy]
                for k in row:
                    x, y, z, n = weight[0, k], weight[1, k], weight[2, k], k + k
                    a = corners[0, n] + z * (corners[0, n + one] - corners[0, n])
                    b = corners[1, n] + z * (corners[1, n + one] - corners[1, n])
                    c = corners[2, n] + z * (corners[2, n + one] - corners[2, n])
                    d = corners[3, n] + z * (corners[3, n + one] - corners[3, n])
                    near, far = a + y * (b - a), c + y * (d - c)
                    result[channel, i, j, k] = outside if beyond[k] else near + x * (far - near)
