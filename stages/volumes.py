"""Find the inside of the skull, and measure it, the structures and the WM lesions."""

from dataclasses import dataclass

import numpy as np

from ..algorithms.anatomy.labels import having, named_codes
from ..algorithms.core.grid import resize
from ..algorithms.core.parts import fill_holes, largest_part
from ..algorithms.core.threads import together
from ..algorithms.core.volume import Array, bounding_box
from ..algorithms.measures.volumes import cut_off, lesion_load, structure_volumes
from ..algorithms.preparation.surroundings import Surroundings
from .atlases.head_atlas import load_head_atlas
from .brain import Brain
from .files.tables import table_text
from .images.image import Image, uncropped
from .images.priors import AtlasPriors
from .quality.flags import flag

_STEP_MM = 3.0  # enough to tell what a scan lacks
_LOOSE = 0.03  # of the skull's inside; ordinary masks have up to 0.018 beyond it


@dataclass(frozen=True)
class Volumes:
    """ml: under the metrics' keys. unmeasured: the reason for each that is None.
    icv_mask: the inside of the skull, unless the scan came without one.
    """

    ml: dict[str, float | None]
    unmeasured: dict[str, str]
    icv_mask: Image | None
    flags: list[str]


def measure_volumes(
    brain: Brain, priors: AtlasPriors, aseg: Image, wmh: Image, cavity: Image
) -> Volumes:
    """From a `Labelling`. The volume of whatever the scan or the mask cuts off is withheld."""
    head, warp, grid = brain.head, priors.warp, brain.head.grid
    assert warp is not None
    small, atlas = grid.coarser(_STEP_MM), load_head_atlas()
    scan, mask, atlas_brain = together(
        lambda: resize(head.image.intensities(copy=False), small.shape),
        brain.inside,
        lambda: priors.on(small, "brain")[0] > 0.5,
    )
    skull = Surroundings.of(scan, atlas_brain, small.spacing).skull
    (inside, flags), missing, volumes, (lesions, count) = together(
        lambda: _inside_skull(brain, cavity, mask, aseg) if skull else (mask, []),
        lambda: cut_off(atlas, warp, scan, resize(mask, small.shape), small, skull=skull),
        lambda: structure_volumes(aseg.labels.T, grid.voxel_ml),
        lambda: lesion_load(wmh.data, aseg.labels, grid),
    )
    reasons = {f"{n}_ml": "the {} lacks {:.0%} of it".format(*why) for n, why in missing.items()}
    volumes |= lesions | {"icv": np.count_nonzero(inside) * grid.voxel_ml if skull else 0}
    found = {f"{name}_ml": round(float(ml), 4) for name, ml in volumes.items()}
    found["wmh_count"] = count
    if not skull:
        reasons["icv_ml"] = "the scan came without its skull"
    if why := reasons.get("wmh_ml"):
        reasons |= {key: why for key in found if key.startswith("wmh_")}
    return Volumes(
        {key: None if key in reasons else value for key, value in found.items()},
        reasons,
        head.image.with_values(inside) if skull else None,
        flags,
    )


def aseg_table() -> str:
    """The TSV that names the structures' codes."""
    return table_text([("index", "name", "color"), *named_codes()])


def _inside_skull(brain: Brain, cavity: Image, mask: Array, aseg: Image) -> tuple[Array, list[str]]:
    """The cavity and the mask. Of a loose mask, what passes for CSF is skull, scalp or air."""
    grid, flags = brain.head.grid, []
    box = bounding_box(cavity.data > 0.1, cavity.grid.spacing)
    box = grid.box_around(cavity.grid.crop(box))
    inside = uncropped(cavity.on(grid.crop(box)) > 0.5, box, grid.shape)
    beyond = mask & ~inside & having(aseg.labels, "outer_csf")
    excess = np.count_nonzero(beyond & (brain.head.image.data > 0))
    if excess > _LOOSE * np.count_nonzero(inside):
        mask, flags = mask & ~beyond, [flag("loose_mask", f"by {excess * grid.voxel_ml:.0f} ml")]
    box = bounding_box(inside | mask, grid.spacing, 2)
    # Transposed, to walk through memory in the file's order.
    whole = fill_holes(largest_part((inside[box] | mask[box]).T)).T | mask[box]
    return uncropped(whole, box, grid.shape), flags
