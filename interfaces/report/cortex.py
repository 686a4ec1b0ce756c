"""The pictures of the cortex from the side, and the rows of its table."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import ImageColor

from ...algorithms.anatomy.labels import LABELS
from ...algorithms.core.layout import contiguous
from ...algorithms.core.threads import in_parallel
from ...algorithms.core.volume import Array, bounding_box
from ...algorithms.cortex.parcels import CODES, COLOURS, HEMISPHERES, LOBES, PARCELS
from ...algorithms.cortex.ribbon import INTERIOR
from ...algorithms.cortex.views import side_views
from ...stages.files.tables import MISSING
from ...stages.files.text_files import read_table
from ...stages.images.image import Image
from . import layers
from .stored import Section

# Viridis, which rises in lightness, and so reads without colour vision too.
_SCALE = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")
_RANGE_MM, _BANDS = (1.5, 4.0), 25
_BARE = "#a8a8a8"  # where there is no cortex, as on the medial wall
_MARGIN_MM, _ZOOM = 4, 2
_MEASURES = ("thickness_mm", "volume_ml", "area_mm2")


def parcel_numbers(codes: Array) -> Array:
    """1 + the row in `CODES` for the voxels of a parcel, and 0 for all others."""
    numbers = np.zeros(CODES.max() + 1, np.uint8)
    numbers[CODES] = range(1, len(CODES) + 1)
    return numbers.take(codes.astype(CODES.dtype, copy=False), mode="clip")


def thickness_bands(mm: Array) -> Array:
    """1 + the place in `thickness_colours()`, and 0 where there is no thickness."""
    low, high = _RANGE_MM
    bands = np.clip((mm - low) * (_BANDS / (high - low)), 0, _BANDS - 1).astype(np.uint8)
    return (bands + np.uint8(1)) * (mm > 0)


def thickness_colours() -> list[str]:
    return layers.gradient(_SCALE, _BANDS)


def cortex_section(aparcaseg: Image, thickness: Image | None, table: str) -> dict[str, Any]:
    """The views of the left hemisphere and then the right, and each region's measures by name."""
    codes, spacing = aparcaseg.data, aparcaseg.grid.spacing
    cortex = codes >= CODES.min()
    box = bounding_box(cortex if cortex.any() else ~cortex, spacing, _MARGIN_MM)
    # The nearest voxel to each point of a 1 mm grid.
    steps = (np.arange(b.start + 0.5 / s, b.stop, 1 / s) for b, s in zip(box, spacing, strict=True))
    taken = [step.astype(int) for step in steps]

    def nearest(values: Array) -> Array:
        values = values.T  # to walk through memory in the file's order
        for axis, at in enumerate(taken[::-1]):
            values = values.take(at, axis)
        return values.T

    codes = contiguous(nearest(codes), CODES.dtype.type)
    paints = {"parcels": (parcel_numbers(codes), list(COLOURS))}
    if thickness:
        bands = contiguous(thickness_bands(nearest(thickness.data)), np.uint8)
        paints["thickness"] = bands, thickness_colours()

    def hemisphere(side: int) -> list[tuple[Array, list[Array]]]:
        inner = [
            x.codes[side] for x in LABELS if x.name in (*INTERIOR, "cerebral_wm") and x.codes[1:]
        ]
        own = (codes > 1000 * (side + 1)) & (codes < 1000 * (side + 2))
        core = np.logical_or.reduce([codes == code for code in inner])
        half = bounding_box(own | core if core.any() else ~core, (1, 1, 1), _MARGIN_MM)[0]
        views = side_views(core[half], [(numbers * own)[half] for numbers, _ in paints.values()])
        return [(view.light, view.values) for view in views]

    views = [view for pair in in_parallel(hemisphere, range(len(HEMISPHERES))) for view in pair]
    light, pictures = np.hstack([light for light, _ in views]), {}
    for index, (name, (_, colours)) in enumerate(paints.items()):
        palette = np.array([ImageColor.getrgb(colour) for colour in (_BARE, *colours)])
        painted = palette[np.hstack([values[index] for _, values in views])]
        pictures[name] = layers.photograph(painted * light[..., None], _ZOOM)
    return {
        "views": pictures,
        "bar": {"colours": thickness_colours(), "mm": np.linspace(*_RANGE_MM, 6).tolist()},
        "regions": {row["name"]: _measures(row) for row in read_table(Path(table))},
    }


def _measures(row: dict[str, str]) -> dict[str, Any]:
    known = {key: text for key, text in row.items() if text not in ("", MISSING)}
    numbers = {key: float(known[key]) if key in known else None for key in _MEASURES}
    return numbers | {"reason": known.get("reason", "")}


def cortex_rows(scan: Section) -> dict[str, list[dict[str, Any]]]:
    """Each lobe's and parcel's name, colour, sides and codes, and why any lacks a value."""
    regions, common = scan["cortex"]["regions"], scan["unmeasured"].get("thickness_mm")

    def row(kind: str, name: str, colour: str = "") -> dict[str, Any]:
        sides = [regions[f"{kind}-{side}-{name}"] for side in HEMISPHERES]
        reasons = zip(("left", "right"), (side["reason"] for side in sides), strict=True)
        gaps = "; ".join(f"{side}: {why}" for side, why in reasons if why not in ("", common))
        numbers = [p.number for p in PARCELS if name == (p.lobe if kind == "lobe" else p.name)]
        codes = [[side + number for number in numbers] for side in HEMISPHERES.values()]
        return {"name": name, "colour": colour, "sides": sides, "codes": codes, "gaps": gaps}

    ordered = sorted(PARCELS, key=lambda parcel: LOBES.index(parcel.lobe))
    return {
        "lobes": [row("lobe", lobe) for lobe in LOBES],
        "parcels": [row("ctx", parcel.name, parcel.colour) for parcel in ordered],
    }
