"""Divide the cerebral cortex into parcels, and measure their volume, area and thickness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algorithms.anatomy.labels import having, named_codes
from ..algorithms.core.layout import contiguous, copy_into
from ..algorithms.core.threads import in_parallel, together
from ..algorithms.core.volume import Array, bounding_box
from ..algorithms.cortex.parcels import CODES, COLOURS, LOBE_PARCELS, NAMES, SIDE_PARCELS
from ..algorithms.cortex.regional import ParcelSums, Region
from ..algorithms.cortex.ribbon import CORTEX_CODES
from ..algorithms.cortex.sheet import find_sheet
from ..algorithms.registration.nonrigid import Warp
from .atlases.parcel_atlas import load_parcel_atlas
from .atlases.templates import load_atlas
from .files.tables import table_text
from .images.image import Image, uncropped

COLUMNS = ("index", "name", "volume_ml", "area_mm2", "thickness_mm", "reason")
_MARGIN_MM = 4  # around the cerebrum, so that a column ends before the array does
_STEP_MM = 1 / 128  # the map is rounded to this, so that it compresses


@dataclass(frozen=True)
class CorticalMeasures:
    """aparcaseg: the structures, with the cortex in parcels.
    thickness: in mm within the ribbon, unless it cannot be measured in this scan.
    rows: with the keys of `COLUMNS`, for each parcel and then for each lobe.
    metrics: the mean thickness and its sides. unmeasured: the reason for each that is None.
    """

    aparcaseg: Image
    thickness: Image | None
    rows: list[dict[str, str | float | None]]
    metrics: dict[str, float | None]
    unmeasured: dict[str, str]


def measure_cortex(
    corrected: Image,
    probseg: Sequence[Image],
    aseg: Image,
    warp: Warp,
    lesion: Image | None = None,
    retyped: Image | None = None,
) -> CorticalMeasures:
    """From the first channel's results, and the warp onto the head atlas.

    retyped: the voxels whose tissue was edited, and so is not to be read from the image.
    """
    whole, atlas = corrected.grid, load_parcel_atlas()
    cerebrum = having(aseg.labels, "cerebral_cortex", "cerebral_wm")
    box = bounding_box(cerebrum if cerebrum.any() else ~cerebrum, whole.spacing, _MARGIN_MM)
    grid, codes = whole.crop(box), contiguous(aseg.labels[box], aseg.labels.dtype.type)
    image, *fractions = in_parallel(lambda each: each.on(grid), (corrected, *probseg))
    image = np.where(np.isfinite(image), image, np.float32(0))
    left_out = lesion.mask_on(grid) if lesion else None
    masks = left_out, retyped.mask_on(grid) if retyped else None
    sheet = find_sheet(image, codes, fractions, grid, warp, atlas, load_atlas(None), *masks)

    def parcels() -> Image:
        values, parcel_codes = aseg.labels.astype(CODES.dtype), np.insert(CODES, 0, 0)
        copy_into(values[box], np.where(sheet.parcels > 0, parcel_codes[sheet.parcels], codes))
        return corrected.with_values(values)

    def rounded(mm: Array) -> Image:
        values = np.rint(mm / _STEP_MM) * _STEP_MM
        return corrected.with_values(uncropped(values, box, whole.shape))

    sums, aparcaseg, thickness = together(
        lambda: ParcelSums.of(sheet, codes > 0, left_out, grid, warp, atlas),
        parcels,
        lambda: None if sheet.thickness is None else rounded(sheet.thickness),
    )
    rows = [_row(int(CODES[n]), name, sums.region([n])) for n, name in enumerate(NAMES)]
    rows += [_row(None, name, sums.region(members)) for name, members in LOBE_PARCELS.items()]
    means = {"thickness_mm": sums.region(list(range(len(CODES))))}
    means |= {f"{side}_thickness_mm": sums.region(own) for side, own in SIDE_PARCELS.items()}
    return CorticalMeasures(
        aparcaseg,
        thickness,
        rows,
        {key: _rounded(region.thickness_mm, 4) for key, region in means.items()},
        {key: region.reason for key, region in means.items() if region.reason},
    )


def cortex_table(rows: Sequence[dict[str, str | float | None]]) -> str:
    return table_text([COLUMNS, *(row.values() for row in rows)])


def aparcaseg_table() -> str:
    """The TSV that names the codes of the structures and the parcels."""
    rows = (row for row in all_named_codes() if row[0] not in CORTEX_CODES)
    return table_text([("index", "name", "color"), *rows])


def all_named_codes() -> list[tuple[int, str, str]]:
    """Each code of `aseg` and of the parcels, with its name and colour."""
    return [*named_codes(), *zip(CODES.tolist(), NAMES, COLOURS, strict=True)]


def _row(code: int | None, name: str, region: Region) -> dict[str, str | float | None]:
    values = map(_rounded, (region.volume_ml, region.area_mm2, region.thickness_mm), (4, 1, 4))
    return dict(zip(COLUMNS, (code, name, *values, region.reason or None), strict=True))


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
