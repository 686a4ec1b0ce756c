"""The voxels of a mask as one flat list, and sums over each voxel's immediate neighbours."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from .kernels import kernel
from .threads import over_slabs
from .volume import Array, Spacing

# The papers' neighbours are this far apart.
_PAPER_VOXEL_MM = 1.0


@dataclass(frozen=True)
class Neighbourhood:
    """Six neighbours in a volume, eight in a single slice.

    index: (neighbours, voxels) positions in `image[mask]`. A voxel stands in for any neighbour
        outside the mask, which keeps the relation symmetric.
    shares: (neighbours, 1) weight in the neighbourhood's mean. Coarse voxels are already averages
        and their neighbours are often another tissue, so weight beyond 1 mm goes back to the voxel.
    """

    index: Array
    shares: Array

    @classmethod
    def of(cls, mask: Array, spacing: Spacing) -> "Neighbourhood":
        moves = [(-1, 0, 1) if length > 1 else (0,) for length in mask.shape]
        offsets = np.array([offset for offset in product(*moves) if any(offset)])
        if min(mask.shape) > 1:
            offsets = offsets[np.abs(offsets).sum(axis=1) == 1]
        own = np.arange(np.count_nonzero(mask), dtype=np.int32)
        position = np.full(np.add(mask.shape, 2), -1, np.int32)
        position[1:-1, 1:-1, 1:-1][mask] = own
        index = np.empty((len(offsets), len(own)), np.int32)
        for row, offset in zip(index, offsets, strict=True):
            box = tuple(slice(1 + o, 1 + o + n) for o, n in zip(offset, mask.shape, strict=True))
            row[:] = position[box][mask]
            np.copyto(row, own, where=row < 0)
        step_mm = np.abs(offsets * spacing).max(axis=1, keepdims=True)
        shares = np.minimum(_PAPER_VOXEL_MM / step_mm, 1) ** 2 / len(offsets)
        return cls(index, shares.astype(np.float32))

    def blend(self, values: Array, influence: Array | float) -> Array:
        """The mean over neighbours y of (1 − t)·values(x) + t·values(y), at every voxel x.

        The influence t is one number, or one for each entry of `index`.
        """
        blended = np.empty_like(values)
        each = np.broadcast_to(np.asarray(influence, np.float32), self.index.shape)
        over_slabs(_blend, len(values), values, self.index, self.shares[:, 0], each, blended)
        return blended


@kernel
def _blend(
    start: int,
    stop: int,
    values: Array,
    index: Array,
    shares: Array,
    influence: Array,
    blended: Array,
) -> None:
    for x in range(start, stop):
        total = own = values[x]
        for y in range(len(index)):
            total += shares[y] * influence[y, x] * (values[np.uint32(index[y, x])] - own)
        blended[x] = total
