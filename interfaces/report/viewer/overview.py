"""The fixed picture of a scan's labels that is printed, and the gallery's thumbnail of it."""

from collections.abc import Sequence

import numpy as np
from PIL import ImageColor

from ....algorithms.core.volume import Array
from .. import layers
from ..mosaic import Mosaic

_OPACITY = 0.45
_THUMBNAIL_TILES = (2, 7, 11)  # of the nuclei, the hippocampi and the left hemisphere


def overview(
    grey: Array, labels: Array, colours: Sequence[str], lines: Sequence[tuple[Array, str]]
) -> Array:
    """RGB pixels. `grey` is from 0 to 1, `labels` index `colours`, and `lines` surround regions."""
    palette = np.array([ImageColor.getrgb(colour or "#000") for colour in colours])[:, None]
    opacity = _OPACITY * np.array(list(map(bool, colours)))[:, None, None]
    blends = ((1 - opacity) * np.arange(256)[:, None] + opacity * palette).astype(np.uint8)
    levels = np.clip(255 * grey, 0, 255).astype(np.uint8)
    picture = blends.reshape(-1, 3).take(256 * labels.astype(int) + levels, 0)
    for region, colour in lines:
        picture[layers.border(region) & region] = ImageColor.getrgb(colour)
    return picture


def thumbnail(picture: Array, mosaic: Mosaic) -> Array:
    tiles = [mosaic.tiles[index] for index in _THUMBNAIL_TILES]
    height, parts = max(tile.height for tile in tiles), []
    for tile in tiles:
        part = picture[tile.top : tile.top + tile.height, tile.left : tile.left + tile.width]
        above = (height - tile.height) // 2
        parts.append(np.pad(part, [(above, height - tile.height - above), (0, 0), (0, 0)]))
    return np.hstack(parts)
