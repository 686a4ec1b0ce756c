"""The one table of the cortex's parcels and lobes, and the atlas that places them.

They are those of the Desikan-Killiany-Tourville protocol (Klein and Tourville 2012). Arrays number
the parcels by their row here, and those of the right hemisphere follow those of the left.
"""

from dataclasses import dataclass

import numpy as np

from ..core.grid import Grid
from ..core.volume import Array


@dataclass(frozen=True)
class Parcel:
    """number, name, colour: FreeSurfer's. Its code is the number plus that of its hemisphere."""

    number: int
    name: str
    lobe: str
    colour: str


PARCELS = (
    Parcel(2, "caudalanteriorcingulate", "cingulate", "#7d64a0"),
    Parcel(3, "caudalmiddlefrontal", "frontal", "#641900"),
    Parcel(5, "cuneus", "occipital", "#dc1464"),
    Parcel(6, "entorhinal", "temporal", "#dc140a"),
    Parcel(7, "fusiform", "temporal", "#b4dc8c"),
    Parcel(8, "inferiorparietal", "parietal", "#dc3cdc"),
    Parcel(9, "inferiortemporal", "temporal", "#b42878"),
    Parcel(10, "isthmuscingulate", "cingulate", "#8c148c"),
    Parcel(11, "lateraloccipital", "occipital", "#141e8c"),
    Parcel(12, "lateralorbitofrontal", "frontal", "#234b32"),
    Parcel(13, "lingual", "occipital", "#e18c8c"),
    Parcel(14, "medialorbitofrontal", "frontal", "#c8234b"),
    Parcel(15, "middletemporal", "temporal", "#a06432"),
    Parcel(16, "parahippocampal", "temporal", "#14dc3c"),
    Parcel(17, "paracentral", "frontal", "#3cdc3c"),
    Parcel(18, "parsopercularis", "frontal", "#dcb48c"),
    Parcel(19, "parsorbitalis", "frontal", "#146432"),
    Parcel(20, "parstriangularis", "frontal", "#dc3c14"),
    Parcel(21, "pericalcarine", "occipital", "#78643c"),
    Parcel(22, "postcentral", "parietal", "#dc1414"),
    Parcel(23, "posteriorcingulate", "cingulate", "#dcb4dc"),
    Parcel(24, "precentral", "frontal", "#3c14dc"),
    Parcel(25, "precuneus", "parietal", "#a08cb4"),
    Parcel(26, "rostralanteriorcingulate", "cingulate", "#50148c"),
    Parcel(27, "rostralmiddlefrontal", "frontal", "#4b327d"),
    Parcel(28, "superiorfrontal", "frontal", "#14dca0"),
    Parcel(29, "superiorparietal", "parietal", "#14b48c"),
    Parcel(30, "superiortemporal", "temporal", "#8cdcdc"),
    Parcel(31, "supramarginal", "parietal", "#50a014"),
    Parcel(34, "transversetemporal", "temporal", "#9696c8"),
    Parcel(35, "insula", "insula", "#ffc020"),
)
LOBES = ("frontal", "parietal", "temporal", "occipital", "cingulate", "insula")
HEMISPHERES = {"lh": 1000, "rh": 2000}
CODES = np.array([side + p.number for side in HEMISPHERES.values() for p in PARCELS], np.uint16)
NAMES = tuple(f"ctx-{side}-{parcel.name}" for side in HEMISPHERES for parcel in PARCELS)
COLOURS = tuple(parcel.colour for _ in HEMISPHERES for parcel in PARCELS)
# What is measured, and the parcels that it is made of.
LOBE_PARCELS = {
    f"lobe-{side}-{lobe}": [n + h * len(PARCELS) for n, p in enumerate(PARCELS) if p.lobe == lobe]
    for h, side in enumerate(HEMISPHERES)
    for lobe in LOBES
}
SIDE_PARCELS = {"left": list(range(len(PARCELS))), "right": list(range(len(PARCELS), len(CODES)))}


@dataclass(frozen=True)
class ParcelAtlas:
    """The right half of the symmetric template. The first plane of `grid` is the midline.

    nearest: uint8 row of the parcel that is nearest to each voxel.
    away_mm: uint8 distance to that parcel, rounded up, so 0 inside it.
    """

    grid: Grid
    nearest: Array
    away_mm: Array

    def at(self, places: Array) -> tuple[Array, Array]:
        """`nearest` and `away_mm` at (3, ...) positions in the template's world."""
        mirrored, flat = (np.abs(places[0]), *places[1:]), np.zeros(places.shape[1:], np.int32)
        origin, step = self.grid.affine[:3, 3].tolist(), self.grid.spacing[0]
        for mm, first, size in zip(mirrored, origin, self.grid.shape, strict=True):
            flat = flat * size + np.clip(((mm - first) / step + 0.5).astype(np.int32), 0, size - 1)
        return self.nearest.take(flat), self.away_mm.take(flat)
