"""Where voxels lie in the world (RAS, mm), and moving arrays between grids."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .blur import WIDEST, blurred
from .kernels import kernel
from .threads import in_parallel, over_slabs
from .volume import Array, Box, Spacing

_TRUNCATE = 4  # σ, from which a Gaussian is cut off
_BLOCK = 16  # rows or planes at a time
_LARGE = 300_000  # voxels that are worth waking threads for


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, ...]
    affine: Array

    @classmethod
    def of(cls, shape: tuple[int, ...], spacing: Spacing) -> "Grid":
        return cls(shape, np.diag([*spacing, 1.0]))

    @classmethod
    def between(cls, low: Array, high: Array, step_mm: float) -> "Grid":
        """The grid along the world's axes that spans two corners."""
        shape = np.ceil((high - low) / step_mm - 1e-3).astype(int) + 1
        affine = np.diag([step_mm, step_mm, step_mm, 1.0])
        affine[:3, 3] = (low + high - (shape - 1) * step_mm) / 2
        return cls(tuple(map(int, shape)), affine)

    @property
    def spacing(self) -> Spacing:
        # Rounded, so that a header's float32 noise never tips a choice of step or radius.
        return tuple(round(float(size), 4) for size in np.linalg.norm(self.affine[:3, :3], axis=0))

    @property
    def voxel_ml(self) -> float:
        return abs(float(np.linalg.det(self.affine))) / 1000

    @property
    def corners(self) -> Array:
        """(8, 3) world positions of the corner voxels."""
        return self.world(np.indices((2, 2, 2)).reshape(3, -1).T * (np.array(self.shape) - 1))

    @property
    def centre(self) -> Array:
        return self.corners.mean(0)

    def world(self, indices: Array) -> Array:
        return indices @ self.affine[:3, :3].T + self.affine[:3, 3]

    def points(self, shift: Array | None = None) -> Array:
        """(3, X, Y, Z) float32 world position of every voxel, added in place to any `shift`."""
        points = np.zeros((3, *self.shape), np.float32) if shift is None else shift
        i, j, k = np.ix_(*(np.arange(length, dtype=np.float32) for length in self.shape))

        def add(axis: int) -> None:
            a, b, c, d = self.affine[axis].tolist()
            points[axis] += a * i
            points[axis] += b * j + c * k + d

        in_parallel(add, range(3))
        return points

    def moved(self, transform: Array) -> "Grid":
        return Grid(self.shape, transform @ self.affine)

    def crop(self, box: Box) -> "Grid":
        ranges = [range(length)[part] for length, part in zip(self.shape, box, strict=True)]
        step = np.diag([*(r.step for r in ranges), 1.0])
        step[:3, 3] = [r.start for r in ranges]
        return Grid(tuple(map(len, ranges)), self.affine @ step)

    def coarser(self, step_mm: float) -> "Grid":
        """The same field of view, with voxels no smaller than about `step_mm`."""
        old = np.array(self.shape)
        new = np.clip(np.round(old * np.array(self.spacing) / step_mm), 1, old).astype(int)
        step = np.diag([*(old / new), 1.0])
        step[:3, 3] = (old / new - 1) / 2
        return Grid(tuple(map(int, new)), self.affine @ step)

    def subdivided(self, parts: int | Array) -> "Grid":
        """The same field of view, with each voxel cut into equal parts along each axis."""
        parts = np.broadcast_to(parts, 3)
        step = np.diag([*(1 / parts), 1.0])
        step[:3, 3] = (1 / parts - 1) / 2
        return Grid(tuple(map(int, parts * self.shape)), self.affine @ step)

    def box_around(self, other: "Grid") -> Box:
        """The slices of this grid that hold another."""
        indices = (other.corners - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T
        limits = zip(np.rint(indices.min(0)), np.rint(indices.max(0)), strict=True)
        return tuple(slice(max(int(low), 0), max(int(high) + 1, 0)) for low, high in limits)

    def matches(self, other: "Grid") -> bool:
        return self.shape == other.shape and bool(np.abs(self.corners - other.corners).max() < 1e-2)


def coarse_voxels(flat: Array, shape: tuple[int, ...], coarse: tuple[int, ...]) -> Array:
    """For flat indices, those of the voxels that hold them after `resize` to a coarser shape."""
    axes = zip(np.unravel_index(flat, shape), shape, coarse, strict=True)
    return np.ravel_multi_index([(2 * at + 1) * new // (2 * old) for at, old, new in axes], coarse)


def along_axes(array: Array, matrices: list[Array]) -> Array:
    """Multiply each of the last three axes by its (new, old) matrix. BLAS makes this fast."""
    steps = np.abs(array.strides)
    if array.ndim == 3 and steps[0] < steps[2] and np.prod(list(map(len, matrices))) < array.size:
        # In a file's order of axes, which is cheaper to turn around once the array is small.
        return np.ascontiguousarray(along_axes(array.T, matrices[::-1]).T)
    x, y, z = (matrix.astype(np.float32) for matrix in matrices)
    result = np.empty((*array.shape[:-3], len(x), len(y), len(z)), np.float32)

    def multiply(index: tuple[int, ...]) -> None:
        part = array[index]
        # The last axis is the dearest, so it goes when the array is smallest.
        if len(x) > len(part):
            _along(_along(_along_last(part, z), y, 1), x, 0, result[index])
        else:
            _along_last(_along(_along(part, x, 0), y, 1), z, result[index])

    in_parallel(multiply, np.ndindex(array.shape[:-3]))
    return result


def _along(array: Array, matrix: Array, axis: int, out: Array | None = None) -> Array:
    """The matrices are banded, so a block of rows needs only a few columns."""
    shape = (*array.shape[:axis], len(matrix), *array.shape[axis + 1 :])
    result = np.empty(shape, np.float32) if out is None else out
    target = result if axis else result.reshape(len(result), -1)

    def multiply(first: int) -> None:
        rows = slice(first, first + _BLOCK)
        if (used := np.flatnonzero(matrix[rows].any(0))).size:
            columns = slice(used[0], used[-1] + 1)
            source = array[:, columns] if axis else _lines(array[columns], target.shape[1])
            np.matmul(matrix[rows, columns], source, out=target[..., rows, :])
        else:
            target[..., rows, :] = 0

    in_parallel(multiply, range(0, len(matrix), _BLOCK), worthwhile=result.size > _LARGE)
    return result


def _along_last(array: Array, matrix: Array, out: Array | None = None) -> Array:
    """Narrow blocks of the last axis would waste the cache, so it is split by planes."""
    result = np.empty((*array.shape[:2], len(matrix)), np.float32) if out is None else out

    def multiply(first: int) -> None:
        planes = slice(first, first + _BLOCK)
        lines = _lines(array[planes], array.shape[2])
        np.matmul(lines, matrix.T, out=result[planes].reshape(-1, len(matrix)))

    in_parallel(multiply, range(0, len(array), _BLOCK), worthwhile=result.size > _LARGE)
    return result


def _lines(block: Array, length: int) -> Array:
    """Converted block by block, which spares a copy of a whole mask or crop."""
    return np.ascontiguousarray(block, np.float32).reshape(-1, length)


def smooth(array: Array, spacing: Spacing, sigma_mm: float) -> Array:
    """Gaussian blur; near an edge, the weighted mean of what is inside."""
    steps = [np.arange(0, _TRUNCATE - 1e-9, size / sigma_mm) for size in spacing]
    if max(map(len, steps)) <= WIDEST + 1:
        taps = [np.exp(-(s[:n] ** 2) / 2) for s, n in zip(steps, array.shape[-3:], strict=True)]
        return blurred(array, taps)
    matrices = []
    for length, size in zip(array.shape[-3:], spacing, strict=True):
        distance = np.abs(np.subtract.outer(np.arange(length), np.arange(length))) * size / sigma_mm
        weights = np.exp(-(distance**2) / 2) * (distance < _TRUNCATE)
        matrices.append(weights / weights.sum(1, keepdims=True))
    return along_axes(array, matrices)


def resize(array: Array, shape: tuple[int, ...]) -> Array:
    """Another sampling of the same field of view: averaged if coarser, linear if finer."""
    if array.shape[-3:] == shape:
        return np.ascontiguousarray(array, np.float32)
    matrices = []
    for old, new in zip(array.shape[-3:], shape, strict=True):
        centres = (np.arange(new) + 0.5) * old / new - 0.5
        width = max(old / new, 1)
        weights = np.clip((width + 1) / 2 - np.abs(centres[:, None] - np.arange(old)), 0, 1)
        matrices.append(weights / weights.sum(1, keepdims=True))
    return along_axes(array, matrices)


def resample(
    array: Array,
    source: Grid,
    target: Grid,
    displacement: Array | None = None,
    *,
    outside: float | None = 0.0,
) -> Array:
    """Trilinear samples of (…, X, Y, Z) values at the voxels of `target`.

    `displacement`, (3, *target.shape) in mm, is added to the target's positions. Points beyond
    the source's field of view get `outside`, or the nearest value if that is None.
    """
    to_index = np.linalg.inv(source.affine)
    matrix = to_index @ target.affine
    skew = np.abs(matrix[:3, :3] - np.diag(matrix.diagonal()[:3])) @ target.shape
    if displacement is None and not outside and skew.max() < 1e-3:
        lines = zip(source.shape, target.shape, matrix.diagonal(), matrix[:, 3], strict=False)
        hats = [
            _hats(old, at + step * np.arange(new), outside is None) for old, new, step, at in lines
        ]
        return along_axes(array, hats)
    values = np.ascontiguousarray(array, np.float32).reshape(-1, *source.shape)
    result = np.empty((len(values), *target.shape), np.float32)
    shift = np.empty((0, 0, 0, 0)) if displacement is None else displacement
    arguments = (
        values,
        matrix.astype(np.float32),
        np.ascontiguousarray(shift, np.float32),
        to_index.astype(np.float32),
        outside is None,
        np.float32(outside or 0),
    )
    over_slabs(_trilinear, target.shape[0], *arguments, result)
    return result.reshape(*array.shape[:-3], *target.shape)


def _hats(length: int, positions: Array, clamp: bool) -> Array:
    """The matrix that interpolates one axis linearly."""
    inside = clamp | (np.abs(positions - (length - 1) / 2) <= length / 2)
    apart = np.abs(np.clip(positions, 0, length - 1)[:, None] - np.arange(length))
    return np.maximum(1 - apart, 0) * inside[:, None]


@kernel
def _trilinear(
    start: int,
    stop: int,
    values: Array,
    matrix: Array,
    shift: Array,
    to_index: Array,
    clamp: bool,
    outside: float,
    result: Array,
) -> None:
    channels, nx, ny, nz = values.shape
    length = result.shape[3]
    zero, half = np.float32(0), np.float32(0.5)
    weight, along = np.empty((3, length), np.float32), np.arange(length).astype(np.float32)
    # With 32 bits throughout, the loops that find each sample's cell vectorise.
    corner, beyond = np.empty(length, np.int32), np.empty(length, np.int32)
    sx, sy, sz = np.uint64((nx > 1) * ny * nz), np.uint64((ny > 1) * nz), np.uint64(nz > 1)
    for i in range(start, stop):
        for j in range(result.shape[2]):
            beyond[:] = 0
            corner[:] = 0
            for axis in range(3):
                size = np.int32(values.shape[1 + axis])
                last, last_cell = np.float32(size - 1), np.float32(max(size - 2, 0))
                origin = np.float32(matrix[axis, 0] * i + matrix[axis, 1] * j + matrix[axis, 3])
                row, step = weight[axis], matrix[axis, 2]
                for k in range(length):
                    row[k] = origin + step * along[k]
                for component in range(len(shift)):
                    scale, offsets = to_index[axis, component], shift[component, i, j]
                    for k in range(length if scale else 0):
                        row[k] += scale * offsets[k]
                for k in range(0 if clamp else length):
                    beyond[k] |= not ((row[k] >= -half) & (row[k] <= last + half))
                for k in range(length):
                    position = row[k] if row[k] > zero else zero
                    position = position if position < last else last
                    cell = np.int32(position if position < last_cell else last_cell)
                    row[k] = position - np.float32(cell)
                    corner[k] = corner[k] * size + cell
            x, y, z = weight[0], weight[1], weight[2]
            for channel in range(channels):
                flat, out = values[channel].reshape(-1), result[channel, i, j]
                for k in range(length):
                    value = in_cell(flat, np.uint64(corner[k]), sx, sy, sz, x[k], y[k], z[k])
                    out[k] = outside if beyond[k] else value


@kernel
def in_cell(flat: Array, at: Any, sx: Any, sy: Any, sz: Any, x: float, y: float, z: float) -> Any:
    """Trilinear interpolation in the cell at `flat[at]`, for the strides sx, sy and sz."""
    a = flat[at] + z * (flat[at + sz] - flat[at])
    b = flat[at + sy] + z * (flat[at + sy + sz] - flat[at + sy])
    at += sx
    c = flat[at] + z * (flat[at + sz] - flat[at])
    d = flat[at + sy] + z * (flat[at + sy + sz] - flat[at + sy])
    near, far = a + y * (b - a), c + y * (d - c)
    return near + x * (far - near)
