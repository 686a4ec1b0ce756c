"""Prepare each label map once: clean it, add what it lacks, and measure what shaping needs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unshade.algorithms.anatomy.brightness import usual_t1w
from unshade.algorithms.anatomy.labels import CORTICES, INDEX, INTRACRANIAL, LABELS, NUCLEI, among
from unshade.algorithms.core.grid import Grid, resize, smooth
from unshade.algorithms.core.morphology import close, dilate, distance, erode, grown
from unshade.algorithms.core.parts import fill_holes, largest_part
from unshade.algorithms.core.volume import Array, bounding_box
from unshade.algorithms.registration.alignment import register_atlas
from unshade.algorithms.registration.template import Atlas
from unshade.stages.images.image import Image

from ..label_maps import SEPTUM_MM, read

# Parts that are painted but have no label of their own, and the label that each is taught as.
EXTRAS = {"dura": "sinus", "dentate": "cerebellar_wm", "fat": "soft_tissue", "cavity": "outer_csf"}
PART = INDEX | {name: len(LABELS) + number for number, name in enumerate(EXTRAS)}
LABEL_OF = np.array([INDEX[EXTRAS.get(name, name)] for name in PART], np.uint8)

MEASURES = ("ventricle_mm", "cortex_mm", "nuclei_mm", "hull_mm", "skull_mm", "solid", "white")
STEP, ZERO = 1 / 5, 64  # a measure is stored in a byte, as value / STEP + ZERO
SHARE = 25  # the stored value of a share of 1
_HEAD_MM = 34  # around the brain
_HULL_MM = 12.0  # half the width of the widest cistern
_BASE_MM, _VAULT_MM = 4.0, 12.0  # how far CSF may reach from the brain's hull, below and above
_FALX_MM = 14.0  # its free edge keeps this far from the ventricles
_SWELLING_MM = 6.0


@dataclass(frozen=True)
class Anatomy:
    """voxels: (X, Y, Z, 8) bytes with the part, and then the `MEASURES`.
    affine: from the template's world to the map's. swelling: a flow that widens the ventricles.
    """

    voxels: Array
    grid: Grid
    affine: Array
    swelling: Array

    @property
    def coarse(self) -> Grid:
        return self.grid.coarser(3.0)


def prepared(path: Path, template: Atlas) -> Anatomy | None:
    """None for a map in which the labelling of a hippocampus failed."""
    codes = np.bincount(Image.open(path).data.astype(np.intp).ravel("K"))
    if np.ptp(sizes := codes[list(LABELS[INDEX["hippocampus"]].codes)]) > sizes.max() / 2:
        return None
    parts, grid = read(path)
    box = bounding_box(among("GM", "WM")[parts], grid.spacing, _HEAD_MM)
    parts, grid = np.ascontiguousarray(parts[box]), grid.crop(box)
    small = grid.coarser(2.0)
    affine = register_atlas(resize(usual_t1w()[parts], small.shape), small, template).affine
    x, _, z = grid.moved(np.linalg.inv(affine)).points()
    parts[(np.abs(x) <= SEPTUM_MM) & (parts == PART["choroid_plexus"])] = PART["cerebral_wm"]

    def away(*names: str) -> Array:
        return distance(among(*names)[LABEL_OF][parts], grid.spacing, 30)

    solid = (among("GM", "WM", "CSF") & ~among("outer_csf"))[parts]
    hull = fill_holes(close(largest_part(solid), grid.spacing, _HULL_MM))
    hull_mm = _signed(hull, grid)
    reach = np.interp(z, (-30, 10), (_BASE_MM, _VAULT_MM))
    cavity = _clean_cavity(parts, solid, hull_mm < reach, grid)
    ventricle_mm = away("lateral_ventricle", "choroid_plexus")
    _add_folds(parts, Image.open(path), grid, ventricle_mm)
    _add_dentate(parts, grid)
    measures = (
        ventricle_mm,
        away(*CORTICES, "hippocampus", "amygdala", "outer_csf"),
        away(*NUCLEI, "ventral_diencephalon"),
        hull_mm,
        _signed(cavity, grid),
        SHARE * smooth(solid, grid.spacing, 0.9),
        SHARE * smooth(among("WM")[LABEL_OF][parts], grid.spacing, 2.5),
    )
    stored = [np.clip(np.rint(m / STEP + ZERO), 0, 255).astype(np.uint8) for m in measures]
    return Anatomy(np.stack([parts, *stored], -1), grid, affine, _swelling(parts, grid))


def _signed(mask: Array, grid: Grid) -> Array:
    """The distance from a mask's surface, negative inside."""
    outside, inside = (distance(side, grid.spacing, 30) for side in (mask, ~mask))
    return smooth(np.where(mask, 0.5 - inside, outside - 0.5), grid.spacing, 0.8)


def _clean_cavity(parts: Array, solid: Array, allowed: Array, grid: Grid) -> Array:
    """The maps' CSF runs into the skull's base and the air sinuses. Smooth that away, in place."""
    found = among(*INTRACRANIAL)[parts]
    cavity = fill_holes(largest_part((smooth(found & allowed, grid.spacing, 2.5) > 0.5) | solid))
    parts[found & ~cavity] = PART["bone"]
    parts[cavity & ~found & ~among("vessel", "optic_nerve", "spinal_cord")[parts]] = PART[
        "outer_csf"
    ]
    return cavity


def _add_folds(parts: Array, source: Image, grid: Grid, ventricle_mm: Array) -> None:
    """The falx lies halfway between the hemispheres, and the tentorium above the cerebellum."""
    codes = source.on(grid)
    left, right = (
        distance(codes == code, grid.spacing, 12) for code in LABELS[INDEX["cerebral_cortex"]].codes
    )
    below = distance(parts == PART["cerebellar_cortex"], grid.spacing, 12)
    above = np.minimum(left, right)
    falx = grown(left < right) & (left >= right) & (above < np.minimum(below, 10))
    tentorium = grown(below < above) & (below >= above) & (above < 8)
    folds = falx & (ventricle_mm > _FALX_MM) | tentorium
    parts[folds & (parts == PART["outer_csf"])] = PART["dura"]


def _add_dentate(parts: Array, grid: Grid) -> None:
    white = parts == PART["cerebellar_wm"]
    stem = dilate(parts == PART["brainstem"], grid.spacing, 10)
    parts[erode(white, grid.spacing, 2.5) & ~stem] = PART["dentate"]


def _swelling(parts: Array, grid: Grid) -> Array:
    """(3, X, Y, Z) steps of at most 1 mm towards the ventricles, where a voxel finds its source."""
    coarse = grid.coarser(3.0)
    fluid = among("lateral_ventricle", "inferior_horn", "third_ventricle")[LABEL_OF][parts]
    potential = np.sqrt(smooth(resize(fluid, coarse.shape), coarse.spacing, _SWELLING_MM) + 1e-3)
    slopes = np.tensordot(np.linalg.inv(coarse.affine[:3, :3]).T, np.gradient(potential), 1)
    return (slopes / np.linalg.norm(slopes, axis=0).max()).astype(np.float32)
