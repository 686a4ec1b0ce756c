"""The file of the cortex's parcels, which `make parcels` builds."""

from functools import cache
from pathlib import Path

import numpy as np

from ...algorithms.core.grid import Grid
from ...algorithms.cortex.parcels import PARCELS, ParcelAtlas

_PATH = Path(__file__).with_name("assets") / "parcels.npz"
_NAMES = [parcel.name for parcel in PARCELS]


@cache
def load_parcel_atlas() -> ParcelAtlas:
    with np.load(_PATH) as stored:
        if list(stored["names"]) != _NAMES:
            raise RuntimeError(
                "the parcels have changed since their atlas was built: `make parcels`"
            )
        nearest = stored["nearest"]
        return ParcelAtlas(Grid(nearest.shape, stored["affine"]), nearest, stored["away_mm"])


def write_parcel_atlas(atlas: ParcelAtlas) -> None:
    np.savez_compressed(
        _PATH, names=_NAMES, affine=atlas.grid.affine, nearest=atlas.nearest, away_mm=atlas.away_mm
    )
