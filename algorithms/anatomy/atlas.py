"""A probabilistic atlas of the head, and its priors in a scan.

A voxel holds few of the labels, so only its likeliest are stored. The atlas is symmetric, so only
its right half is.
"""

from dataclasses import dataclass

import numpy as np

from ..core.grid import Grid
from ..core.kernels import kernel
from ..core.threads import in_parallel, over_slabs
from ..core.volume import Array
from .labels import LABELS

KEPT = 4  # labels in a voxel; the fifth likeliest averages under 0.1%
_NEGLIGIBLE = np.float32(0.004)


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

    def interpolated(self, indices: Array) -> "Priors":
        """Linearly, from priors on a grid, at (3, ...) positions in its voxels."""
        flat = np.ascontiguousarray(indices, np.float32).reshape(3, -1)
        labels, shares = np.zeros((2, flat.shape[1], KEPT), np.uint8)
        stored = (self.labels, self.shares)
        over_slabs(_look_up, len(labels), *stored, flat, len(LABELS), labels, shares)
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
        for n in range(start, stop):
            total = np.float32(0)
            for slot in range(KEPT):
                total += values[table, labels[n, slot]] * np.float32(shares[n, slot])
            result[table, n] = total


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
    count: int,
    labels: Array,
    shares: Array,
) -> None:
    nx, ny, nz, _ = stored_labels.shape
    zero, one = np.float32(0), np.float32(1)
    total, met = np.zeros(count, np.float32), np.empty(8 * KEPT, np.uint8)
    for n in range(start, stop):
        x = min(max(points[0, n], zero), np.float32(nx - 1.001))
        y = min(max(points[1, n], zero), np.float32(ny - 1.001))
        z = min(max(points[2, n], zero), np.float32(nz - 1.001))
        i, j, k = int(x), int(y), int(z)
        x, y, z = x - np.float32(i), y - np.float32(j), z - np.float32(k)
        found = 0
        if _uniform(stored_labels, stored_shares, i, j, k):
            labels[n, 0], shares[n, 0] = stored_labels[i, j, k, 0], 255
            continue
        for corner in range(8):
            a, b, c = corner >> 2, (corner >> 1) & 1, corner & 1
            weight = (x if a else one - x) * (y if b else one - y) * (z if c else one - z)
            weight += np.float32(1e-9)
            for slot in range(KEPT):
                share = stored_shares[i + a, j + b, k + c, slot]
                if share == 0:
                    break
                label = stored_labels[i + a, j + b, k + c, slot]
                met[found] = label
                found += total[label] == 0
                total[label] += weight * np.float32(share)
        for slot in range(min(found, KEPT)):
            best = met[0]
            for other in met[1:found]:
                best = other if total[other] > total[best] else best
            labels[n, slot], shares[n, slot] = best, np.uint8(total[best] + np.float32(0.5))
            total[best] = -1
        for label in met[:found]:
            total[label] = 0


@kernel
def _uniform(labels: Array, shares: Array, i: int, j: int, k: int) -> bool:
    """Whether the eight voxels from this one are sure of the same label."""
    for corner in range(8):
        a, b, c = i + (corner >> 2), j + ((corner >> 1) & 1), k + (corner & 1)
        if shares[a, b, c, 0] != 255 or labels[a, b, c, 0] != labels[i, j, k, 0]:
            return False
    return True
