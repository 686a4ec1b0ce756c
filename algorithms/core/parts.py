"""A mask's connected parts, in which voxels join by their faces unless it says otherwise."""

from typing import Any

import numpy as np
from scipy import ndimage

from .volume import Array

_LEAST_LESION_ML = 0.014  # a ball 3 mm across, the limit in multiple sclerosis (Filippi 2019)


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


def counted_lesions(mask: Array, voxel_ml: float) -> tuple[Array, int]:
    """The parts that are large enough to count, and their number. Corners join them too."""
    parts, _ = _numbered(mask, np.ones((3, 3, 3)))
    kept = np.bincount(parts[mask], minlength=1) * voxel_ml >= _LEAST_LESION_ML
    return kept[parts], int(kept.sum())


def _numbered(mask: Array, neighbours: Array | None = None) -> tuple[Array, int]:
    """Each voxel's part, from 1, and the number of parts."""
    found: Any = ndimage.label(mask, neighbours)
    return found
