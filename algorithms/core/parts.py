"""A mask's connected parts, in which voxels join by their faces."""

from typing import Any

import numpy as np
from scipy import ndimage

from .volume import Array


def largest_part(mask: Array) -> Array:
    parts, _ = _numbered(mask)
    return mask & (parts == np.bincount(parts[mask], minlength=1).argmax())


def large_parts(mask: Array, share: float) -> Array:
    """Those with at least a share of the largest one's voxels."""
    parts, _ = _numbered(mask)
    sizes = np.bincount(parts[mask], minlength=1)
    return mask & (sizes >= share * sizes.max())[parts]


def parts_touching(mask: Array, seeds: Array) -> Array:
    parts, count = _numbered(mask)
    kept = np.zeros(count + 1, bool)
    kept[parts[seeds & mask]] = True
    return kept[parts]


def fill_holes(mask: Array) -> Array:
    edge = np.ones_like(mask)
    edge[tuple(slice(1, -1) if length > 2 else slice(None) for length in mask.shape)] = False
    return ~parts_touching(~mask, edge)


def _numbered(mask: Array) -> tuple[Array, int]:
    """Each voxel's part, from 1, and the number of parts."""
    found: Any = ndimage.label(mask)
    return found
