"""A probabilistic atlas of the head, and its priors in a scan.

A voxel holds few of the labels, so only its likeliest are stored. The atlas is symmetric, so only
its right half is.
"""

from dataclasses import dataclass

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..core.grid import Grid
from ..core.kernels import kernel
from ..core.threads import in_parallel, over_slabs
from ..core.volume import Array
from .labels import LABELS

KEPT = 4  # labels in a voxel, which fill a word; the fifth likeliest averages under 0.1%
_NEGLIGIBLE = np.float32(0.004)
_UNIT = 2**20  # a weight of 1, as a whole number
_COUNT = len(LABELS)  # at most 63, as a word marks those that are met


@dataclass(frozen=True)
class Priors:
    """The likeliest labels at some points, the likeliest first.

    labels: (..., KEPT) uint8 rows of the label table. shares: (..., KEPT) uint8, in 255ths.
    """

    labels: Array
    shares: Array

    @classmethod
    def of(cls, probabilities: Array, rows: Array) -> "Priors":
        """From (classes, ...) probabilities, and each class's row of the label table."""
        flat = np.ascontiguousarray(probabilities, np.float32).reshape(len(rows), -1)
        labels, shares = np.zeros((2, flat.shape[1], KEPT), np.uint8)
        over_slabs(_keep_likeliest, len(labels), flat, rows, labels, shares)
        return cls(*(part.reshape(*probabilities.shape[1:], KEPT) for part in (labels, shares)))

    def __getitem__(self, where: object) -> "Priors":
        return Priors(self.labels[where], self.shares[where])  # pyright: ignore

    def expected(self, *tables: Array) -> Array:
        """(tables, ...) expectation of one value for each label, such as `among("GM")`."""
        values = np.array(tables, np.float32) / 255
        labels, shares = (
            np.ascontiguousarray(part).reshape(-1, KEPT) for part in (self.labels, self.shares)
        )
        result = np.empty((len(values), len(labels)), np.float32)
        over_slabs(_expect, len(labels), labels, shares, values, result)
        return result.reshape(len(values), *self.labels.shape[:-1])

    def grouped(self, groups: Array) -> Array:
        """(groups, ...) probabilities, given the number of each label's group."""
        labels, shares = (part.reshape(-1, KEPT) for part in (self.labels, self.shares))
        result = np.zeros((groups.max() + 1, len(labels)), np.float32)
        over_slabs(_group, len(labels), labels, shares, groups, result)
        return result.reshape(len(result), *self.labels.shape[:-1])

    def interpolated(self, indices: Array) -> "Priors":
        """Linearly, from priors on a grid, at (3, ...) positions in its voxels."""
        flat = np.ascontiguousarray(indices, np.float32).reshape(3, -1)
        labels, shares = np.zeros((2, flat.shape[1], KEPT), np.uint8)
        stored = (np.ascontiguousarray(a).view("<u4")[..., 0] for a in (self.labels, self.shares))
        over_slabs(_look_up, len(labels), *stored, flat, labels, shares)
        return Priors(*(part.reshape(*indices.shape[1:], KEPT) for part in (labels, shares)))


@dataclass(frozen=True)
class HeadAtlas:
    """`grid` runs along the world's axes, and its first plane is the midline, x = 0."""

    grid: Grid
    priors: Priors

    def at(self, points: Array) -> Priors:
        """Interpolated linearly at (3, ...) positions in the template's world."""
        origin = self.grid.affine[:3, 3].reshape(3, *[1] * (points.ndim - 1))
        indices = (points - origin.astype(np.float32)) / np.float32(self.grid.spacing[0])
        indices[0] = np.abs(indices[0])
        return self.priors.interpolated(indices)

    def near(self, points: Array) -> Priors:
        """As `at`, but from the nearest voxel: much faster, and enough to check a result."""
        mirrored, flat = (np.abs(points[0]), *points[1:]), np.zeros(points.shape[1:], np.int32)
        origin, step = self.grid.affine[:3, 3].tolist(), self.grid.spacing[0]
        for mm, first, size in zip(mirrored, origin, self.grid.shape, strict=True):
            index = (mm - first) / step + 0.5
            flat = flat * size + np.clip(index.astype(np.int32), 0, size - 1)
        stored = (part.reshape(-1, KEPT) for part in (self.priors.labels, self.priors.shares))
        return Priors(*in_parallel(lambda part: part.take(flat, axis=0), stored))


