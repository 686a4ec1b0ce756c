"""A mask's connected parts, in which voxels join by their faces.

Runs of voxels along the last axis are joined, and not the voxels. A brain has few
runs, so this is several times as fast as SciPy's labelling.
"""

from dataclasses import dataclass

import numpy as np

from .kernels import kernel
from .volume import Array


def largest_part(mask: Array) -> Array:
    runs = _Runs.of(mask)
    sizes = np.bincount(runs.parts, runs.stops - runs.starts, 1)
    return runs.painted(runs.parts == sizes.argmax())


def parts_touching(mask: Array, seeds: Array) -> Array:
    runs, sown = _Runs.of(mask), _bounds(seeds & mask)[0]
    return runs.painted(runs.joined_to(np.searchsorted(runs.starts, sown, "right") - 1))


def fill_holes(mask: Array) -> Array:
    edge = np.ones_like(mask)
    edge[tuple(slice(1, -1) if length > 2 else slice(None) for length in mask.shape)] = False
    return ~parts_touching(~mask, edge)


@dataclass(frozen=True)
class _Runs:
    """starts, stops: flat indices into the mask with one more voxel at the end of each row.
    parts: for each run, the first run of its part.
    """

    shape: tuple[int, ...]
    starts: Array
    stops: Array
    parts: Array

    @classmethod
    def of(cls, mask: Array) -> "_Runs":
        (starts, stops), (_, ny, nz) = _bounds(mask), mask.shape
        parts = np.arange(len(starts))
        _join(starts, stops, nz + 1, ny * (nz + 1), parts)
        return cls(mask.shape, starts, stops, parts)

    def joined_to(self, runs: Array) -> Array:
        kept = np.zeros(len(self.parts), bool)
        kept[self.parts[runs]] = True
        return kept[self.parts]

    def painted(self, kept: Array) -> Array:
        nx, ny, nz = self.shape
        bounds = np.column_stack([self.starts[kept], self.stops[kept]]).ravel()
        lengths = np.diff(bounds, prepend=0, append=nx * ny * (nz + 1))
        rows = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(nx, ny, nz + 1)
        return np.ascontiguousarray(rows[..., :nz])


def _bounds(mask: Array) -> Array:
    """(2, runs) starts and stops."""
    nx, ny, nz = mask.shape
    flat = np.zeros(1 + nx * ny * (nz + 1), bool)
    flat[1:].reshape(nx, ny, nz + 1)[..., :nz] = mask
    return np.ascontiguousarray(np.flatnonzero(flat[1:] != flat[:-1]).reshape(-1, 2).T)


@kernel
def _join(starts: Array, stops: Array, row: int, plane: int, parts: Array) -> None:
    """Union-find, between each run and those that it overlaps in the row and the plane before."""
    for step in (row, plane):
        first = 0
        for run in range(len(starts)):
            if step < plane and starts[run] % plane < row:  # the first row of a plane
                continue
            while stops[first] + step <= starts[run]:
                first += 1
            other = first
            while starts[other] + step < stops[run]:
                a, b = _root(parts, run), _root(parts, other)
                parts[max(a, b)] = min(a, b)
                other += 1
    for run in range(len(starts)):
        parts[run] = parts[parts[run]]


@kernel
def _root(parts: Array, run: int) -> int:
    while parts[run] != run:
        parts[run] = parts[parts[run]]
        run = parts[run]
    return run
