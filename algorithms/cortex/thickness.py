"""Projection-based thickness (Dahnke, Yotter and Gaser 2013), along the white surface's normals.

The distance from WM grows across the ribbon, and its largest value there is the thickness. That
holds even in a sulcus that shows no CSF, where the distance has a ridge between the two banks. The
paper projects each maximum back through the voxels. Here each column is followed outwards from its
foot instead, in steps much shorter than a voxel, and the CSF met on the way is subtracted.
"""

import numpy as np

from ..core.grid import Grid, coarse_voxels, resize, smooth
from ..core.kernels import inner, kernel
from ..core.threads import over_slabs
from ..core.volume import Array
from .surface import Surface, distance_at, squared_distance, value_at

REACH_MM = 6.0  # no cortex is thicker
_THINNEST_MM = 0.5  # less is a speck on the surface
_STEP_MM = 1 / 3
_STEPS = 22
_BLUR_STEPS = 3  # how far the blur of an edge reaches
_FALLING = 0.3  # of a step; a distance that falls less is passing a bump, and not a ridge
_RIDGE_SLOPE = 0.7  # the distance's usual slope along a column, to either side of its ridge
# A valley is this deep, and rises this much again, as shares of the gap between GM and CSF.
# A shallower one may lie within the cortex, and ending there would hide a loss further out.
_DIP, _REBOUND = 0.12, 0.1
_HALF_PEAK = 0.7  # of a faint blade's whiteness, at which its surface lies
_MAP_MM = 1.5  # the map's blur, which keeps the two banks of a sulcus apart
_FEWEST = 0.03  # columns in a cell of that width, below which the map has no value
_ROUGHNESS_MM = 0.25  # by which a column may be longer than the mean around it


def thickness_along(surface: Surface, feet: Array, whiteness: Array, fluid: Array) -> Array:
    """In mm, at the rows `feet` of the white surface; NaN for a column whose end is not seen.

    whiteness, fluid: as in `Ribbon`. A column that meets a NaN is given up.
    """
    result, size = np.empty(len(feet), np.float32), np.array(surface.spacing, np.float32)
    geometry = surface.points, surface.normals, surface.nearest, size
    over_slabs(_columns, len(feet), feet, *geometry, whiteness, fluid, result)
    return np.where((result > _THINNEST_MM) & (result < REACH_MM), result, np.float32(np.nan))


def ribbon_map(surface: Surface, feet: Array, thickness: Array, cortex: Array) -> Array:
    """Give each voxel of `cortex` the thickness around its column's foot.

    A voxel that lies beyond its column's end is sulcal CSF or dura, and stays 0.
    """
    shape, size = cortex.shape, np.array(surface.spacing, np.float32)
    known = np.isfinite(thickness)
    voxels, coarse = surface.voxels_at(0), Grid.of(shape, surface.spacing).coarser(_MAP_MM)
    cells = coarse_voxels(voxels[feet[known]], shape, coarse.shape)
    count = int(np.prod(coarse.shape))
    sums = np.reshape(
        [np.bincount(cells, w, count) for w in (thickness[known], None)], (2, *coarse.shape)
    )
    total, weight = resize(smooth(sums, coarse.spacing, _MAP_MM), shape).reshape(2, -1)[:, voxels]
    local = np.where(weight > _FEWEST, total / np.maximum(weight, _FEWEST), 0)
    result = np.zeros(shape, np.float32)
    over_slabs(_project, shape[0], cortex, surface.points, surface.nearest, size, local, result)
    return result


@kernel
def _project(
    start: int,
    stop: int,
    cortex: Array,
    points: Array,
    nearest: Array,
    size: Array,
    local: Array,
    result: Array,
) -> None:
    _, ny, nz = cortex.shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                n = nearest[i, j, k]
                if cortex[i, j, k] and n >= 0:
                    x, y, z = (
                        np.float32(i) * size[0],
                        np.float32(j) * size[1],
                        np.float32(k) * size[2],
                    )
                    if squared_distance(points, n, x, y, z) < (local[n] + _ROUGHNESS_MM) ** 2:
                        result[i, j, k] = local[n]


@kernel
def _columns(
    start: int,
    stop: int,
    feet: Array,
    points: Array,
    normals: Array,
    nearest: Array,
    size: Array,
    whiteness: Array,
    fluid: Array,
    result: Array,
) -> None:
    depth, csf = np.zeros(_STEPS, np.float32), np.zeros(_STEPS, np.float32)
    white, step = np.empty(2 * _BLUR_STEPS + 1, np.float32), np.float32(_STEP_MM)
    for n in range(start, stop):
        x, y, z = points[feet[n], 0], points[feet[n], 1], points[feet[n], 2]
        a, b, c = normals[feet[n], 0] * step, normals[feet[n], 1] * step, normals[feet[n], 2] * step
        pure_csf = value_at(fluid, size, x, y, z)
        # Steps: the ridge of the distance, the darkest so far, the first in CSF, and the last.
        ridge, darkest, crossed, end = _STEPS, 1, _STEPS, _STEPS
        for m in range(1, _STEPS):
            s = np.float32(m)
            if m > ridge:
                depth[m] = depth[m - 1] + step
            else:
                depth[m] = distance_at(points, nearest, size, x + s * a, y + s * b, z + s * c)
                if m > 2 and depth[m] < depth[m - 1] - _FALLING * step:
                    ridge = m - 1
                    peak = (depth[ridge] + depth[m] + _RIDGE_SLOPE * step) / 2
                    depth[ridge] = max(depth[ridge], peak)
                    depth[m] = depth[ridge] + step
            share = value_at(whiteness, size, x + s * a, y + s * b, z + s * c) / pure_csf
            if np.isnan(share) or m > ridge + _BLUR_STEPS:
                end = ridge
                break
            csf[m] = min(share, 1)
            darkest = m if csf[m] > csf[darkest] else darkest
            crossed = min(crossed, m) if share > 0.5 else crossed
            # Where CSF shows, it marks the end better than the ridge: two banks may differ.
            if csf[darkest] > _DIP and csf[darkest] - csf[m] > _REBOUND:
                end = darkest
                break
            if m == crossed + _BLUR_STEPS:
                end = m
                break
        if end == _STEPS:
            result[n] = np.nan
            continue
        total = depth[end]
        for m in range(max(min(end, crossed) // 2, 1), end):
            total -= (csf[m] + csf[m + 1]) / 2 * (depth[m + 1] - depth[m])
        for m in range(len(white)):
            s = np.float32(m - _BLUR_STEPS)
            white[m] = value_at(whiteness, size, x + s * a, y + s * b, z + s * c)
        result[n] = total - (_edge(white) - _BLUR_STEPS) * step


@inner
def _edge(white: Array) -> float:
    """Where a profile falls from WM to GM. The surface, which was smoothed, is only near it."""
    peak = white[: _BLUR_STEPS + 1].argmax()
    level = min(0.5, _HALF_PEAK * white[peak])
    for m in range(peak, len(white) - 1):
        if white[m] >= level > white[m + 1]:
            return m + (white[m] - level) / (white[m] - white[m + 1])
    return _BLUR_STEPS
