"""Carry tissue and labels between a scan and a template, so that volumes stay true.

A `warp` leads from the target to the source, and was sampled at the target's voxels by `Warp.at`.
"""

import numpy as np

from ..core.grid import Grid, resample, resize
from ..core.volume import Array, Box, bounding_box
from ..registration.flow import jacobian
from ..registration.nonrigid import Warp

# Sampled more coarsely, a thin cortex or a small region would be hit or missed by chance.
_SAMPLING_MM = 1.25
_OVERHANG_MM = 5  # how far a template's region may reach beyond the tissue of a whole brain
_SLAB = 2**21  # voxels


def slabs(grid: Grid) -> list[Box]:
    """Boxes of whole planes, which bound the memory of work on a very fine atlas."""
    step, whole = max(_SLAB // (grid.shape[0] * grid.shape[1]), 1), slice(None)
    return [(whole, whole, slice(at, at + step)) for at in range(0, grid.shape[2], step)]


def subdivided(grid: Grid) -> Grid:
    """The same field of view, with each voxel cut into equal parts that are fine enough to sum."""
    return grid.subdivided(np.ceil(np.array(grid.spacing) / _SAMPLING_MM).astype(int))


def source_ml(warp: Warp) -> Array:
    """How many ml of the source each voxel of the target stands for."""
    places, shift = warp.grid, warp.displacement
    in_voxels = np.tensordot(np.linalg.inv(places.affine)[:3, :3].astype(np.float32), shift, 1)
    return jacobian(in_voxels, Grid.of(places.shape, (1, 1, 1))) * np.float32(places.voxel_ml)


def sampled(array: Array, source: Grid, warp: Warp) -> Array:
    """Linear interpolation, after averaging away the detail that the target cannot hold."""
    coarse = source.coarser(0.7 * min(warp.grid.spacing))
    return resample(resize(array, coarse.shape), coarse, warp.grid, warp.displacement)


def nearest_labels(labels: Array, source: Grid, warp: Warp) -> Array:
    """The label of the nearest voxel, and 0 beyond the source's field of view."""
    places, shift = warp.grid, warp.displacement
    to_index = np.linalg.inv(source.affine)
    matrix, linear = (to_index @ places.affine)[:3], to_index[:3, :3].astype(np.float32)
    first = np.tensordot(matrix[:, 1:3], np.indices(places.shape[1:]), 1).astype(np.float32)
    padded = np.pad(labels, 1)
    result = np.empty(places.shape, labels.dtype)
    for plane in range(len(result)):
        offset = (matrix[:, 0] * plane + matrix[:, 3] + 1).astype(np.float32)[:, None, None]
        indices = np.rint(first + offset + np.tensordot(linear, shift[:, plane], 1)).astype(int)
        result[plane] = padded.take(np.ravel_multi_index(tuple(indices), padded.shape, "clip"))
    return result


def covered(tissue: Array, grid: Grid) -> Grid:
    """The part of a scan that shows the brain. Blank planes that pad a slab are no part of it."""
    return grid.crop(bounding_box(tissue > 0, grid.spacing, _OVERHANG_MM))


def shares_within(view: Grid, regions: Array, grid: Grid, to_template: Warp, count: int) -> Array:
    """For each number in the `regions` on a template's grid, the share that a `view` holds."""
    whole, (seen, sizes) = view.coarser(np.inf), np.zeros((2, count))
    for box in slabs(grid):
        warp, numbers = to_template.at(grid.crop(box)), regions[box].ravel()
        inside = resample(np.ones(whole.shape), whole, warp.grid, warp.displacement)
        seen += np.bincount(numbers, inside.ravel(), count)
        sizes += np.bincount(numbers, minlength=count)
    return seen / np.maximum(sizes, 1)


def regional_ml(fractions: Array, regions: Array, grid: Grid, count: int) -> Array:
    """(tissues, count) volumes of `fractions` on `grid`, by `regions` on the subdivided grid."""
    x, y, z = grid.shape
    parts = regions.reshape(x, regions.shape[0] // x, y, regions.shape[1] // y, z, -1)
    sums = np.zeros((len(fractions), count))
    for i, j, k in np.ndindex(parts.shape[1::2]):
        part = parts[:, i, :, j, :, k].ravel()
        sums += [np.bincount(part, fraction.ravel(), count) for fraction in fractions]
    return sums * subdivided(grid).voxel_ml
