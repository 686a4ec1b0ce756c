"""Put the ventricles' border halfway between their fluid and the tissue that lies behind it.

A voxel that is half fluid and half WM is as bright as GM, as the plexus and as the thin septum.
Its own brightness cannot tell these apart, but its neighbours' can.
"""

from itertools import product

import numpy as np

from ..core.grid import smooth
from ..core.volume import Array, Spacing

_REACH_MM = 1.0  # of a voxel's neighbourhood, which is at least one voxel wide
_WALL = (0.05, 0.9)  # the shares of ventricle around a voxel between which it lies at the wall
# The border moves outwards with that share, from this much of it on, which keeps the plexus in.
_ENCLOSURE, _OPEN = 0.3, 1 / 3
_LEEWAY = 0.1  # by which a wall may be nearer to WM than the atlas expects
_SOFTNESS = 0.06


def with_walls_settled(
    ventricles: Array, solidity: Array, expected: Array, spacing: Spacing
) -> Array:
    """The probability of a ventricle, from a first one.

    solidity: the image, with fluid at 0 and WM at 1. expected: that of the atlas's wall.
    """
    reach_mm = max(_REACH_MM, min(spacing))
    around = smooth(ventricles, spacing, reach_mm)
    wall = np.nonzero((around > _WALL[0]) & (around < _WALL[1]))
    steps = [round(reach_mm / size) for size in spacing]
    neighbours = (
        np.ravel_multi_index(np.add(wall, np.c_[list(offset)]), solidity.shape, "clip")
        for offset in product(*((-step, 0, step) for step in steps))
    )
    behind = np.max([solidity.take(places) for places in neighbours], 0)
    # Or the WM beyond a thin horn would be taken for the wall of the hippocampus.
    behind = np.minimum(behind, np.minimum(expected[wall] + _LEEWAY, 1))
    border = behind / 2 + _ENCLOSURE * (around[wall] - _OPEN)
    settled = ventricles.copy()
    settled[wall] = (1 + np.tanh((border - solidity[wall]) / _SOFTNESS)) / 2
    return settled
