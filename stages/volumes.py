"""Find the inside of the skull, and measure it, the structures and the WM lesions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algorithms.anatomy import intracranial
from ..algorithms.anatomy.labels import named_codes
from ..algorithms.core.grid import resize, smooth
from ..algorithms.core.threads import together
from ..algorithms.core.volume import GM, WM, Array, bounding_box
from ..algorithms.measures.volumes import cut_off, structure_volumes
from ..algorithms.preparation.surroundings import Surroundings
from ..algorithms.registration.nonrigid import Warp
from .atlases.head_atlas import load_head_atlas
from .brain import Brain
from .files.tables import table_text
from .head import Head
from .images.image import Image, uncropped
from .images.priors import AtlasPriors

_SKULL_SMOOTHING_MM = 5.0  # of the brain's warp, whose folds the skull does not share


@dataclass(frozen=True)
class Volumes:
    """ml: under the metrics' keys. unmeasured: the reason for each that is None.
    icv_mask: the inside of the skull, unless the scan came without one.
    """

    ml: dict[str, float | None]
    unmeasured: dict[str, str]
    icv_mask: Image | None


def measure_volumes(
    brain: Brain,
    priors: AtlasPriors,
    fields: Sequence[Image],
    probseg: Sequence[Image],
    aseg: Image,
    wmh: Image,
) -> Volumes:
    """The volume of whatever the scan or the mask cuts off is withheld."""
    head, warp, voxel_ml = brain.head, priors.warp, brain.head.grid.voxel_ml
    assert warp is not None
    small, atlas = head.grid.coarser(intracranial.STEP_MM), load_head_atlas()
    scan, mask, atlas_brain = together(
        lambda: resize(head.image.intensities(), small.shape),
        brain.inside,
        lambda: priors.on(small, "brain")[0] > 0.5,
    )
    skull = Surroundings.of(scan, atlas_brain, small.spacing).skull
    inside, missing, volumes = together(
        lambda: _inside_skull(head, scan, warp, fields, probseg) if skull else None,
        lambda: cut_off(atlas, warp, scan, resize(mask, small.shape), small, skull=skull),
        lambda: structure_volumes(aseg.labels.T, voxel_ml),
    )
    volumes["wmh"] = float(wmh.compact.sum(dtype=float)) * voxel_ml
    reasons = {name: "the {} lacks {:.0%} of it".format(*why) for name, why in missing.items()}
    if skull:
        inside |= mask
        volumes["icv"] = int(np.count_nonzero(inside)) * voxel_ml
    else:
        volumes["icv"], reasons["icv"] = None, "the scan came without its skull"
    return Volumes(
        {f"{name}_ml": None if name in reasons else round(ml, 4) for name, ml in volumes.items()},
        {f"{name}_ml": reason for name, reason in reasons.items()},
        head.image.with_values(inside) if skull else None,
    )


def aseg_table() -> str:
    """The TSV that names the structures' codes."""
    return table_text([("index", "name", "color"), *named_codes()])


def _inside_skull(
    head: Head, scan: Array, warp: Warp, fields: Sequence[Image], probseg: Sequence[Image]
) -> Array:
    """`scan` is the first channel on a coarser grid."""
    grid, small = head.grid, head.grid.coarser(intracranial.STEP_MM)
    tissue = resize(probseg[GM].on(grid) + probseg[WM].on(grid), small.shape)
    if fields:
        scan = scan / fields[0].on(small, outside=None)
    scan = scan / np.average(scan, weights=tissue)
    if head.lesion:
        tissue += resize(head.lesion.mask_on(grid), small.shape)
    box = bounding_box(tissue > 0.1, small.spacing, intracranial.SHELL_MM)
    smoothed = smooth(warp.displacement, warp.grid.spacing, _SKULL_SMOOTHING_MM)
    places = Warp(warp.affine, smoothed, warp.grid).places(small.crop(box))
    share = intracranial.intracranial_share(
        load_head_atlas(), places, scan[box], tissue[box], small.spacing
    )
    # Transposed, which is the memory order of a NIfTI file.
    return resize(uncropped(share, box, small.shape).T, grid.shape[::-1]).T > 0.5
