"""Refine the smooth warp on a 2 mm field, so that it follows the gyri and the nuclei."""

from collections.abc import Callable

import numpy as np

from ..core.grid import Grid, resample, resize, smooth
from ..core.morphology import erode, grown
from ..core.ranks import median, percentile
from ..core.volume import Array
from .alignment import aligned_scan, blanked
from .flow import Schedule, follow, pull
from .nonrigid import Warp
from .similarity import LocalCorrelation
from .template import Atlas, downsampled

_GYRI = Schedule(steps=12, step_mm=1.5, fluid_mm=3.0, elastic_mm=1.05)
_NUCLEI = Schedule(steps=10, step_mm=1.0, fluid_mm=2.5, elastic_mm=0.95)
_WINDOW_VOXELS = 1.0
_COARSEST_MM = 1.5  # a scan with larger voxels shows nothing more at 1 mm
_FADE_MM = 3.0  # over which the nuclei's warp gives way, at the edge of their box
_GREY_VALUES = 24  # steps of the function from the template's contrast to the scan's
_WHITE, _DEEP_MM = 0.97, 2.1  # deep WM is this bright in the template, and this far from the rest
_LESION = (0.1, 0.5)  # the least and the most that a lesion departs from WM, as a share of it


def follow_gyri(
    image: Array,
    grid: Grid,
    atlas: Atlas,
    warp: Warp,
    *,
    t1w: bool = True,
    excluded: Array | None = None,
) -> Warp:
    """Compare the whole brain at 2 mm. `excluded` holds each voxel's share of a lesion."""
    ours = atlas.grid
    scan = aligned_scan(blanked(image, excluded), grid, atlas, warp.affine, t1w, excluded)
    start = resize(warp.displacement, ours.shape)
    moved, scope = resample(np.stack([atlas.image, atlas.scope]), ours, ours, start)
    contrast = (lambda values: values) if t1w else _contrast_of(scan, moved, scope > 0.5)
    scan = _with_lesions_filled(scan, contrast(moved), moved, ours, atlas)
    return Warp(warp.affine, match(scan, scope, contrast(atlas.image), ours, start, ours), ours)


def follow_nuclei(
    image: Array,
    grid: Grid,
    atlas: Atlas,
    warp: Warp,
    *,
    t1w: bool = True,
    excluded: Array | None = None,
) -> Warp:
    """After `follow_gyri`, compare the middle of the brain at 1 mm, where structures are thin."""
    if np.median(grid.spacing) > _COARSEST_MM:
        return warp
    field, ours = atlas.grid.crop(atlas.middle_box), atlas.middle_grid
    aligned = ours.moved(warp.affine)
    near = grid.box_around(aligned)
    part = grid.crop(near)
    if not all(part.shape):
        return warp
    scan, known = downsampled(image[near], part, aligned), image[near] > 0
    known = resample(known if excluded is None else known & ~excluded[near], part, aligned) > 0.99
    start = np.ascontiguousarray(warp.displacement[:, *atlas.middle_box])
    moved = resample(atlas.middle, ours, ours, resize(start, ours.shape), outside=None)
    if np.count_nonzero(known := known & (moved > 0)) < known.size / 10:
        return warp
    scan = np.where(known, scan / median(scan[known][::7]), np.nan)
    contrast = _contrast_of(scan, moved, known)
    scan = _with_lesions_filled(scan, contrast(moved), moved, ours, atlas)
    template = atlas.middle if t1w else contrast(atlas.middle)
    found = match(scan, known.astype(np.float32), template, ours, start, field, _NUCLEI)

    rim = round(2 * _FADE_MM / field.spacing[0])
    inner = np.pad(np.ones(np.subtract(field.shape, 2 * rim)), rim)
    displacement = warp.displacement.copy()
    displacement[:, *atlas.middle_box] += smooth(inner, field.spacing, _FADE_MM) * (found - start)
    return Warp(warp.affine, displacement, warp.grid)


def match(
    scan: Array,
    weights: Array,
    template: Array,
    grid: Grid,
    start: Array,
    field: Grid,
    schedule: Schedule = _GYRI,
) -> Array:
    """Move a template up its local correlation with a scan, which is NaN where it is unknown.

    Both lie on `grid`. The displacement lies on `field`, which has the same field of view.
    """
    known = np.isfinite(scan)
    correlation = LocalCorrelation(np.where(known, scan, 0), weights * known, _WINDOW_VOXELS)
    seen = grown(weights * known > 0)  # with the neighbours that give its gradient

    def force(displacement: Array) -> Array:
        shift = resize(displacement, grid.shape)
        moved = resample(template, grid, grid, shift, outside=None, within=seen)
        _, slope = correlation.compare(moved)
        return resize(pull(slope, moved), field.shape)

    return follow(force, start, field, schedule)


def _contrast_of(scan: Array, template: Array, scope: Array) -> Callable[[Array], Array]:
    """The function from the warped template's grey values to the scan's median at each."""
    known = scope & np.isfinite(scan)
    pairs = [values[known][::7] for values in (template, scan)]
    order = np.argsort(pairs[0], kind="stable")
    parts = [np.array_split(values[order], _GREY_VALUES) for values in pairs]
    theirs, ours = ([median(part) for part in each] for each in parts)
    return lambda values: np.interp(values, theirs, ours).astype(np.float32)


def _with_lesions_filled(
    scan: Array, expected: Array, t1w: Array, grid: Grid, atlas: Atlas
) -> Array:
    """Paint over what departs from deep WM, or it would draw the cortex and the nuclei to it.

    `t1w` is the warped template. What looks like CSF stays, as it may be a wide ventricle.
    """
    white = percentile(atlas.image[atlas.brain > 0.5], 95)
    deep = erode(t1w > _WHITE * white, grid.spacing, _DEEP_MM)
    departure = np.abs(scan / np.maximum(expected, 1e-3) - 1)
    return np.where(deep & (departure > _LESION[0]) & (departure < _LESION[1]), expected, scan)
