"""Find the mask: the brain, or in any other image the foreground."""

from dataclasses import dataclass

import numpy as np

from ..algorithms.core.grid import Grid, resize
from ..algorithms.core.parts import fill_holes, largest_part
from ..algorithms.core.threads import together
from ..algorithms.core.volume import TISSUES, Array, UnusableImageError, Volume, bounding_box
from ..algorithms.masking import atlas_strip
from ..algorithms.masking.foreground import foreground
from ..algorithms.preparation.repair import bright_level
from ..algorithms.preparation.surroundings import Surroundings
from .brain import checked_mask
from .errors import RefusalError
from .head import UNSTATED, Head
from .images.accompanying import doubts_about
from .images.image import Image, uncropped
from .images.priors import AtlasPriors
from .quality.checks import check_mask, lies_elsewhere
from .quality.flags import flag
from .settings import OTHER

_FINEST_MM = 0.9  # finer scans are stripped at 1 mm, which is as good and much faster
_MARGIN_MM = 12  # around the atlas's brain
_ROUGH_MM = 3  # enough to compare whole masks


@dataclass(frozen=True)
class Mask:
    """`strategy` is what was done: atlas, morphology, stripped, foreground, given or none."""

    image: Image
    strategy: str
    flags: list[str]


def strip(
    head: Head, priors: AtlasPriors | None, strategy: str = "auto", given: Image | None = None
) -> Mask:
    """The mask on the head's grid: `given`, recognised in a stripped scan, or found anew."""
    flags = doubts_about(given, head.lesion)
    if given:
        mask, strategy = checked_mask(given, head.grid), "given"
    else:
        mask, strategy, doubts = _find(head, priors, strategy)
        flags += doubts
    if not mask.any():
        raise UnusableImageError("no brain was found in it; check the scan, or give a mask")
    if head.lesion and head.lesion.is_faint:
        flags.append(flag("faint_mask", head.lesion.stem))
    if priors:
        coarse = head.grid.coarser(_ROUGH_MM)
        masks = resize(mask, coarse.shape) > 0.5, priors.on(coarse, "brain")[0] > 0.5
        if given and lies_elsewhere(*masks):
            cause = "this mask misses the brain; give the mask of this scan, or none"
            raise RefusalError.of(given.header.path, cause)
        flags += check_mask(*masks)
    return Mask(head.image.with_values(mask), strategy, flags)


def _find(head: Head, priors: AtlasPriors | None, strategy: str) -> tuple[Array, str, list[str]]:
    """The mask, what was done, and any flags."""
    if strategy == "none":
        return _above(head.image, 0), strategy, []
    if head.contrast == OTHER:
        return foreground(head.image.intensities(), head.grid.spacing), "foreground", []
    if strategy == "morphology":
        return _by_morphology(head), strategy, []
    if priors is None:
        raise ValueError(f"the strategy {strategy} needs priors_file, from AtlasRegistration")
    if strategy == "auto" and (around := _surroundings(head.image, priors)).background is not None:
        mask = _above(head.image, max(around.background, 0) + around.ripples)
        return largest_part(mask) if around.ripples else mask, "stripped", []
    if head.contrast not in ("T1w", UNSTATED):
        return _by_network(head, priors), "atlas", []
    mask, peeled = _by_atlas(head, priors)
    return mask, "atlas", [flag("bright_dura", "a sheet was peeled off")] if peeled else []


def _surroundings(image: Image, priors: AtlasPriors) -> Surroundings:
    sparse = tuple(slice(None, None, max(1, round(_ROUGH_MM / s))) for s in image.grid.spacing)
    grid, values = image.grid.crop(sparse), np.nan_to_num(image.data[sparse], posinf=0, neginf=0)
    return Surroundings.of(values, priors.on(grid, "brain")[0] > 0.5, grid.spacing)


def _by_morphology(head: Head) -> Array:
    from ..algorithms.masking import morphology_strip  # its part of SciPy is slow to load

    values, lesion = head.image.intensities(), _lesion(head, head.grid)
    if lesion.any():
        values[lesion] = 0
        values[lesion] = np.median(values[values > bright_level(values) / 2])
    return morphology_strip.brain_mask(values, head.grid.spacing)


def _by_atlas(head: Head, priors: AtlasPriors) -> tuple[Array, bool]:
    near = priors.grid.crop(bounding_box(priors["brain"] > 0.5, priors.grid.spacing, _MARGIN_MM))
    box = head.grid.box_around(near)
    cropped = head.grid.crop(box)
    grid = cropped.coarser(1.0) if min(cropped.spacing) < _FINEST_MM else cropped
    tissues, (nuclei, brain), values = together(
        lambda: priors.on(grid, *TISSUES),
        lambda: priors.on(grid, "nuclei", "brain"),
        lambda: resize(head.image.intensities(box), grid.shape),
    )
    volume = Volume(values[None], brain > 0.5, grid.spacing, tissues, nuclei=nuclei)
    mask, peeled = atlas_strip.brain_mask(volume, _lesion(head, grid))
    mask = mask if grid.shape == cropped.shape else resize(mask, cropped.shape) > 0.5
    return uncropped(mask, box, head.grid.shape), peeled


def _by_network(head: Head, priors: AtlasPriors) -> Array:
    """Only in a T1w does brightness part the brain from all around it. See `register`."""
    box = head.grid.box_around(priors.grid)
    grid = head.grid.crop(box)
    brain = (priors.on(grid, "brain")[0] > 0.5) & ((head.image.data[box] > 0) | _lesion(head, grid))
    return uncropped(fill_holes(largest_part(brain)), box, head.grid.shape)


def _lesion(head: Head, grid: Grid) -> Array:
    return head.lesion.mask_on(grid) if head.lesion else np.zeros(grid.shape, bool)


def _above(image: Image, background: float) -> Array:
    return fill_holes(np.isfinite(image.data) & (image.data > background))
