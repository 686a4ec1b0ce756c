"""The volume, area and mean thickness of any set of parcels, or the reason why there is none."""

from dataclasses import dataclass

import numpy as np

from ..core.grid import Grid, resample
from ..core.morphology import dilate
from ..core.volume import Array, bounding_box
from ..registration.nonrigid import Warp
from .parcels import CODES, PARCELS, ParcelAtlas
from .sheet import Sheet

_MOST_MISSING = 0.03  # of a region; as for the structures, about its error between two sessions
_OVERHANG_MM = 4.0  # how far the atlas's cortex may lie outside the mask of a whole brain
_LEAST_SEEN = 0.5  # of a region's area; the mean of less would not stand for it


@dataclass(frozen=True)
class Region:
    """`reason` says why a value is None."""

    volume_ml: float | None
    area_mm2: float | None = None
    thickness_mm: float | None = None
    reason: str = ""


@dataclass(frozen=True)
class ParcelSums:
    """Each array has an entry for each parcel, in the order of `CODES`.

    seen_mm2: the area whose thickness is known. weighted: its sum of area × thickness.
    expected: the parcel's size in the atlas; `cut` and `lesioned` are parts of it.
    """

    volume_ml: Array
    area_mm2: Array
    seen_mm2: Array
    weighted: Array
    expected: Array
    cut: Array
    lesioned: Array
    reason: str

    @classmethod
    def of(
        cls,
        sheet: Sheet,
        mask: Array,
        lesion: Array | None,
        grid: Grid,
        warp: Warp,
        atlas: ParcelAtlas,
    ) -> "ParcelSums":
        """`mask` holds the voxels that have a label."""
        counts = np.bincount(sheet.parcels[sheet.parcels > 0], minlength=len(CODES) + 1)[1:]
        sums = np.zeros((3, len(CODES)))
        if columns := sheet.columns:
            seen = columns.areas * np.isfinite(columns.thickness)
            parts = columns.areas, seen, seen * np.nan_to_num(columns.thickness)
            sums = np.array([np.bincount(columns.parcels, part, len(CODES)) for part in parts])
        area, seen, weighted = sums
        expected, cut, lesioned = _coverage(mask, lesion, grid, warp, atlas)
        volume = counts * grid.voxel_ml
        return cls(volume, area, seen, weighted, expected, cut, lesioned, sheet.reason)

    def region(self, parcels: list[int]) -> Region:
        """The thickness is the mean over the white surface's area."""
        volume, area, seen, weighted, expected, cut, lesioned = (
            float(values[parcels].sum()) for values in vars(self).values() if np.ndim(values)
        )
        if (share := cut / expected if expected else 1) > _MOST_MISSING:
            return Region(None, reason=f"the scan or its mask lacks {share:.0%} of it")
        if self.reason:
            return Region(volume, reason=self.reason)
        if (share := lesioned / expected) > _MOST_MISSING:
            return Region(volume, reason=f"{share:.0%} of it lies in the lesion mask")
        if seen <= _LEAST_SEEN * area:
            return Region(volume, reason="most of it shows no ribbon")
        return Region(volume, area, weighted / seen)


def _coverage(
    mask: Array, lesion: Array | None, grid: Grid, warp: Warp, atlas: ParcelAtlas
) -> list[Array]:
    """How many points of the warp's grid each parcel has: in all, off the scan, in the lesion."""
    places, ours = warp.grid.points() + warp.displacement, warp.grid.moved(warp.affine)
    rows, away_mm = atlas.at(places)
    inside = away_mm == 0
    parcels = rows[inside] + len(PARCELS) * (places[0][inside] >= 0)
    mask = mask if lesion is None else mask | lesion
    # Blank planes that pad a slab are no part of the scan.
    box = bounding_box(mask, grid.spacing)
    near = dilate(mask, grid.spacing, _OVERHANG_MM)[box]
    cut = resample(near, grid.crop(box), ours)[inside] < 0.5
    lesioned = np.zeros_like(cut) if lesion is None else resample(lesion, grid, ours)[inside] > 0.5
    parts = np.ones_like(cut), cut & ~lesioned, lesioned
    return [np.bincount(parcels, part, len(CODES)) for part in parts]
