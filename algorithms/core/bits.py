"""A mask as words of 64 voxels along its last axis, which one instruction handles at a time."""

import numpy as np

from .layout import copy_into
from .volume import Array


def packed(mask: Array, spare: int, planes: int = 0, rows: int = 0) -> Array:
    """(X, Y, words), with `spare` empty voxels or more after each row.

    So many empty `planes` and `rows` lie on both sides of the first two axes.
    """
    nx, ny, nz = mask.shape
    wide = np.zeros((nx + 2 * planes, ny + 2 * rows, nz + spare + -(nz + spare) % 64), bool)
    copy_into(wide[planes : planes + nx, rows : rows + ny, :nz], mask)
    # Flat, as NumPy packs short rows several times as slowly.
    return np.packbits(wide, None, "little").view("<u8").reshape(*wide.shape[:2], -1)


def unpacked(words: Array, length: int) -> Array:
    """The mask whose rows have `length` voxels."""
    return np.unpackbits(words.view(np.uint8), 2, length, "little").view(bool)
