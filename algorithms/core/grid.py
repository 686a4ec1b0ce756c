"""Where voxels lie in the world (RAS, mm), and moving arrays between grids."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .blur import blurred
from .separable import Banded, along_axes
from .threads import in_parallel
from .trilinear import interpolated
from .volume import Array, Box, Spacing

_TRUNCATE = 4  # σ, from which a Gaussian is cut off
_ROW = 256  # loose points that are interpolated at a time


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

    @cached_property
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
        # Each coordinate lies in one piece, as NumPy is slow along an axis of three.
        turned = np.tensordot(self.affine[:3, :3], indices, (1, -1))
        return np.moveaxis(turned, 0, -1) + self.affine[:3, 3]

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

    def points_in(self, mask: Array) -> Array:
        """(3, N) float32 world positions of a mask's voxels."""
        rows, counts = np.indices(self.shape[:2]).reshape(2, -1), mask.sum(2, np.int32).ravel()
        starts = (self.affine[:3, :2] @ rows + self.affine[:3, 3:]).astype(np.float32)
        along = np.broadcast_to(np.arange(self.shape[2], dtype=np.float32), self.shape)[mask]
        points = np.repeat(starts, counts, axis=1)
        for coordinate, step in zip(points, self.affine[:3, 2].tolist(), strict=True):
            coordinate += step * along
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


def smooth(array: Array, spacing: Spacing, sigma_mm: float, within: Array | None = None) -> Array:
    """Gaussian blur; near an edge, the weighted mean of what is inside. See `blurred`."""
    steps = [np.arange(0, _TRUNCATE - 1e-9, size / sigma_mm) for size in spacing]
    taps = [np.exp(-(s[:n] ** 2) / 2) for s, n in zip(steps, array.shape[-3:], strict=True)]
    return blurred(array, taps, within)


def resize(array: Array, shape: tuple[int, ...]) -> Array:
    """Another sampling of the same field of view: averaged if coarser, linear if finer."""
    if array.shape[-3:] == shape:
        return np.ascontiguousarray(array, np.float32)
    return along_axes(array, [_resizing(*n) for n in zip(array.shape[-3:], shape, strict=True)])


@lru_cache(32)  # a registration repeats a few many times
def _resizing(old: int, new: int) -> Banded:
    centres = (np.arange(new) + 0.5) * old / new - 0.5
    width = max(old / new, 1)
    weights = np.clip((width + 1) / 2 - np.abs(centres[:, None] - np.arange(old)), 0, 1)
    return Banded(weights / weights.sum(1, keepdims=True))


def resample(
    array: Array,
    source: Grid,
    target: Grid,
    displacement: Array | None = None,
    *,
    outside: float | None = 0.0,
    within: Array | None = None,
) -> Array:
    """Trilinear samples of (…, X, Y, Z) values at the voxels of `target`.

    `displacement`, (3, *target.shape) in mm, is added to the target's positions. Points beyond
    the source's field of view get `outside`, or the nearest value if that is None. Given a mask
    `within`, only its voxels are wanted, and others may be 0.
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
    if source.shape[2] == 1:  # a cell needs two voxels
        doubled, source = np.repeat(array, 2, -1), source.subdivided(np.array([1, 1, 2]))
        return resample(doubled, source, target, displacement, outside=outside, within=within)
    return interpolated(array, matrix, target.shape, displacement, to_index, outside, within)


def at_points(array: Array, source: Grid, points: Array) -> Array:
    """As `resample` with the nearest value outside, at (3, N) positions in the world."""
    count = points.shape[1]
    rows = np.pad(points, ((0, 0), (0, -count % _ROW))).reshape(3, -1, 1, _ROW)
    origin = Grid(rows.shape[1:], np.diag([0.0, 0.0, 0.0, 1.0]))
    values = resample(array, source, origin, rows, outside=None)
    return values.reshape(*array.shape[:-3], rows[0].size)[..., :count]


def _hats(length: int, positions: Array, clamp: bool) -> Array:
    """The matrix that interpolates one axis linearly."""
    inside = clamp | (np.abs(positions - (length - 1) / 2) <= length / 2)
    apart = np.abs(np.clip(positions, 0, length - 1)[:, None] - np.arange(length))
    return np.maximum(1 - apart, 0) * inside[:, None]
