"""Give each point of the white surface the parcel that the cortex above and around it votes for.

A warp matches gyri only roughly, so the atlas's borders cut across the ribbon and spill over
sulci. Each voxel's vote is therefore cast at the foot of its column, and spread from there.
The feet of a sulcus's two banks lie far apart, so a parcel hardly reaches across.
"""

import numpy as np

from ..core.grid import smooth
from ..core.kernels import kernel
from ..core.threads import over_slabs
from ..core.vectors import LANES, filled, load, store
from ..core.volume import Array

_CELL_MM = 3.0
_SPREAD_MM = 2.0  # with the cells' width, about the warp's error in the cortex
_AT_ONCE = LANES  # candidates; an atlas with a thousand would need too much memory


def elected(feet: Array, voters: Array, votes: Array) -> Array:
    """The winner at each of the (N, 3) `feet`, which are in mm.

    Each of the `votes`, which are whole numbers, is cast at the foot whose row is in `voters`.
    """
    # Centred, so that a mirrored head has mirrored cells.
    low, high = np.array([(axis.min(), axis.max()) for axis in feet.T]).T
    shape = tuple(int(length) + 3 for length in (high - low) / _CELL_MM)
    places = ((feet - (low + high) / 2) / _CELL_MM + (np.array(shape) - 1) / 2).astype(np.float32)
    cells = np.take(np.ravel_multi_index([*np.rint(places).astype(int).T], shape), voters)
    size, count = int(np.prod(shape)), int(votes.max()) + 1
    winners, most = np.zeros(len(feet), np.int32), np.zeros(len(feet), np.float32)
    for first in range(0, count, _AT_ONCE):
        length, ballots = min(_AT_ONCE, count - first), votes.astype(int) - first
        now = (ballots >= 0) & (ballots < length)
        tally = np.bincount((ballots * size + cells)[now], minlength=length * size)
        tally = smooth(tally.reshape(length, *shape), (_CELL_MM,) * 3, _SPREAD_MM)
        tally = np.ascontiguousarray(np.moveaxis(tally, 0, -1))
        over_slabs(_count, len(feet), tally, first, places, most, winners)
    return winners.astype(votes.dtype)


@kernel
def _count(
    start: int, stop: int, tally: Array, first: int, places: Array, most: Array, winners: Array
) -> None:
    _, ny, nz, length = tally.shape
    total = np.empty(LANES, np.float32)
    for n in range(start, stop):
        x, y, z = places[n, 0], places[n, 1], places[n, 2]
        votes = filled(0)
        for corner in range(8):
            i, j, k = int(x) + (corner >> 2), int(y) + ((corner >> 1) & 1), int(z) + (corner & 1)
            weight = np.float32((1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k)))
            votes += weight * load(tally, ((i * ny + j) * nz + k) * length)
        store(total, 0, votes)
        best = total[:length].argmax()
        if total[best] > most[n]:
            most[n], winners[n] = total[best], first + best
