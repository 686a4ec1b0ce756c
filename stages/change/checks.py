"""When two sessions are too unlike for their difference to be the brain's."""

import math

import numpy as np

from ...algorithms.core.grid import Grid
from ..files.sidecars import differences
from ..quality.flags import flag
from .visit import Visit

# The correlation of the folds. Sessions of one head reach 0.8 or more, and two heads under 0.5.
SAME_HEAD = 0.65
_CONTRAST = 0.05  # a relative change in the step from GM to WM; rescans differ by under 1%
_VOXELS = 0.05  # a relative difference that makes another protocol
# The skull's volume is found to about the first share, so a smaller drift is not taken off at all.
_DRIFT = (0.003, 0.006)


def trusted_drift(ratio: float) -> float:
    """The part of a change in the skull's volume that is too large to be the error of its fit."""
    return ratio ** float(np.interp(abs(math.log(ratio)), _DRIFT, (0, 1)))


def check_protocol(earlier: Visit, later: Visit) -> list[str]:
    names = ("voxel size", *(f"the {contrast}'s voxel size" for contrast in later.contrasts[1:]))
    channels = zip(names, earlier.images, later.images, strict=True)
    changed = [name for name, one, other in channels if not same_voxels(one.grid, other.grid)]
    changed += differences(earlier.protocol, later.protocol)
    return [flag("protocol_change", ", ".join(changed))] if changed else []


def same_voxels(one: Grid, other: Grid) -> bool:
    return bool(np.allclose(sorted(one.spacing), sorted(other.spacing), _VOXELS))


def check_contrast(earlier: float, later: float) -> list[str]:
    change = abs(later - earlier) / (max(abs(earlier), abs(later)) + 1e-9)
    return [flag("contrast_change", f"by {change:.0%}")] if change > _CONTRAST else []
