"""A surface as points between the voxels, and the nearest of them to each voxel.

Positions are in mm along the array's axes, from the centre of its first voxel.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.grid import smooth
from ..core.kernels import inner, kernel
from ..core.threads import over_slabs
from ..core.volume import Array, Spacing

_NORMALS_MM = 1.0  # the blur that steadies the normals; more would merge a blade's two sides
_FAR = np.float32(1e4)


@dataclass(frozen=True)
class Surface:
    """points, normals: (N, 3) float32; the normals point outwards.
    areas: (N,) in mm²; 0 at about half of the points, for which the others stand.
    nearest: (X, Y, Z) int32 row of the point nearest to each voxel, or -1 if none is in reach.
        For a few voxels it is one of that point's neighbours.
    """

    points: Array
    normals: Array
    areas: Array
    nearest: Array
    spacing: Spacing

    @classmethod
    def around(cls, level: Array, spacing: Spacing, reach_mm: float) -> "Surface":
        """Where `level`, which is positive inside, passes through zero between two voxels."""
        size, inside = np.array(spacing, np.float32), level > 0
        flat, strides = level.ravel(), np.array(inside.strides)
        points, ends = [], []
        for axis in range(3):
            crossed = np.diff(inside, axis=axis, append=inside.take([-1], axis))
            first = np.flatnonzero(crossed)
            second = first + strides[axis]
            place = np.array(np.unravel_index(first, level.shape), np.float32).T
            place[:, axis] += flat[first] / (flat[first] - flat[second])
            points.append(place * size)
            ends.append(np.stack([first, second], 1))
        # In the order of the voxels, so that neighbours lie together in memory.
        order = np.argsort(np.concatenate(ends)[:, 0], kind="stable")
        points, ends = (np.ascontiguousarray(np.concatenate(a)[order]) for a in (points, ends))

        normals = np.empty_like(points)
        over_slabs(
            _downhill, len(points), smooth(level, spacing, _NORMALS_MM), size, points, normals
        )
        # Each patch counts once, on the lines of the axis that cross it most often.
        crossings = np.abs(normals) * size
        own = strides[crossings.argmax(1)] == ends[:, 1] - ends[:, 0]
        areas = own * size.prod() / np.maximum(crossings.max(1), size.min() / 2)
        return cls(
            points, normals, areas, _nearest(points, ends, level.shape, size, reach_mm), spacing
        )

    def voxels_at(self, height_mm: float) -> Array:
        """The flat index of the voxel that lies so far along each point's normal."""
        places = np.rint((self.points + np.float32(height_mm) * self.normals) / self.spacing)
        return np.asarray(np.ravel_multi_index([*places.astype(int).T], self.nearest.shape, "clip"))


def _nearest(
    points: Array, ends: Array, shape: tuple[int, ...], size: Array, reach: float
) -> Array:
    """A feature transform, one axis after another. `ends` are the voxels beside each point."""
    nearest = np.full(shape, -1, np.int32)
    if not len(points):
        return nearest
    _sow(points, ends, size, nearest)
    for axes in ((0, 2, 1), (0, 1, 2), (1, 0, 2)):
        sheets, order = nearest.transpose(axes), np.array(axes)
        steps = int(reach / size[axes[1]])
        over_slabs(_offer, len(sheets), points, size, order, steps, sheets)
    return nearest


@inner
def value_at(image: Array, size: Array, x: Any, y: Any, z: Any) -> float:
    """Trilinear interpolation; beyond the array, its nearest value."""
    nx, ny, nz = image.shape
    zero = np.float32(0)
    x = min(max(x / size[0], zero), np.float32(nx - 1.001))
    y = min(max(y / size[1], zero), np.float32(ny - 1.001))
    z = min(max(z / size[2], zero), np.float32(nz - 1.001))
    i, j, k = int(x), int(y), int(z)
    x, y, z = x - np.float32(i), y - np.float32(j), z - np.float32(k)
    a = image[i, j, k] + z * (image[i, j, k + 1] - image[i, j, k])
    b = image[i, j + 1, k] + z * (image[i, j + 1, k + 1] - image[i, j + 1, k])
    c = image[i + 1, j, k] + z * (image[i + 1, j, k + 1] - image[i + 1, j, k])
    d = image[i + 1, j + 1, k] + z * (image[i + 1, j + 1, k + 1] - image[i + 1, j + 1, k])
    near, far = a + y * (b - a), c + y * (d - c)
    return near + x * (far - near)


