"""Turn sampled slices into the layers of a picture, each a data URI."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from ...algorithms.core.ranks import percentile
from ...algorithms.core.volume import Array

# Blue against orange survives every common form of colour blindness.
BLUE, ORANGE, YELLOW = "#0a64f0", "#ff9412", "#ffe14a"
_DIVERGING = ("#123f7a", "#3f8ac4", "#a9d0e6", "#f4f3ef", "#fbcb8b", "#e5821e", "#8a3c06")
_FIELD_BANDS = 21
# The least limit keeps a flat field looking flat.
_FIELD_LIMITS = (1.1, 1.2, 1.3, 1.5, 2.0, 3.0, 5.0)
GROWTH_PERCENT = (3, 6, 12)  # where each stronger colour starts


def white_point(values: Array, brain: Array) -> float:
    """The intensity to draw as white, with room above the brightest tissue."""
    top = float(percentile(values[brain], 99)) if brain.any() else 0.0
    return 1.15 * top if top > 0 else 1.0


def grey(values: Array, white: float) -> str:
    return jpeg(np.clip(values / np.float32(white) * 255 + 0.5, 0, 255).astype(np.uint8))


def jpeg(pixels: Array, quality: int = 85, **options: Any) -> str:
    return _uri(Image.fromarray(pixels), "jpeg", quality=quality, **options)


def border(region: Array) -> Array:
    """The pixels on either side of a region's edge."""
    found = np.zeros_like(region)
    rows, columns = region[1:] != region[:-1], region[:, 1:] != region[:, :-1]
    found[1:] |= rows
    found[:-1] |= rows
    found[:, 1:] |= columns
    found[:, :-1] |= columns
    return found


def outlines(regions: Sequence[tuple[Array, str]]) -> str:
    """The borders of (region, colour) pairs, two pixels wide; later ones lie on top."""
    indices = np.zeros(regions[0][0].shape, np.uint8)
    for index, (region, _) in enumerate(regions, 1):
        indices[border(region)] = index
    return patches(indices, [colour for _, colour in regions])


def patches(indices: Array, colours: Sequence[str], opacity: float = 1) -> str:
    """Index 0 is clear, and index k has the k-th colour."""
    image = Image.fromarray(indices.astype(np.uint8, copy=False))
    image.putpalette([0, 0, 0, *(level for c in colours for level in ImageColor.getrgb(c))])
    alphas = bytes([0, *[round(255 * opacity)] * len(colours)])
    return _uri(image, "png", transparency=alphas, compress_level=4)


def field_bar(field: Array) -> dict[str, Any]:
    """The colour bar for a field's values. Halving and doubling are equally strong."""
    reach = percentile(np.abs(np.log(np.maximum(field, 1e-6))), 99)
    limit = np.log(next((x for x in _FIELD_LIMITS if np.log(x) >= reach), _FIELD_LIMITS[-1]))
    percent = 100 * np.expm1(np.linspace(-limit, limit, 5))
    return {"colours": gradient(_DIVERGING, _FIELD_BANDS), "percent": percent.tolist()}


def gradient(colours: Sequence[str], count: int) -> list[str]:
    """So many even steps through the colours."""
    anchors = np.array([ImageColor.getrgb(colour) for colour in colours])
    at = np.linspace(0, len(anchors) - 1, count)
    levels = np.array([np.interp(at, range(len(anchors)), part) for part in anchors.T], np.uint8)
    return ["#" + bytes(rgb).hex() for rgb in levels.T]


def photograph(rgb: Array, zoom: int) -> str:
    image = Image.fromarray(rgb.astype(np.uint8))
    image = image.resize((zoom * image.width, zoom * image.height), Image.Resampling.BICUBIC)
    return _uri(image, "jpeg", quality=80)


def growth_map(percent: Array) -> str:
    """Blue where the brain shrank, orange where it grew, and clear between."""
    strength = np.digitize(np.abs(percent), GROWTH_PERCENT)
    indices = strength + len(GROWTH_PERCENT) * ((percent > 0) & (strength > 0))
    return patches(indices, (*_DIVERGING[2::-1], *_DIVERGING[4:]), opacity=0.6)


def _uri(image: Image.Image, kind: str, **options: Any) -> str:
    file = io.BytesIO()
    image.save(file, kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
