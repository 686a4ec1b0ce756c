"""Carry a scan's results onto a template's grid, and a template's regions onto the scan.

A warp is named for the way that it carries images, so `to_template` maps points to the scan.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..algorithms.core.grid import resize
from ..algorithms.core.volume import GM, TISSUES, WM, Array
from ..algorithms.cortex.filling import filled
from ..algorithms.measures import morphometry
from ..algorithms.registration.nonrigid import Warp
from .atlases.parcellations import Parcellation
from .files.tables import table_text
from .images.image import Image

_LEAST_SEEN = 0.98  # of a region; with less in the scan, its volume would mislead
_LEAST_TISSUE = 0.49  # of a voxel in the mask, which has less only in a lesion that was given


def carry(
    template: Image,
    to_template: Warp,
    corrected: Image,
    mask: Image,
    probseg: Sequence[Image],
    aseg: Image | None = None,
    wmh: Image | None = None,
    aparcaseg: Image | None = None,
    thickness: Image | None = None,
) -> Iterator[tuple[str, Image]]:
    """Each named result on the template's grid, in turn, so that the caller need not hold all.

    Structures and parcels take the code of the nearest voxel. All else is interpolated linearly,
    once, and the thickness among the ribbon's voxels alone.
    """
    warp = to_template.at(template.grid)

    def carried(image: Image) -> Array:
        return morphometry.sampled(image.data, image.grid, warp)

    yield "preproc", template.with_values(carried(corrected))
    yield "mask", template.with_values(inside := carried(mask) >= 0.5)
    fractions = np.stack([carried(image) for image in probseg])
    labelled = inside & ((total := fractions.sum(0)) > _LEAST_TISSUE)
    fractions *= labelled / np.maximum(total, _LEAST_TISSUE)
    yield "dseg", template.with_values(((fractions.argmax(0) + 1) * labelled).astype(np.uint8))
    yield from zip(TISSUES, map(template.with_values, fractions), strict=True)
    for name, image in (("aseg", aseg), ("aparcaseg", aparcaseg)):
        if image:
            codes = morphometry.nearest_labels(image.labels, image.grid, warp)
            yield name, template.with_values(codes * labelled)
    if wmh:
        yield "wmh", template.with_values(carried(wmh) * labelled)
    if thickness:
        share = morphometry.sampled(thickness.data > 0, thickness.grid, warp)
        mm = carried(thickness) / np.maximum(share, 0.5)
        yield "thickness", template.with_values(mm * (labelled & (share >= 0.5)))


def modulate(template: Image, to_template: Warp, probseg: Sequence[Image]) -> Iterator[Image]:
    """Each fraction times the Jacobian.

    They are sampled finely and then averaged, so that coarse voxels keep all of their tissue.
    """
    fine = morphometry.subdivided(template.grid)
    warp = to_template.at(fine)
    jacobian = morphometry.source_ml(warp) / np.float32(fine.voxel_ml)
    for image in probseg:
        values = morphometry.sampled(image.data, image.grid, warp) * jacobian
        yield template.with_values(resize(values, template.grid.shape))


def regional_volumes(
    probseg: Sequence[Image],
    atlas: Parcellation,
    to_template: Warp,
    from_template: Warp,
    aseg: Image | None = None,
) -> str:
    """A TSV of each region's GM and WM in ml; n/a if the scan cuts it off or the atlas lacks it.

    Given the `aseg`, all GM of the cerebral cortex is shared out among the cortical regions.
    """
    view = morphometry.covered(np.sum([image.data for image in probseg], 0), probseg[0].grid)
    fractions = np.stack([probseg[tissue].on(view) for tissue in (GM, WM)])
    count, warp = len(atlas.names) + 1, from_template.at(morphometry.subdivided(view))
    regions = morphometry.nearest_labels(atlas.regions, atlas.grid, warp)
    volumes = np.zeros((len(fractions), count))
    if aseg:
        native = morphometry.nearest_labels(atlas.regions, atlas.grid, from_template.at(view))
        cortex = filled(native, aseg.on(view).astype(np.uint8), fractions[WM], view.spacing)
        inside = cortex > 0
        volumes[GM] = np.bincount(cortex[inside], fractions[GM][inside], count) * view.voxel_ml
        fractions[GM][inside] = 0
    volumes += morphometry.regional_ml(fractions, regions, view, count)
    seen = morphometry.shares_within(view, atlas.regions, atlas.grid, to_template, count)
    volumes = np.where(seen >= _LEAST_SEEN, volumes, np.nan).T[1:].tolist()
    rows = [
        (*region, *(None if np.isnan(ml) else f"{ml:.4f}" for ml in pair))
        for region, pair in zip(atlas.names.items(), volumes, strict=True)
    ]
    return table_text([("index", "name", "gm_ml", "wm_ml"), *rows])
