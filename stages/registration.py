"""Register a template to a head, and further channels to the first."""

from dataclasses import dataclass

import numpy as np

from ..algorithms.anatomy.adaptation import Prediction
from ..algorithms.anatomy.labels import NUCLEI, among
from ..algorithms.core.grid import Grid, resample, resize, smooth
from ..algorithms.core.sampling import on_grid
from ..algorithms.core.volume import TISSUES, Array, bounding_box
from ..algorithms.masking.foreground import without_scalp
from ..algorithms.measures.atlas_fit import AtlasFit
from ..algorithms.measures.channel_fit import ChannelFit
from ..algorithms.preparation.repair import check_content
from ..algorithms.preparation.surroundings import Surroundings
from ..algorithms.registration.alignment import align_rigidly, register_atlas
from ..algorithms.registration.fine_warp import follow_gyri, follow_nuclei
from ..algorithms.registration.nonrigid import Warp
from ..algorithms.registration.template import STEP_MM, Atlas
from .adaptation import adapt
from .atlases.head_atlas import load_head_atlas
from .atlases.templates import DEFAULT_TEMPLATE, load_atlas, split_space
from .brain import Brain, checked_mask
from .head import Head
from .images.image import Image
from .images.priors import AtlasPriors
from .quality.checks import check_channel, check_registration
from .quality.geometry import check_slices

_MARGIN_MM = 8  # of the maps, around the brain and its rim
_MOST_POSES = 3
_SETTLED_MM = 9.0  # at the corners of the template, which move twice as far as its brain


@dataclass(frozen=True)
class Pose:
    """How a head lies in a `template`, such as "MNIInfant:cohort-2". `warp` leads there."""

    template: str
    warp: Warp
    priors: AtlasPriors | None
    flags: list[str]


@dataclass(frozen=True)
class Alignment:
    """For each channel, the 4×4 matrix from the first one's world to its own."""

    matrices: list[Array]
    flags: list[str]


def register(
    head: Head, template: str | None = None, *, priors: bool = True, fine: bool = True
) -> Pose:
    """Search for the head, then fit a template to it, affinely and then nonrigidly.

    priors: also carry the template's maps over.
    fine: follow the gyri and the nuclei, which a field does not need.
    """
    image, t1w = head.image, head.contrast == "T1w"
    atlas = load_atlas(template, tissues=priors)
    name = split_space(template or DEFAULT_TEMPLATE)[0]
    check_content(image.data)
    # Blank planes are padding, not dark tissue, so the atlas may reach into them.
    box = bounding_box(image.data > 0, image.grid.spacing)
    filled = image.grid.crop(box)
    small = filled.coarser(STEP_MM)
    values, given = image.intensities(box), head.lesion_on(filled)
    scan = resize(values, small.shape)
    lesion = None if given is None else resize(given, small.shape)
    rough, seen = _rough(head, scan, small, atlas, lesion)
    if (fit := AtlasFit.measure(scan, small, atlas, rough, lesion)).blanked:
        # Taken for the dark around the brain, the blank has squeezed the atlas.
        lesion = np.maximum(scan == 0, 0 if lesion is None else lesion, dtype=np.float32)
        rough, seen = _rough(head, scan, small, atlas, lesion)
        fit = AtlasFit.measure(scan, small, atlas, rough, lesion)
    flags = check_registration(fit, head.contrast, None if priors else name)

    warp = rough
    if fine:
        warp = follow_gyri(scan, small, atlas, rough, t1w=t1w, excluded=lesion)
        warp = follow_nuclei(values, filled, atlas, warp, t1w=t1w, excluded=given)
    maps = _priors(name, atlas, rough, warp, small, seen) if priors else None
    return Pose(name, warp, maps, flags)


