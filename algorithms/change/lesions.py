"""WM lesions that came or went, from the difference of two aligned images (Moraal et al. 2009)."""

from functools import cache, partial

import numpy as np
from scipy import ndimage

from ..core.grid import Grid, resize, smooth
from ..core.morphology import dilate, grown
from ..core.parts import parts_touching
from ..core.volume import Array, bounding_box
from .appearance import blurred, mean_image, slopes, without_shading
from .boundaries import Tissues
from .poses import Picture, refined

NEW, GONE = 1, 2
_NOISE_MM = 1.0
_SLIP_MM = 1.0  # by which a border may be misplaced, or differ in sharpness
_DISTINCT, _EDGE = 4.0, 2.0  # in σ of the difference: a change's core, and its extent
_LEAST_CHANGE = 0.15  # of WM's level, in a core
_OF_PEAK, _REACH_MM = 0.4, 4.0  # a change ends at this share of its peak, or this far from a core
_MOSTLY_WHITE, _AROUND_MM = 0.6, 2.5
_BLIND_MM = 6.0  # the last slices of a slab fade


def realigned(images: list[Array], brain: Array, grid: Grid) -> list[Array]:
    """A further channel's sessions, which are known to match only through their first channels."""
    coarse = grid.coarser(2)
    pictures = [Picture(image / np.nanmedian(image[brain]), grid) for image in images]
    soft = [cache(partial(picture.blurred, _NOISE_MM)) for picture in pictures]
    scope = resize(brain, coarse.shape) > 0.5
    poses = refined(soft, [np.eye(4)] * len(images), scope, coarse, rounds=4)
    return [picture.on(grid, pose) for picture, pose in zip(pictures, poses, strict=True)]


def changed_lesions(
    before: Array, after: Array, tissues: Tissues, trusted: Array, grid: Grid, *, bright: bool
) -> tuple[Array, Array]:
    """The masks of what is new or grown, and of what has shrunk or gone.

    trusted: where a change may have its core.
    bright: whether lesions outshine WM, as in all contrasts but T1w.
    """
    unseen, brain = np.isnan(before + after), tissues.brain
    white = ~grown(~tissues.white) & ~unseen
    if not white.any():
        return white, white
    images = [blurred(x / np.median(x[white]), grid.spacing, _NOISE_MM) for x in (before, after)]
    mean, sign = mean_image(images), np.float32(1 if bright else -1)
    steady = ~grown(~brain) & (np.abs(images[0] - images[1]) < _LEAST_CHANGE)
    before, after = (sign * (without_shading(x, mean, steady, grid) - 1) for x in images)
    difference = np.nan_to_num(after - before)
    sigma = 1.4826 * np.median(np.abs(difference[white])) + np.float32(1e-4)
    # Only a border that both images have can have slipped.
    edges = np.minimum(*(np.linalg.norm(slopes(x, grid.spacing), axis=0) for x in images))
    score = difference / np.hypot(sigma, _SLIP_MM / _EDGE * edges)
    deep = tissues.white & (smooth(tissues.white, grid.spacing, _AROUND_MM) > _MOSTLY_WHITE)
    deep &= trusted & ~dilate(unseen, grid.spacing, _BLIND_MM)

    def found(score: Array, change: Array, lesioned: Array) -> Array:
        cores = deep & (score > _DISTINCT) & (np.minimum(change, lesioned) > _LEAST_CHANGE)
        if not cores.any():
            return cores
        box = bounding_box(cores, grid.spacing, 2 * _REACH_MM)
        size = [2 * round(_REACH_MM / step) + 1 for step in grid.spacing]
        peak = ndimage.maximum_filter(change[box] * cores[box], size)
        extent = np.zeros_like(cores)
        extent[box] = (peak > 0) & (change[box] > _OF_PEAK * peak)
        return parts_touching(extent & (score > _EDGE) & (lesioned > 0) & brain, cores)

    return found(score, difference, after), found(-score, -difference, before)
