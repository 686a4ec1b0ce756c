"""Tell the body from the air, in an image of any contrast, size or part."""

import numpy as np

from ..core.grid import Grid, resize, smooth
from ..core.morphology import close, dilate, erode
from ..core.parts import fill_holes, large_parts
from ..core.volume import Array, Spacing, UnusableImageError
from ..preparation.repair import bright_level

_STEPS = 128  # working voxels along the longest side of the image
_AIR_PERCENTILE, _OVER_AIR = 5, 2.0
# Of the bright level. Ghosts are fainter than the first. The second holds where there is no air.
_THRESHOLDS = (0.06, 0.2)
_SMALLEST_PART = 0.02  # of the largest; a second leg or a finger stays, and specks go
_SCALP_MM = 13.0  # from the blurred skin to the brain of an adult


def foreground(image: Array, spacing: Spacing) -> Array:
    """All that is clearly brighter than the air, with the holes in it.

    The threshold is low, so that it keeps dark tissue far from a coil.
    """
    grid = Grid.of(image.shape, spacing)
    small = grid.coarser(max(np.multiply(image.shape, spacing)) / _STEPS)
    step = sorted(small.spacing)[1]
    blurred = smooth(resize(image, small.shape), small.spacing, step / 2)
    if not (bright := bright_level(blurred)):
        raise UnusableImageError("it has no positive voxels; give a magnitude image")
    air = np.percentile(blurred[blurred > 0], _AIR_PERCENTILE)
    body = blurred > np.clip(_OVER_AIR * air / bright, *_THRESHOLDS) * bright
    opened = dilate(erode(body, small.spacing, step), small.spacing, step)
    body = fill_holes(large_parts(opened if opened.any() else body, _SMALLEST_PART))
    return resize(body, image.shape) > 0.5


def without_scalp(image: Array, spacing: Spacing) -> Array:
    """A whole head with its outer layer blanked. The closing bridges the dark skull and sinuses."""
    head = fill_holes(close(foreground(image, spacing), spacing, _SCALP_MM))
    return image * erode(head, spacing, _SCALP_MM)
