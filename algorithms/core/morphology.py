"""Morphology with balls measured in millimetres."""

import numpy as np

from .kernels import kernel
from .threads import over_slabs
from .volume import Array, Spacing


def distance(mask: Array, spacing: Spacing, limit_mm: float) -> Array:
    """Euclidean distance to the mask: exact up to `limit_mm`, and more than that beyond it.

    It is the least sum of squared steps, one axis after another (Saito and Toriwaki 1994).
    """
    costs = [
        (size * np.arange(int(limit_mm / size) + 1, dtype=np.float32)) ** 2 for size in spacing
    ]
    planes, squared = np.empty((2, len(mask), mask[0].size), np.float32)
    far = np.float32((limit_mm + 1) ** 2)
    over_slabs(_within_planes, len(mask), np.ascontiguousarray(mask), *costs[1:], far, planes)
    over_slabs(_across_planes, len(mask), planes, costs[0], squared)
    return np.sqrt(squared, out=squared).reshape(mask.shape)


@kernel
def _within_planes(
    start: int, stop: int, mask: Array, along_y: Array, along_z: Array, far: float, planes: Array
) -> None:
    _, ny, nz = mask.shape
    size, wide, rim = ny * nz, nz + len(along_z), len(along_y) * nz
    # Far voxels around a plane, and between its rows, let each pass be one long loop.
    rows, plane = np.full((ny + 2) * wide, far), np.full(size + 2 * rim, far)
    nearest = np.empty(ny * wide, np.float32)
    for i in range(start, stop):
        for j in range(ny):
            row, inside = rows[(j + 1) * wide :], mask[i, j]
            for k in range(nz):
                row[k] = np.float32(0) if inside[k] else far
        nearest[:] = far
        for step in range(len(along_z)):
            _lower(nearest, rows[wide - step :], rows[wide + step :], along_z[step])
        for j in range(ny):
            row, found = plane[rim + j * nz :], nearest[j * wide :]
            for k in range(nz):
                row[k] = found[k]
        planes[i] = far
        for step in range(len(along_y)):
            _lower(planes[i], plane[rim - step * nz :], plane[rim + step * nz :], along_y[step])


@kernel
def _across_planes(start: int, stop: int, planes: Array, costs: Array, result: Array) -> None:
    for i in range(start, stop):
        result[i] = np.inf
        for step in range(len(costs)):
            before, after = max(i - step, 0), min(i + step, len(planes) - 1)
            _lower(result[i], planes[before], planes[after], costs[step])


@kernel
def _lower(least: Array, before: Array, after: Array, cost: float) -> None:
    for n in range(len(least)):
        candidate = (before[n] if before[n] < after[n] else after[n]) + cost
        least[n] = candidate if candidate < least[n] else least[n]


def dilate(mask: Array, spacing: Spacing, radius_mm: float) -> Array:
    """The union of the ball's columns, on 64 voxels of the last axis at a time."""
    rx, ry, rz = reach = [int(radius_mm / size) for size in spacing]
    x, y, z = (size * np.arange(-r, r + 1) for size, r in zip(spacing, reach, strict=True))
    ball = x[:, None, None] ** 2 + y[:, None] ** 2 + z**2 <= radius_mm**2 * (1 + 1e-6)
    heights, (nx, ny, nz) = ball.sum(2), mask.shape
    bits = np.packbits(np.ascontiguousarray(mask), 2, "little")
    words = (nz + rz) // 64 + 1
    padding = ((rx, rx + 1), (ry, ry), (0, 8 * words - bits.shape[2]))
    source, row = np.pad(bits, padding).view("<u8").ravel(), (ny + 2 * ry) * words
    union = np.zeros(nx * row, "<u8")

    def unite(start: int, stop: int) -> None:
        part = union[start * row : stop * row]
        # The tallest columns come first, and so are lengthened most often.
        for height in range(2 * rz + 1, 0, -2):
            up, down = part >> 63, part << 63
            part |= part << 1 | part >> 1
            part[1:] |= up[:-1]
            part[:-1] |= down[1:]
            for i, j in np.argwhere(heights == height):
                part |= source[(start + i) * row + j * words :][: len(part)]

    over_slabs(unite, nx)
    rows = union.reshape(nx, -1, words)[:, :ny].view(np.uint8)
    return np.unpackbits(rows, 2, nz, "little").view(bool)


def grown(mask: Array) -> Array:
    """With the six neighbours of each voxel, whatever their size."""
    result = mask.copy("K")
    for axis in range(3):
        source, target = np.moveaxis(mask, axis, 0), np.moveaxis(result, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return result


def erode(mask: Array, spacing: Spacing, radius_mm: float) -> Array:
    """The edge of the array is no border: a brain that the scan cuts off is not eroded there."""
    return ~dilate(~mask, spacing, radius_mm)


def close(mask: Array, spacing: Spacing, radius_mm: float) -> Array:
    # Padded, or the closing would join the mask to a nearby edge of the array.
    pads = [(n > 1) * (int(radius_mm / s) + 1) for n, s in zip(mask.shape, spacing, strict=True)]
    padded = np.pad(mask, [(pad, pad) for pad in pads])
    closed = erode(dilate(padded, spacing, radius_mm), spacing, radius_mm)
    return closed[tuple(slice(pad, pad + n) for pad, n in zip(pads, mask.shape, strict=True))]
