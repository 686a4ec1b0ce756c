"""The picture of a labelled brain that a notebook shows."""

from io import BytesIO

import numpy as np
import PIL.Image
from PIL import ImageColor, ImageDraw

from ..algorithms.anatomy.labels import COLOURED
from ..interfaces.report.layers import white_point
from ..interfaces.report.mosaic import Mosaic
from ..stages.images.headers import Source
from ..stages.images.image import Image

_OPACITY = 0.45
_LINE = 18  # pixels for each line of text


def picture(image: Source, brain: Source, structures: Source, flags: list[str]) -> bytes:
    """A PNG of the structures over the corrected image, on the report's slices, and any flags."""
    corrected, mask, aseg = map(Image.open, (image, brain, structures))
    grid = corrected.grid
    mosaic = Mosaic.around(grid.world(np.argwhere(mask.compact)[::7]))
    values, codes = mosaic.sample(corrected.data, grid), mosaic.sample_labels(aseg.labels, grid)
    grey = np.clip(values / white_point(values, codes > 0), 0, 1) * 255
    colours = np.repeat(grey[..., None], 3, -1)
    for label in COLOURED:
        where = np.isin(codes, label.codes)
        colours[where] += _OPACITY * (ImageColor.getrgb(label.colour) - colours[where])

    page = PIL.Image.fromarray(
        np.pad(colours.astype(np.uint8), [(0, _LINE * len(flags)), (0, 0), (0, 0)])
    )
    pen = ImageDraw.Draw(page)
    for tile in mosaic.layout()["tiles"]:
        left, top, _, height = tile["box"]
        pen.text((left + 4, top + height / 2), tile["sides"][0], "white")
    for line, stored in enumerate(flags):
        pen.text((4, mosaic.height + line * _LINE), f"Flag: {stored}", "orange", font_size=14)
    page.save(file := BytesIO(), "png")
    return file.getvalue()