@inner
def distance_at(points: Array, nearest: Array, size: Array, x: float, y: float, z: float) -> float:
    """To the surface. Interpolating distances would blunt their ridge in the middle of a sulcus."""
    nx, ny, nz = nearest.shape
    i = min(max(int(x / size[0]), 0), nx - 2)
    j = min(max(int(y / size[1]), 0), ny - 2)
    k = min(max(int(z / size[2]), 0), nz - 2)
    least = _FAR
    for corner in range(8):
        n = nearest[i + (corner >> 2), j + ((corner >> 1) & 1), k + (corner & 1)]
        if n >= 0:
            least = min(least, squared_distance(points, n, x, y, z))
    return np.sqrt(least)


@inner
def squared_distance(points: Array, n: int, x: float, y: float, z: float) -> float:
    at = np.uint32(n)
    return (points[at, 0] - x) ** 2 + (points[at, 1] - y) ** 2 + (points[at, 2] - z) ** 2


@kernel
def _downhill(
    start: int, stop: int, level: Array, size: Array, points: Array, normals: Array
) -> None:
    h = np.float32(0.5)
    for n in range(start, stop):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        a = value_at(level, size, x - h, y, z) - value_at(level, size, x + h, y, z)
        b = value_at(level, size, x, y - h, z) - value_at(level, size, x, y + h, z)
        c = value_at(level, size, x, y, z - h) - value_at(level, size, x, y, z + h)
        length = np.sqrt(a * a + b * b + c * c) + np.float32(1e-12)
        normals[n, 0], normals[n, 1], normals[n, 2] = a / length, b / length, c / length


@kernel
def _sow(points: Array, ends: Array, size: Array, nearest: Array) -> None:
    _, ny, nz = nearest.shape
    flat = nearest.reshape(-1)
    for n in range(len(points)):
        for at in ends[n]:
            x = np.float32(at // (ny * nz)) * size[0]
            y, z = np.float32(at // nz % ny) * size[1], np.float32(at % nz) * size[2]
            if flat[at] < 0 or squared_distance(points, n, x, y, z) < squared_distance(
                points, flat[at], x, y, z
            ):
                flat[at] = n


@kernel
def _offer(
    start: int, stop: int, points: Array, size: Array, axes: Array, reach: int, sheets: Array
) -> None:
    """Each voxel takes the nearest of the points that its neighbours along the middle axis know.

    `axes` are those of the points, in the order in which `sheets` has them.
    """
    _, length, width = sheets.shape
    a, b, c = axes[0], axes[1], axes[2]
    # Each voxel's point, its place along the axis, and its squared distance across it.
    known = np.empty((length, width), np.int32)
    along, across = np.empty((length, width), np.float32), np.empty((length, width), np.float32)
    best, least = np.empty(width, np.int32), np.empty(width, np.float32)
    filled, columns = np.empty(length, np.bool_), range(np.uint64(width))
    for i in range(start, stop):
        x = np.float32(i) * size[a]
        for j in range(length):
            filled[j] = False
            for k in columns:
                n = known[j, k] = sheets[i, j, k]
                along[j, k], across[j, k] = 0, _FAR
                if n >= 0:
                    at, z, filled[j] = np.uint32(n), np.float32(k) * size[c], True
                    along[j, k] = points[at, b]
                    across[j, k] = (points[at, a] - x) ** 2 + (points[at, c] - z) ** 2
        for j in range(length):
            y = np.float32(j) * size[b]
            for k in columns:
                best[k], least[k] = -1, _FAR
            for other in range(max(j - reach, 0), min(j + reach + 1, length)):
                if filled[other]:
                    for k in columns:
                        squared = across[other, k] + (along[other, k] - y) ** 2
                        n, old, nearer = known[other, k], best[k], squared < least[k]
                        best[k], least[k] = n if nearer else old, squared if nearer else least[k]
            for k in columns:
                sheets[i, j, k] = best[k]