def _rough(
    head: Head, scan: Array, grid: Grid, atlas: Atlas, excluded: Array | None
) -> tuple[Warp, Prediction | None]:
    """The template is a T1w. So the network repaints any other contrast as one.

    It needs a first pose, for which a FLAIR is alike enough. Thick slices can hide the skull, so
    that pose is found without the scalp. After a poor one, the network looks again.
    """
    if head.contrast == "T1w":
        return register_atlas(scan, grid, atlas, excluded=excluded), None
    ours, flair = load_atlas(None), head.contrast == "FLAIR"
    warp = register_atlas(scan, grid, ours, t1w=flair, excluded=excluded)
    check_registration(AtlasFit.measure(scan, grid, ours, warp, excluded), head.contrast)
    brain = warp.to_scan(ours.brain, ours.grid, grid) > 0.5
    if flair and Surroundings.of(scan, brain, grid.spacing).skull:
        warp = register_atlas(without_scalp(scan, grid.spacing), grid, ours, excluded=excluded)
    poses = 0
    while True:
        poses += 1
        seen = adapt(Brain(head), _priors(DEFAULT_TEMPLATE, ours, warp, warp, grid, None))
        repainted = resample(seen.as_t1w(), seen.grid, grid)
        before, warp = warp, register_atlas(repainted, grid, ours, excluded=excluded)
        moves = ours.grid.moved(warp.affine).corners - ours.grid.moved(before.affine).corners
        if poses == _MOST_POSES or np.linalg.norm(moves, axis=1).mean() < _SETTLED_MM:
            if atlas.image is not ours.image:
                warp = register_atlas(repainted, grid, atlas, excluded=excluded)
            return warp, seen


def _priors(
    template: str, atlas: Atlas, rough: Warp, fine: Warp, grid: Grid, seen: Prediction | None
) -> AtlasPriors:
    """The maps follow the rough warp, so the mask and the field do not depend on the fine one."""
    assert atlas.tissues is not None
    scope = rough.to_scan(atlas.scope, atlas.grid, grid) > 0
    near = grid.crop(bounding_box(scope, grid.spacing, _MARGIN_MM))
    carried = rough.to_scan(np.concatenate([atlas.tissues, atlas.brain[None]]), atlas.grid, near)
    maps = dict[str, Array](zip((*TISSUES, "brain"), carried, strict=True))
    if template != DEFAULT_TEMPLATE:
        ours = load_atlas(None, tissues=False)
        onward = register_atlas(atlas.image, atlas.grid, ours)
        onward = follow_gyri(atlas.image, atlas.grid, ours, onward)
        rough, fine = rough.then(onward), fine.then(onward)
    inside = maps["brain"] > 0
    there = load_head_atlas().at(rough.places_in(near, inside))
    nuclei = on_grid(there.expected(among(*NUCLEI))[0], inside)
    # Widened, since the rough warp may miss their borders by a voxel.
    maps["nuclei"] = np.minimum(2 * smooth(nuclei, near.spacing, 1.5), 1)
    if seen:  # where there is no signal, the atlas still knows the brain
        found, signal = resample(np.stack([seen.share(*TISSUES), seen.image > 0]), seen.grid, near)
        maps["brain"] = np.where(signal > 0.99, found, np.maximum(found, maps["brain"]))
    return AtlasPriors.of(maps, near, fine)


def align(head: Head, mask: Image) -> Alignment:
    """Align each further channel rigidly with the first, by mutual information in the brain."""
    fixed, grid = head.image.intensities(), head.grid
    brain, lesion = checked_mask(mask, grid), head.lesion_on(grid)
    matrices, flags = [np.eye(4)], []
    for image in head.images[1:]:
        pair = fixed, grid, brain, image.intensities(), image.grid, lesion
        for search in (False, True):
            matrix, shared = align_rigidly(*pair, search=search)
            if not (doubts := check_channel(shared, _fit(*pair[:5], matrix), image.stem)):
                break
        inside = mask.mask_on(image.grid.moved(np.linalg.inv(matrix)))
        matrices.append(matrix)
        flags += doubts + (check_slices(image, inside, image.stem) if inside.any() else [])
    return Alignment(matrices, flags)


def _fit(
    fixed: Array, grid: Grid, brain: Array, moving: Array, moving_grid: Grid, matrix: Array
) -> ChannelFit:
    box = bounding_box(brain, grid.spacing)
    ours, theirs = grid.crop(box).coarser(STEP_MM), moving_grid.coarser(STEP_MM)
    moved = resample(resize(moving, theirs.shape), theirs, ours.moved(matrix), outside=np.nan)
    first, inside = (resize(array[box], ours.shape) for array in (fixed, brain))
    return ChannelFit.measure(first, moved, inside > 0.5, ours.spacing)
