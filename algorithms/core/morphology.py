"""Morphology with balls measured in millimetres."""

from typing import Any

import numpy as np

from .bits import packed, unpacked
from .kernels import inner, kernel
from .threads import over_slabs
from .vectors import LANES, filled, larger, load, store
from .volume import Array, Spacing


def distance(mask: Array, spacing: Spacing, limit_mm: float) -> Array:
    """Euclidean distance to the mask: exact up to `limit_mm`, and more than that beyond it.

    It is the least sum of squared steps, one axis after another (Saito and Toriwaki 1994).
    """
    costs = [
        (size * np.arange(int(limit_mm / size) + 1, dtype=np.float32)) ** 2 for size in spacing
    ]
    result, far = np.empty(mask.shape, np.float32), np.float32((limit_mm + 1) ** 2)
    marked = np.ascontiguousarray(mask).view(np.uint8)
    over_slabs(_squared_distance, len(mask), marked, *costs, far, result)
    return np.sqrt(result, out=result)


@kernel
def _squared_distance(
    start: int,
    stop: int,
    mask: Array,
    along_x: Array,
    along_y: Array,
    along_z: Array,
    far: float,
    result: Array,
) -> None:
    """It is kept negated. Far voxels lie around a plane, and between its rows."""
    nx, ny, nz = mask.shape
    wide = (nz + len(along_z) + LANES - 1) // LANES * LANES + LANES
    plane, rows = np.full((ny + 2 * len(along_y)) * wide, -far), np.full((ny + 2) * wide, -far)
    for i in range(start, stop):
        for j in range(ny):
            for k in range(0, nz, LANES):
                near = filled(-far)
                for other in range(max(i + 1 - len(along_x), 0), min(i + len(along_x), nx)):
                    unmarked = 1 - load(mask, (other * ny + j) * nz + k)
                    near = larger(near, -far * unmarked - along_x[np.uint64(abs(other - i))])
                store(plane, (j + len(along_y)) * wide + k, near)
        for j in range(ny):
            for k in range(0, nz, LANES):
                near = _nearest(plane, (j + len(along_y)) * wide + k, wide, along_y)
                store(rows, (j + 1) * wide + k, near)
            store(rows, (j + 1) * wide + nz, -far)
        out = result[i]
        for j in range(ny):
            for k in range(0, nz, LANES):  # what overruns a row is replaced by the next
                store(out, j * nz + k, 0 - _nearest(rows, (j + 1) * wide + k, 1, along_z))


@inner
def _nearest(values: Array, at: int, step: int, costs: Array) -> Any:
    best = load(values, at)
    for n in range(1, len(costs)):
        either = larger(load(values, at - n * step), load(values, at + n * step))
        best = larger(best, either - costs[n])
    return best


def dilate(mask: Array, spacing: Spacing, radius_mm: float) -> Array:
    """The union of the ball's columns, on 64 voxels of the last axis at a time."""
    rx, ry, rz = reach = [int(radius_mm / size) for size in spacing]
    x, y, z = (size * np.arange(-r, r + 1) for size, r in zip(spacing, reach, strict=True))
    ball = x[:, None, None] ** 2 + y[:, None] ** 2 + z**2 <= radius_mm**2 * (1 + 1e-6)
    heights, (nx, ny, nz) = ball.sum(2), mask.shape
    source = packed(mask, rz + 1, rx, ry)
    row, words = source[0].size, source.shape[2]
    starts = np.add.outer(row * np.arange(len(x)), words * np.arange(len(y)))
    union = np.zeros((nx, ny * words), "<u8")
    over_slabs(_unite, nx, source.ravel(), row, starts.ravel(), heights.ravel(), union)
    return unpacked(union.reshape(nx, ny, words), nz)


@kernel
def _unite(
    start: int, stop: int, source: Array, row: int, starts: Array, heights: Array, union: Array
) -> None:
    """The tallest columns come first, and so are lengthened most often."""
    size, one, last = union.shape[1], np.uint64(1), np.uint64(63)
    before = np.zeros(size + 2, np.uint64)
    for i in range(start, stop):
        part = union[i]
        for height in range(heights[len(heights) // 2], 0, -2):
            for n in range(size):
                before[n + 1] = part[n]
            for n in range(size):
                carried = before[n] >> last | before[n + 2] << last
                part[n] |= part[n] << one | part[n] >> one | carried
            for column in range(len(heights)):
                if heights[column] == height:
                    added = source[i * row + starts[column] :]
                    for n in range(size):
                        part[n] |= added[n]


def grown(mask: Array) -> Array:
    """With the six neighbours of each voxel, whatever their size."""
    if abs(mask.strides[0]) < abs(mask.strides[2]):  # in a file's order of axes, which is kept
        return dilate(mask.T, (1, 1, 1), 1).T
    return dilate(mask, (1, 1, 1), 1)


def highest(values: Array, reach: int) -> Array:
    """The largest value within `reach` voxels along every axis."""
    for axis in range(values.ndim):
        source, values = np.moveaxis(values, axis, 0), values.copy()
        target = np.moveaxis(values, axis, 0)
        for step in range(1, reach + 1):
            np.maximum(target[step:], source[:-step], out=target[step:])
            np.maximum(target[:-step], source[step:], out=target[:-step])
    return values


def erode(mask: Array, spacing: Spacing, radius_mm: float) -> Array:
    """The edge of the array is no border: a brain that the scan cuts off is not eroded there."""
    return ~dilate(~mask, spacing, radius_mm)


def close(mask: Array, spacing: Spacing, radius_mm: float) -> Array:
    # Padded, or the closing would join the mask to a nearby edge of the array.
    pads = [(n > 1) * (int(radius_mm / s) + 1) for n, s in zip(mask.shape, spacing, strict=True)]
    padded = np.pad(mask, [(pad, pad) for pad in pads])
    closed = erode(dilate(padded, spacing, radius_mm), spacing, radius_mm)
    return closed[tuple(slice(pad, pad + n) for pad, n in zip(pads, mask.shape, strict=True))]
