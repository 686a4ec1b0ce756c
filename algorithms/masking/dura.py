"""Find a sheet of dura that is as bright as the cortex, and lies too close on it to be cut off.

Sulci narrow from the surface inwards, so each layer of a brain holds less CSF than the one above.
A layer that holds more has dura over it, unless the CSF goes on inwards, as in an old infarct.
"""

import numpy as np

from ..core.grid import Grid, resize, smooth
from ..core.morphology import distance
from ..core.threads import in_parallel
from ..core.volume import Array, Spacing

_LAYER_MM, _LAYERS = 2.0, 6
_THICKEST = 3  # layers of dura
_PATCH_MM = 10.0  # the σ over which a layer is averaged: several gyri
_SPARSE = 0.3  # of the fullest layer of a patch; across thick slices, some have too few voxels
# The further share of CSF in a deeper layer that proves a sheet, and that marks its extent over
# the upper brain. Beneath the brain, the cisterns make shallow dips.
_CLEAR_DIP, _DIP = 0.04, 0.02
_SHEET = 0.09  # of the upper surface; ordinary brains reach 0.05


def dura_over(envelope: Array, fluid: Array, spacing: Spacing) -> Array:
    """The voxels of a brain's envelope that are dura, given each voxel's share of CSF."""
    thickness = max(_LAYER_MM, min(spacing))
    depth = distance(~envelope, spacing, thickness * (_LAYERS + 1))
    depth += np.float32(thickness - min(spacing) / 2)
    layer = np.divide(depth, np.float32(thickness), out=depth).astype(np.int8) - 1  # -1 outside
    coarse = Grid.of(envelope.shape, spacing).coarser(_PATCH_MM / 2)

    def averages(own: Array) -> list[Array]:
        return [resize(x, coarse.shape) for x in (fluid * own, own)]

    sums = np.stack(in_parallel(lambda n: averages(layer == n), range(_LAYERS)), 1)
    total, weight = smooth(sums, coarse.spacing, _PATCH_MM)
    shares = total / np.where(weight > _SPARSE * weight.max(0), weight, np.nan)
    above, below = np.fmin.accumulate(shares), np.fmin.accumulate(shares[::-1])[::-1]
    dips = np.nan_to_num(shares - np.maximum(above, below))[: _THICKEST + 1]
    deepest, surface = dips.max(0), sums[1, 0]
    height = np.arange(coarse.shape[2])
    upper = height * surface.sum() > surface.sum((0, 1)) @ height
    if (surface * upper)[deepest > _CLEAR_DIP].sum() <= _SHEET * (surface * upper).sum():
        return np.zeros_like(envelope)
    covering = np.where(deepest > np.where(upper, _DIP, _CLEAR_DIP), dips.argmax(0), 0)
    return envelope & (layer + 0.5 < resize(covering, envelope.shape))
