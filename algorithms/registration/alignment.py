"""Register an atlas to a whole head, and one channel to another."""

import numpy as np

from ..core.grid import Grid, resample, resize, smooth
from ..core.ranks import percentile
from ..core.threads import in_parallel
from ..core.volume import Array, UnusableImageError, bounding_box
from ..preparation.repair import bright_level
from .affine import Pair, refine
from .head_search import candidates
from .nonrigid import Warp, deform
from .similarity import Metric, local_correlation, mutual_information
from .template import STEP_MM, Atlas

_SHADING_MM = 20.0  # the blur of the local level: wider than any fold, narrower than a coil
_COARSE_MM, _FINE_MM = 6.0, 3.5  # voxels for choosing among the starts, and for refining the best
_STARTS = 4  # of the search's poses, the best that are refined


def flattened(image: Array, grid: Grid) -> tuple[Array, Grid]:
    """At 2 mm, divided by the local level of tissue, which takes out even a sixfold field."""
    ours = grid.coarser(STEP_MM)
    image = resize(image, ours.shape)
    image = image / np.float32(bright_level(image))
    coarse = ours.coarser(8)
    # Weighting each voxel by its own brightness keeps the air out of the mean.
    capped = np.minimum(image, 2)
    first, second = smooth(
        resize(np.stack([capped, capped**2]), coarse.shape), coarse.spacing, _SHADING_MM
    )
    level = resize(np.hypot(second / (first + 1e-6), 0.2), ours.shape)
    return np.minimum(image / level, 2), ours


def _pair(
    fixed: Array,
    weights: Array,
    grid: Grid,
    moving: Array,
    moving_grid: Grid,
    metric: Metric,
    step_mm: float,
    excluded: Array | None = None,
) -> Pair:
    """`excluded` marks a part of the moving image."""
    coarse = grid.coarser(step_mm)
    weights = resize(weights, coarse.shape)
    blurred = smooth(moving, moving_grid.spacing, 0.3 * step_mm)
    if excluded is not None:
        blurred[resize(excluded, moving_grid.shape) > 0] = np.nan
    weights = np.where(weights > 0.5, weights, 0)
    return Pair(resize(fixed, coarse.shape), weights, coarse, blurred, moving_grid, metric)


def register_atlas(
    image: Array, grid: Grid, atlas: Atlas, *, t1w: bool = True, excluded: Array | None = None
) -> Warp:
    """Search for the head, then fit an affine map, then a nonrigid one.

    A T1w scan is compared by local correlation and any other by mutual information.
    `excluded` holds each voxel's share of a lesion, which no step looks at.
    """
    image = blanked(image, excluded)
    flat, flat_grid = flattened(image, grid)
    metric = local_correlation if t1w else mutual_information
    images = (atlas.image, atlas.scope, atlas.grid, flat, flat_grid)
    coarse, fine = in_parallel(
        lambda mm: _pair(*images, metric, mm, excluded), (_COARSE_MM, _FINE_MM)
    )
    # Without a T1w, look for a brain whose fluid is bright, and for one that is evenly bright.
    inverted = atlas.brain * np.float32(1.7) - atlas.image
    likenesses = [atlas.image] if t1w else [inverted, atlas.brain]
    starts = []
    for likeness in resize(np.stack(likenesses), coarse.grid.shape):
        starts += candidates(coarse.moving, flat_grid, likeness, coarse.weights, coarse.grid)[
            :_STARTS
        ]
    if not starts:
        raise UnusableImageError(
            "it covers too little of a head to find the brain; give a whole scan"
        )
    affine, _ = refine(fine, _best_fit(coarse, starts), steps=20)
    scan = aligned_scan(image, grid, atlas, affine, t1w, excluded)
    return Warp(affine, *deform(scan, atlas.image, atlas.scope, atlas.grid, metric))


