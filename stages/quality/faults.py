"""Look for damage in a labelled scan. docs/benchmarks.md says how well these limits find it."""

from dataclasses import dataclass

import numpy as np

from ...algorithms.anatomy.atlas import HeadAtlas, Priors
from ...algorithms.core.grid import Grid
from ...algorithms.core.morphology import grown
from ...algorithms.core.ranks import median
from ...algorithms.core.volume import GM, WM, Array
from ...algorithms.measures import artefacts
from ...algorithms.measures.misfit import Misfit
from ...algorithms.preparation.denoising import noise_level
from ...algorithms.registration.nonrigid import Warp
from .flags import flag

STEP_MM = 2.0
# Each limit lies between the worst ordinary scan and the mildest fault that moved a volume by 5%.
_REGION_ML = 5.0
_FOLD_ML = 2.0  # less, since a scalp is thin and the ends of the scan are further evidence
_CONTRAST_TO_NOISE = 3.3
_LEAST_CONTRAST = 0.15  # of WM's level; where GM and WM are more alike, noise is not the fault
_GHOSTS = 0.035  # of WM's level
_PLEXUS_ML = 0.2
_RISE = 0.35  # of the step from GM to WM
_PURE = 0.8
_FEWEST_PURE = 10


@dataclass(frozen=True)
class Labelled:
    """A scan and its results around the brain, on a grid of about `STEP_MM`.

    known: where there is signal, and no lesion that was given or found.
    head: the whole of the `raw` scan, on `head_grid`.
    """

    grid: Grid
    raw: Array
    corrected: Array
    fractions: Array
    known: Array
    head: Array
    head_grid: Grid


@dataclass(frozen=True)
class Faults:
    """misfit: in %. regions: −1 in a flagged dark region and 1 in a flagged bright one."""

    misfit: float
    regions: Array
    flags: list[str]


def find_faults(scan: Labelled, atlas: HeadAtlas, warp: Warp, contrast: str) -> Faults:
    """The misfit is NaN if the labels hold too little of a tissue to say how bright it is."""
    pure = (scan.fractions > _PURE) & scan.known
    if pure.sum((1, 2, 3)).min() < _FEWEST_PURE:
        return Faults(np.nan, np.zeros(0), [])
    grid, places = scan.grid, warp.places(scan.grid)
    priors = atlas.near(places)
    image = scan.corrected / median(scan.corrected[pure[WM]])
    head = scan.head / median(scan.raw[pure[WM]])
    step = float(1 - median(image[pure[GM]]))

    misfit = Misfit.measure(image, scan.fractions, priors, scan.known, grid.spacing)
    regions, flags = _check_regions(misfit, grid, head, scan.head_grid)
    noise = noise_level(image, ~grown(scan.fractions[WM] < 0.5), grid.spacing)
    noisy = noise * _CONTRAST_TO_NOISE > max(abs(step), _LEAST_CONTRAST)
    if noisy:
        flags.append(flag("noise", f"contrast {abs(step) / noise:.1f} times the noise"))
    if (ghosts := artefacts.ghosting(head, scan.head_grid, atlas, warp)) > _GHOSTS:
        flags.append(flag("ghosts", f"{ghosts:.0%} of WM's brightness"))
    if contrast == "T1w":
        sound = scan.known & ~grown(grown(regions > 0))
        flags += [] if noisy else _check_plexus(image * sound, priors, grid)
        tissue = scan.fractions[GM] + scan.fractions[WM] > 0.5
        if artefacts.rise_from_surface(image, tissue, places[2] > 10, grid.spacing) < _RISE * step:
            flags.append(flag("bright_dura"))
    return Faults(100 * misfit.rms, regions, flags)


def _check_regions(
    misfit: Misfit, grid: Grid, head: Array, head_grid: Grid
) -> tuple[Array, list[str]]:
    regions, flags = np.zeros(grid.shape, np.float32), []
    for sign, region in ((-1, misfit.dark), (1, misfit.bright)):
        code, ml = "dark_region", np.count_nonzero(region) * grid.voxel_ml
        if sign > 0 and ml > _FOLD_ML:
            centre = grid.world(np.argwhere(region).mean(0))
            code = "fold_over" if artefacts.folds_over(head, head_grid, centre) else "bright_region"
        if ml > _REGION_ML or code == "fold_over":
            flags.append(flag(code, f"at least {ml:.0f} ml"))
            regions[region] = sign
    return regions, flags


def _check_plexus(image: Array, priors: Priors, grid: Grid) -> list[str]:
    ml = np.count_nonzero(artefacts.enhancing_plexus(image, priors, grid.spacing)) * grid.voxel_ml
    return [flag("enhancement", f"{ml:.1f} ml")] if ml > _PLEXUS_ML else []
