"""When two sessions are too unlike for their difference to be the brain's."""

import math
from typing import Any

import numpy as np

from ..quality.flags import flag
from .visit import Visit

# The correlation of the folds. Sessions of one head reach 0.8 or more, and two heads under 0.5.
SAME_HEAD = 0.65
_CONTRAST = 0.05  # a relative change in the step from GM to WM; rescans differ by under 1%
_VOXELS, _PARAMETERS = 0.05, 0.05  # relative differences that make another protocol
# The skull's volume is found to about the first share, so a smaller drift is not taken off at all.
_DRIFT = (0.003, 0.006)


def trusted_drift(ratio: float) -> float:
    """The part of a change in the skull's volume that is too large to be the error of its fit."""
    return ratio ** float(np.interp(abs(math.log(ratio)), _DRIFT, (0, 1)))


def check_protocol(earlier: Visit, later: Visit) -> list[str]:
    """Only the fields that both sidecars state are compared."""
    sizes = [sorted(visit.images[0].grid.spacing) for visit in (earlier, later)]
    changed = [] if np.allclose(sizes[0], sizes[1], _VOXELS) else ["voxel size"]
    shared = (name for name in earlier.protocol if name in later.protocol)
    changed += [name for name in shared if _differ(earlier.protocol[name], later.protocol[name])]
    return [flag("protocol_change", ", ".join(changed))] if changed else []


def _differ(one: Any, other: Any) -> bool:
    if isinstance(one, int | float) and isinstance(other, int | float):
        return not math.isclose(one, other, rel_tol=_PARAMETERS)
    return str(one).casefold() != str(other).casefold()


def check_contrast(earlier: float, later: float) -> list[str]:
    change = abs(later - earlier) / (max(abs(earlier), abs(later)) + 1e-9)
    return [flag("contrast_change", f"by {change:.0%}")] if change > _CONTRAST else []
