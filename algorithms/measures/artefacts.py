"""Signs of the faults that are spread too thinly to leave a region of misfit.

Images are divided by the level of WM, and have voxels of about 2 mm.
"""

import numpy as np

from ..anatomy.atlas import HeadAtlas, Priors
from ..anatomy.labels import among
from ..core.grid import Grid, resize
from ..core.morphology import close, dilate, distance, grown
from ..core.volume import Array, Spacing, bounding_box
from ..registration.nonrigid import Warp

_NEAR_PLEXUS_MM = 4.0  # the plexus floats, so the atlas knows its place only roughly
_ENHANCING = 1.2  # neither WM nor the plexus is this bright without gadolinium
_SULCUS_MM = 8.0  # half the width of the widest that is closed over
_UNDER_CORTEX_MM = (4.0, 8.0)
_AIR_STEP_MM = 6.0  # averages the noise away, and leaves the ghosts
_AIR_MM = (10.0, 30.0)  # from the scalp
_FEWEST_AIR = 300  # voxels of that size
_FOLD_MM = 25.0  # how far from the end of the scan a scalp that folds over may land
_HEAD, _HEAD_SHARE = 0.5, 0.05  # a plane cuts the head if this share of it is so bright


def enhancing_plexus(image: Array, priors: Priors, spacing: Spacing) -> Array:
    """The voxels in and near the choroid plexus of a T1w that outshine WM."""
    plexus = priors.expected(among("choroid_plexus"))[0] > 0.1
    return dilate(plexus, spacing, _NEAR_PLEXUS_MM) & (image > _ENHANCING)


def rise_from_surface(image: Array, tissue: Array, upper: Array, spacing: Spacing) -> float:
    """How much brighter a T1w is a few millimetres under the upper brain's surface than on it.

    Sulci are widest at the surface and WM lies beneath it. A sheet of dura that was taken for
    tissue has neither, and covers CSF.
    """
    envelope = close(tissue, spacing, _SULCUS_MM)
    depth = distance(~envelope, spacing, _UNDER_CORTEX_MM[1])
    surface = upper & envelope & grown(~envelope)
    under = upper & ~surface & (depth > _UNDER_CORTEX_MM[0]) & (depth <= _UNDER_CORTEX_MM[1])
    return float(image[under].mean() - image[surface].mean()) if under.any() else np.nan


def ghosting(head: Array, grid: Grid, atlas: HeadAtlas, warp: Warp) -> float:
    """How unevenly bright the air is, above the eyes and ears. 0 if there is none to judge.

    Motion copies the head along one axis, whereas noise lifts all the air alike.
    """
    coarse = grid.coarser(_AIR_STEP_MM)
    values, places = resize(head, coarse.shape), warp.places(coarse)
    away = distance(atlas.near(places).expected(among("air"))[0] < 0.5, coarse.spacing, _AIR_MM[1])
    air = values[(away > _AIR_MM[0]) & (away < _AIR_MM[1]) & (places[2] > 0) & (values > 0)]
    if len(air) < _FEWEST_AIR:
        return 0.0
    quiet, loud = np.percentile(air, [10, 80])
    return float(loud - quiet) if loud > 2 * quiet else 0.0


def folds_over(head: Array, grid: Grid, place: Array) -> bool:
    """Whether the head reaches both ends of an axis, and a place in the world is near one."""
    box = bounding_box(head > 0, grid.spacing)
    head, grid = head[box], grid.crop(box)
    index = np.linalg.solve(grid.affine, [*place, 1])[:3]
    near = np.minimum(index, grid.shape - index - 1) * grid.spacing < _FOLD_MM
    # The last plane but one, as averaging may have mixed the last with padding.
    ends = (np.moveaxis(head, axis, 0)[1 :: max(head.shape[axis] - 3, 1)] for axis in range(3))
    cut = [np.mean(planes > _HEAD, axis=(1, 2)).min() > _HEAD_SHARE for planes in ends]
    return bool((near & cut).any())
