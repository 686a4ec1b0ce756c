"""Invert a displacement field."""

from typing import Any

import numpy as np

from ..core.grid import Grid
from ..core.kernels import inner, kernel
from ..core.threads import in_parallel, over_slabs
from ..core.volume import Array

_CLOSE_VOXELS = 0.005
_MOST_STEPS = 60


def inverted(displacement: Array, grid: Grid) -> Array:
    """v such that v(q) = −u(q + v(q)), for a (3, X, Y, Z) field u. `grid` has the world's axes."""
    spacing = np.array(grid.spacing, np.float32)
    field = np.ascontiguousarray(np.moveaxis(displacement, 0, -1)) / spacing
    inverse = np.empty_like(displacement, order="C")
    over_slabs(_solve, grid.shape[0], field, inverse)
    inverse *= spacing[:, None, None, None]
    # Readers interpolate linearly, which cuts every bend. Taking off a twelfth of the second
    # differences gives the least-squares fit instead, with half the error of a round trip.
    return np.stack(in_parallel(lambda part: part - _laplacian(part) / 12, inverse))


def _laplacian(image: Array) -> Array:
    result = np.zeros_like(image)
    for axis in range(3):
        steps, total = (np.moveaxis(part, axis, 0) for part in (np.diff(image, axis=axis), result))
        total[:-1] += steps
        total[1:] -= steps
    return result


@kernel
def _solve(start: int, stop: int, field: Array, inverse: Array) -> None:
    """Fixed-point iteration, from the line through the last two voxels, damped if it overshoots."""
    nx, ny, nz, _ = field.shape
    flat, zero = field.reshape(-1), np.float32(0)
    v, last, miss = np.zeros(3, np.float32), np.zeros(3, np.float32), np.zeros(3, np.float32)
    sx, sy, sz = np.uint64(3 * ny * nz), np.uint64(3 * nz), np.uint64(3)
    for i in range(start, stop):
        for j in range(ny):
            for part in range(3):
                v[part] = last[part] = -field[i, j, 0, part]
            for k in range(nz):
                damping, before = np.float32(1), np.float32(np.inf)
                for _ in range(_MOST_STEPS):
                    x = min(max(np.float32(i) + v[0], zero), np.float32(nx - 1.001))
                    y = min(max(np.float32(j) + v[1], zero), np.float32(ny - 1.001))
                    z = min(max(np.float32(k) + v[2], zero), np.float32(nz - 1.001))
                    corner = np.uint64(3 * ((int(x) * ny + int(y)) * nz + int(z)))
                    x, y, z, size = x - np.floor(x), y - np.floor(y), z - np.floor(z), zero
                    for part in range(3):
                        at = corner + np.uint64(part)
                        miss[part] = v[part] + _in_cell(flat, at, sx, sy, sz, x, y, z)
                        size += miss[part] ** 2
                    if size > np.float32(0.8) * before:
                        damping = max(damping * np.float32(0.7), np.float32(0.3))
                    before = size
                    for part in range(3):
                        v[part] -= damping * miss[part]
                    if size < _CLOSE_VOXELS**2:
                        break
                for part in range(3):
                    inverse[part, i, j, k] = v[part]
                    v[part], last[part] = 2 * v[part] - last[part], v[part]


@inner
def _in_cell(flat: Array, at: Any, sx: Any, sy: Any, sz: Any, x: float, y: float, z: float) -> Any:
    """Trilinear interpolation in the cell at `flat[at]`, for the strides sx, sy and sz."""
    a = flat[at] + z * (flat[at + sz] - flat[at])
    b = flat[at + sy] + z * (flat[at + sy + sz] - flat[at + sy])
    at += sx
    c = flat[at] + z * (flat[at + sz] - flat[at])
    d = flat[at + sy] + z * (flat[at + sy + sz] - flat[at + sy])
    near, far = a + y * (b - a), c + y * (d - c)
    return near + x * (far - near)