def aligned_scan(
    image: Array, grid: Grid, atlas: Atlas, affine: Array, t1w: bool, excluded: Array | None
) -> Array:
    """The scan on the template's grid, near 1, and NaN where it is unknown or excluded."""
    aligned, small = atlas.grid.moved(affine), grid.coarser(STEP_MM)
    if t1w:
        scan = resample(resize(image, small.shape), small, aligned, outside=np.nan)
        scan = _without_fat(scan / np.float32(bright_level(scan)), atlas)
    else:
        scan = resample(*flattened(image, grid), aligned, outside=np.nan)
    if excluded is not None:
        scan[resample(resize(excluded, small.shape), small, aligned) > 0] = np.nan
    return scan


def blanked(image: Array, excluded: Array | None) -> Array:
    """Blank voxels do not count towards any level of brightness."""
    return image if excluded is None else image * (excluded == 0)


def _best_fit(pair: Pair, starts: list[Array], *, rigid: bool = False) -> Array:
    """Refine each start and keep the best. A small overlap matches by chance, so it counts less."""

    def scored(start: Array) -> tuple[float, Array]:
        transform, similarity = refine(pair, start, rigid=rigid)
        return similarity * np.sqrt(pair.compare(transform)[3].sum()), transform

    return max(in_parallel(scored, starts), key=lambda fit: fit[0])[1]


def _without_fat(scan: Array, atlas: Atlas) -> Array:
    """Darken what outshines WM, or the fat behind the eyes would draw the temporal poles to it."""
    inner = np.isfinite(scan) * (atlas.brain > 0.99) * (atlas.image > 0.7)
    coarse = atlas.grid.coarser(8)
    sums = resize(np.stack([np.nan_to_num(scan), atlas.image]) * inner, coarse.shape)
    ours, theirs = smooth(sums, coarse.spacing, 15) + 1e-6
    scan = scan / resize(ours / theirs, scan.shape)
    ceiling = 1.15 * percentile(atlas.image[atlas.brain > 0.5], 95)
    return np.clip(np.minimum(scan, ceiling - 3 * (scan - ceiling)), 0, None).astype(np.float32)


def align_rigidly(
    fixed: Array,
    grid: Grid,
    brain: Array,
    moving: Array,
    moving_grid: Grid,
    excluded: Array | None = None,
    *,
    search: bool = False,
) -> tuple[Array, float]:
    """The matrix from one channel's world to another's, and their mutual information.

    It starts from the headers and from the centres of mass, and with `search` from every position.
    """
    flat, flat_grid = flattened(blanked(fixed, excluded), grid)
    moving, moving_grid = flattened(moving, moving_grid)
    # The skull's edge helps; the neck and jaw, which move by themselves, do not.
    scope = smooth(resize(brain, flat_grid.shape), flat_grid.spacing, 6) > 0.1
    if excluded is not None:
        scope &= smooth(resize(excluded, flat_grid.shape), flat_grid.spacing, 2) < 0.01
    pairs = [
        _pair(flat, scope, flat_grid, moving, moving_grid, mutual_information, step_mm)
        for step_mm in (_COARSE_MM, STEP_MM)
    ]
    centred = np.eye(4)
    centred[:3, 3] = _centre(moving, moving_grid) - _centre(flat, flat_grid)
    starts, coarse = [np.eye(4), centred], pairs[0]
    if search:
        near = coarse.grid.crop(box := bounding_box(coarse.weights > 0, coarse.grid.spacing))
        found = candidates(coarse.moving, moving_grid, coarse.fixed[box], coarse.weights[box], near)
        starts += [_unscaled(pose, near.centre) for pose in found[:_STARTS]]
    return refine(pairs[1], _best_fit(coarse, starts, rigid=True), rigid=True)


def _unscaled(pose: Array, centre: Array) -> Array:
    rigid = pose.copy()
    rigid[:3, :3] /= np.cbrt(np.linalg.det(pose))
    rigid[:3, 3] += (pose - rigid)[:3, :3] @ centre
    return rigid


def _centre(flat: Array, grid: Grid) -> Array:
    return grid.world(np.argwhere(flat > 0.6).mean(0))
