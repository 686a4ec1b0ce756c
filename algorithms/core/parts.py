"""A mask's connected parts, in which voxels join by their faces unless it says otherwise.

Parts are found among the runs of voxels along the last axis, which are some thirty times fewer.
"""

from dataclasses import dataclass

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .bits import packed, unpacked
from .kernels import inner, kernel
from .threads import together
from .volume import Array

_LEAST_LESION_ML = 0.014  # a ball 3 mm across, the limit in multiple sclerosis (Filippi 2019)


def largest_part(mask: Array) -> Array:
    runs = _Runs.of(mask)
    sizes = runs.sizes()
    return runs.painted(np.arange(len(sizes)) == sizes.argmax())


def large_parts(mask: Array, share: float) -> Array:
    """Those with at least a share of the largest one's voxels."""
    runs = _Runs.of(mask)
    sizes = runs.sizes()
    return runs.painted(sizes >= share * sizes.max())


def parts_touching(mask: Array, seeds: Array) -> Array:
    runs, firsts = together(lambda: _Runs.of(mask), lambda: _ends(_words(seeds & mask))[::2])
    kept = np.zeros(len(runs.parts), bool)
    kept[runs.parts[np.searchsorted(runs.ends[::2], firsts, "right") - 1]] = True
    return runs.painted(kept)


def fill_holes(mask: Array) -> Array:
    edge = np.ones_like(mask)
    edge[tuple(slice(1, -1) if length > 2 else slice(None) for length in mask.shape)] = False
    return ~parts_touching(~mask, edge)


def counted_lesions(mask: Array, voxel_ml: float) -> tuple[Array, int]:
    """The parts that are large enough to count, and their number. Corners join them too."""
    runs = _Runs.of(mask, corners=True)
    kept = runs.sizes() * voxel_ml >= _LEAST_LESION_ML
    return runs.painted(kept), int(kept.sum())


@dataclass(frozen=True)
class _Runs:
    """words: the `_words` of a mask, whose rows have `length` voxels.
    ends: as `_ends` gives them. parts: for each run, the first run of its part.
    """

    words: Array
    length: int
    ends: Array
    parts: Array

    @classmethod
    def of(cls, mask: Array, *, corners: bool = False) -> "_Runs":
        ends = _ends(words := _words(mask))
        parts, row, plane = np.arange(len(ends) // 2), 64 * words.shape[2], 64 * words[0].size
        for step in (row, plane - row, plane, plane + row) if corners else (row, plane):
            _join(ends, step, int(corners), parts)
        return cls(words, mask.shape[2], ends, parts)

    def sizes(self) -> Array:
        """Each part's voxels, at its first run."""
        return np.bincount(self.parts, self.ends[1::2] - self.ends[::2], minlength=1)

    def painted(self, kept: Array) -> Array:
        """The mask of the parts that are `kept` at their first run."""
        words = self.words.copy()
        _erase(self.ends.reshape(-1, 2)[~kept[self.parts]], words.ravel())
        return unpacked(words[:, 1:-1], self.length)


def _words(mask: Array) -> Array:
    """Empty voxels keep each row and each plane apart from the next."""
    return packed(mask, 1, rows=1)


def _ends(words: Array) -> Array:
    """Each run's start and stop in turn, as flat positions among the bits."""
    flat = words.ravel()
    changes = flat ^ flat << np.uint64(1)
    changes[1:] ^= flat[:-1] >> np.uint64(63)
    return _set_bits(changes, np.empty(np.bitwise_count(changes).sum(), np.int64))


@kernel
def _set_bits(words: Array, places: Array) -> Array:
    count = 0
    for n in range(len(words)):
        word = words[n]
        while word:
            bit = trailing_zeros(word)  # pyright: ignore[reportCallIssue]
            places[count] = 64 * n + np.int64(bit)
            word, count = word & (word - np.uint64(1)), count + 1
    return places


@kernel
def _erase(runs: Array, words: Array) -> None:
    every = ~np.uint64(0)
    for run in range(len(runs)):
        first, last = runs[run, 0], runs[run, 1] - 1
        for n in range(first >> 6, (last >> 6) + 1):
            low, high = np.uint64(max(first - 64 * n, 0)), np.uint64(max(64 * n + 63 - last, 0))
            words[n] &= ~(every << low & every >> high)


@kernel
def _join(ends: Array, step: int, slack: int, parts: Array) -> None:
    """Unite each run with those that it overlaps once it is moved `step` voxels on."""
    first = second = 0
    while first < len(parts) and second < len(parts):
        start, stop = ends[2 * first] + step, ends[2 * first + 1] + step
        if start < ends[2 * second + 1] + slack and ends[2 * second] < stop + slack:
            a, b = _root(parts, first), _root(parts, second)
            parts[max(a, b)] = min(a, b)
        if stop < ends[2 * second + 1]:
            first += 1
        else:
            second += 1
    for run in range(len(parts)):
        parts[run] = parts[parts[run]]


@inner
def _root(parts: Array, run: int) -> int:
    while parts[run] != run:
        parts[run] = parts[parts[run]]
        run = parts[run]
    return run
