"""Show a head to the network."""

import numpy as np

from ..core.grid import Grid, resample, resize
from ..core.volume import Array, Volume
from ..tissues.alternation import rough_fit
from .network import GRID

_FINE_MM = 1.4  # finer voxels are averaged into the network's, and coarser ones interpolated


def as_seen(image: Array, grid: Grid, affine: Array) -> Array:
    """A scan on the network's grid. `affine` leads from the template's world to the scan's."""
    posed = GRID.moved(affine)
    if min(grid.spacing) > _FINE_MM:
        return resample(image, grid, posed)
    coarse = grid.coarser(1.0) if min(grid.spacing) < 0.8 else grid
    return resize(resample(resize(image, coarse.shape), coarse, posed.subdivided(2)), GRID.shape)


def unshaded(seen: Array, tissues: Array, brain: Array, nuclei: Array) -> Array:
    """With the brighter of GM and WM near 1. The others are the template's maps on `GRID`."""
    volume = Volume(seen[None], brain & (seen > 0), GRID.spacing, tissues, nuclei=nuclei)
    field, mixture = rough_fit(volume)
    return seen / (field * np.float32(mixture.means[:2].max()))