@kernel
def _expect(
    start: int, stop: int, labels: Array, shares: Array, values: Array, result: Array
) -> None:
    for table in range(len(values)):
        for n in range(np.uint64(start), np.uint64(stop)):
            total = np.float32(0)
            for slot in range(KEPT):
                total += values[table, labels[n, slot]] * np.float32(shares[n, slot])
            result[table, n] = total


@kernel
def _group(
    start: int, stop: int, labels: Array, shares: Array, groups: Array, result: Array
) -> None:
    for n in range(start, stop):
        for slot in range(KEPT):
            if shares[n, slot]:
                result[groups[labels[n, slot]], n] += np.float32(shares[n, slot]) / np.float32(255)


@kernel
def _keep_likeliest(
    start: int, stop: int, probabilities: Array, rows: Array, labels: Array, shares: Array
) -> None:
    kept = np.empty(KEPT, np.float32)
    for n in range(start, stop):
        kept[:] = 0
        for k in range(len(rows)):
            p, slot = probabilities[k, n], KEPT - 1
            if p > max(kept[slot], _NEGLIGIBLE):
                while slot and kept[slot - 1] < p:
                    kept[slot], labels[n, slot] = kept[slot - 1], labels[n, slot - 1]
                    slot -= 1
                kept[slot], labels[n, slot] = p, rows[k]
        scale = np.float32(255) / max(kept.sum(), _NEGLIGIBLE)
        for slot in range(KEPT):
            shares[n, slot] = np.uint8(kept[slot] * scale + np.float32(0.5))


@kernel
def _look_up(
    start: int,
    stop: int,
    stored_labels: Array,
    stored_shares: Array,
    points: Array,
    labels: Array,
    shares: Array,
) -> None:
    """The stored arrays have a word for each voxel, with the likeliest label in its lowest byte."""
    nx, ny, nz = stored_labels.shape
    all_labels, all_shares = stored_labels.reshape(-1), stored_shares.reshape(-1)
    zero, one, total = np.float32(0), np.float32(1), np.zeros(_COUNT, np.int64)
    for n in range(np.uint64(start), np.uint64(stop)):
        x = min(max(points[0, n], zero), np.float32(nx - 1.001))
        y = min(max(points[1, n], zero), np.float32(ny - 1.001))
        z = min(max(points[2, n], zero), np.float32(nz - 1.001))
        i, j, k = int(x), int(y), int(z)
        cell, doubt = (i * ny + j) * nz + k, 0
        likeliest = all_labels[np.uint64(cell)] & 255
        for corner in range(8):
            at = np.uint64(cell + ((corner >> 2) * ny + (corner >> 1 & 1)) * nz + (corner & 1))
            doubt |= (all_labels[at] ^ likeliest | ~all_shares[at]) & 255
        if not doubt:
            labels[n, 0], shares[n, 0] = likeliest, 255
            continue
        x, y, z, met = x - np.float32(i), y - np.float32(j), z - np.float32(k), 0
        for corner in range(8):
            a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
            at = np.uint64(cell + (a * ny + b) * nz + c)
            part = (x if a else one - x) * (y if b else one - y) * (z if c else one - z)
            weight, its_labels, its_shares = (
                int(part * _UNIT),
                int(all_labels[at]),
                int(all_shares[at]),
            )
            for slot in range(KEPT):
                label = its_labels >> 8 * slot & 255
                total[np.uint64(label)] += weight * (its_shares >> 8 * slot & 255)
                met |= 1 << label
        # Each label goes into the lowest byte of its sum, and so is sorted with it.
        first = second = third = fourth = 0
        while met:
            label, met = trailing_zeros(met), met & (met - 1)  # pyright: ignore[reportCallIssue]
            entry, total[np.uint64(label)] = total[np.uint64(label)] << 8 | label, 0
            first, entry = max(first, entry), min(first, entry)
            second, entry = max(second, entry), min(second, entry)
            third, fourth = max(third, entry), max(fourth, min(third, entry))
        for slot, entry in enumerate((first, second, third, fourth)):
            labels[n, slot] = entry & 255 if entry >> 8 else 0
            shares[n, slot] = ((entry >> 8) + _UNIT // 2) // _UNIT
