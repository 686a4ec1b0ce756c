"""The one image from which a 4-D series gets its field."""

import numpy as np

from ..core.volume import Array
from .repair import thinned

# Of the brightest volume. Diffusion weighting of b = 300 s/mm² already takes more from a brain.
_AS_BRIGHT = 0.8
_MOST_VOLUMES = 32  # more would not make the field any better


def typical_volume(series: Array) -> Array:
    """The mean of the bright volumes of an (X, Y, Z, T) series, in which NaN counts as 0.

    Those are the unweighted images of a diffusion series, the first echoes of several, and all
    volumes of a BOLD run. They have the least noise, and no contrast that depends on direction.
    """
    levels = np.array([_signal(thinned(volume)).mean() for volume in np.moveaxis(series, 3, 0)])
    bright = np.flatnonzero(levels >= _AS_BRIGHT * levels.max())
    chosen = bright[:: -(-len(bright) // _MOST_VOLUMES)]
    total = sum((_signal(series[..., index]) for index in chosen), np.zeros((), np.float32))
    return total / np.float32(len(chosen))


def _signal(volume: Array) -> Array:
    return np.nan_to_num(volume.astype(np.float32), posinf=0).clip(0)
