"""The one image from which a 4-D series gets its field."""

import numpy as np

from ..core.volume import Array


def typical_volume(series: Array) -> Array:
    """The float32 mean of an (X, Y, Z, T) series, in which what is not finite counts as 0."""
    total = np.zeros_like(series[..., 0], np.float32)
    for volume in np.moveaxis(series, -1, 0):
        total += np.nan_to_num(volume, posinf=0, neginf=0)
    return total / np.float32(series.shape[-1])
