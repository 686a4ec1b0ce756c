"""Measure one method's result, and flag whatever is out of the ordinary."""

import math
from dataclasses import dataclass

import numpy as np

from ...algorithms.core.grid import Grid, resize
from ...algorithms.core.morphology import grown
from ...algorithms.core.ranks import median
from ...algorithms.core.threads import together
from ...algorithms.core.volume import TISSUES, Array, Box, bounding_box
from ...algorithms.measures import image_quality
from ...algorithms.preparation.denoising import noise_level
from ..atlases.head_atlas import load_head_atlas
from ..brain import Brain
from ..head import Head
from ..images.image import Image
from ..images.priors import AtlasPriors
from ..labelling import Labelling
from ..settings import OTHER
from .checks import check_field, check_sampling, check_tissues
from .faults import STEP_MM, Faults, Labelled, find_faults
from .flags import flag
from .geometry import check_shape, check_slices

_MARGIN_MM = 12  # around the mask, which may have lost the very region that is damaged
_LESION = 0.3  # the share of a coarse voxel from which it counts as one


@dataclass(frozen=True)
class Measures:
    """metrics: the tissues' volumes and the image's quality; None for what cannot be measured.
    misfit: on a coarse grid, −1 in a flagged dark region and 1 in a flagged bright one.
    """

    metrics: dict[str, float | None]
    flags: list[str]
    misfit: Image | None = None


def measure(
    brain: Brain, priors: AtlasPriors | None, field: Image, labelling: Labelling | None
) -> Measures:
    """`field` is the first channel's. Without labels it is checked, and nothing is measured."""
    head, inside = brain.head, brain.inside()
    box = bounding_box(inside, head.grid.spacing)
    mask = np.asfortranarray(inside[box])
    gains = _inside(field.data[box], mask)
    field_range = image_quality.field_range(gains[:: 1 + len(gains) // 500_000])
    flags = [] if head.contrast == OTHER else check_field(field_range)  # the limit is a head coil's
    if labelling is None:
        return Measures({}, flags)

    damage, (values, medians, saturated), lost = together(
        lambda: _damage(head, priors, box, field, labelling),
        lambda: _tissues(head, box, mask, gains, labelling),
        lambda: check_slices(head.image, inside),
    )
    flags += lost or (check_shape(head.image, priors.warp.affine) if priors and priors.warp else [])
    flags += check_sampling(saturated, head.grid.spacing)
    misfit = None
    if damage:
        faults, coarse = damage
        values["misfit"] = faults.misfit
        flags += faults.flags
        misfit = Image.on_grid(faults.regions, coarse) if faults.regions.any() else None
    else:
        flags.append(flag("no_warp"))
    values["field_range"] = field_range
    metrics = {key: round(v, 4) if math.isfinite(v) else None for key, v in values.items()}
    return Measures(metrics, flags + check_tissues(metrics, medians, head.contrast), misfit)


def _damage(
    head: Head, priors: AtlasPriors | None, box: Box, field: Image, labelling: Labelling
) -> tuple[Faults, Grid] | None:
    """None without the atlas's warp."""
    if not (priors and priors.warp):
        return None
    scan = _coarsened(head, box, field, labelling)
    return find_faults(scan, load_head_atlas(), priors.warp, head.contrast), scan.grid


def _coarsened(head: Head, brain: Box, field: Image, labelling: Labelling) -> Labelled:
    image, near = head.image, head.grid.crop(brain).corners
    around = Grid.between(near.min(0) - _MARGIN_MM, near.max(0) + _MARGIN_MM, STEP_MM)
    box = image.grid.box_around(around)
    grid = image.grid.crop(box).coarser(STEP_MM)

    def coarse(result: Image) -> Array:
        return np.ascontiguousarray(resize(result.data[box].T, grid.shape[::-1]).T)

    raw = resize(image.intensities(box, copy=False), grid.shape)
    known = raw > 0
    if labelling.wmh:
        known &= coarse(labelling.wmh) < _LESION
    if head.lesion:
        known &= ~grown(resize(head.lesion.mask_on(image.grid)[box], grid.shape) > _LESION)
    fractions = np.stack([coarse(tissue) for tissue in labelling.probseg])
    sparse = tuple(slice(None, None, max(1, round(STEP_MM / s))) for s in image.grid.spacing)
    whole = image.intensities(sparse)
    return Labelled(
        grid, raw, raw / coarse(field), fractions, known, whole, image.grid.crop(sparse)
    )


def _tissues(
    head: Head, box: Box, mask: Array, gains: Array, labelling: Labelling
) -> tuple[dict[str, float], dict[str, float], float]:
    """The metrics, each tissue's median, and the saturated share of GM and WM."""
    voxel_ml = head.grid.voxel_ml
    values = {
        f"{name.lower()}_ml": float(fraction.data[box].sum(dtype=float)) * voxel_ml
        for name, fraction in zip(TISSUES, labelling.probseg, strict=True)
    }
    values["parenchyma_ml"] = values["gm_ml"] + values["wm_ml"]
    values["brain_ml"] = len(gains) * voxel_ml
    dseg, intensities = labelling.dseg.compact[box], head.image.intensities(box, copy=False)
    labels = _inside(dseg, mask)
    noise = noise_level(intensities, ~grown(dseg != 2), head.grid.spacing)
    if head.lesion:
        values["lesion_ml"] = int((labels == 0).sum()) * voxel_ml
    before = _inside(intensities, mask)
    raw, tissues = {}, {}
    for code, name in enumerate(TISSUES, 1):
        if (own := np.flatnonzero(labels == code)).size:
            raw[name] = before.take(own).astype(float)
            tissues[name] = raw[name] / gains.take(own)
    nothing = np.array([np.nan])
    grey, white = (tissues.get(name, nothing) for name in ("GM", "WM"))
    uncorrected = [raw.get(name, nothing) for name in ("GM", "WM")]
    with np.errstate(divide="ignore", invalid="ignore"):
        values |= {
            "cjv_before": image_quality.cjv(*uncorrected),
            "cjv_after": image_quality.cjv(grey, white),
            "wm_cv_before": image_quality.cv(uncorrected[1]),
            "wm_cv_after": image_quality.cv(white),
            "snr": image_quality.snr(uncorrected[1], noise),
            "cnr": image_quality.cnr(grey, white),
        }
    medians = {name: float(median(part[::5])) for name, part in tissues.items()}
    if (thick := _inside(~grown(dseg != 1), mask)).any():  # the thin cortex is mixed with CSF
        medians["GM"] = float(median(before[thick] / gains[thick]))
    if (deep := _inside(_middle(mask.shape), mask) & (labels == 3)).any():
        medians["CSF"] = float(median(before[deep] / gains[deep]))
    return values, medians, image_quality.saturated_share(*uncorrected)


def _middle(shape: tuple[int, ...]) -> Array:
    """The part of a brain's box that holds the ventricles. CSF further out is mixed with bone."""
    middle = np.zeros(shape, bool, order="F")
    middle[tuple(slice(round(0.3 * length), round(0.7 * length)) for length in shape)] = True
    return middle


def _inside(values: Array, mask: Array) -> Array:
    """Transposed, to walk through memory in the file's order."""
    return values.T[mask.T]
