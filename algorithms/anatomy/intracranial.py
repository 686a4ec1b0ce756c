"""Move the network's border of the skull's inside to the edge that the scan shows.

The network leans towards the usual gap between brain and skull, so its border alone would follow a
shrinking brain by a quarter of the way. In a narrow gap, CSF does not show its own brightness, and
there the network is the better judge.
"""

import numpy as np

from ..core.grid import smooth
from ..core.morphology import distance
from ..core.parts import fill_holes, largest_part
from ..core.volume import Array, Spacing

_DEPTHS_MM = np.arange(-4, 4.6, 0.5)  # of the profile across the border, from the inside out
_INNER = 4  # its first values, which are CSF
_WIDE = (0.25, 0.6)  # the share of the vault with that much CSF, from no say to all
_VISIBLE = (0.1, 0.25)  # how much darker than CSF the bone is, from no say to all
_FARTHEST_MM = 1.5


def inside_skull(
    cavity: Array, image: Array, vault: Array, brain: Array, spacing: Spacing
) -> Array:
    """The probability, from the network's. `brain` marks the voxels that hold any tissue."""
    if not (cavity > 0.5).any():
        return cavity
    inside, reach = fill_holes(largest_part(cavity > 0.5)), 2 * _DEPTHS_MM[-1]
    outwards = distance(inside, spacing, reach) - distance(~inside, spacing, reach)
    # Distances are between voxels' centres, and the border lies halfway.
    outwards = smooth(outwards - np.sign(outwards) * min(spacing) / 2, spacing, min(spacing))
    near = vault & (image > 0) & (np.abs(outwards) < reach)
    shift = _shift_mm(outwards[near], image[near], ~brain[near])
    return 1 / (1 + np.exp(outwards - np.float32(shift)))


def _shift_mm(outwards: Array, values: Array, clear: Array) -> float:
    """To where the median profile has fallen halfway from CSF to bone, as far as both show."""
    layers = [clear & (np.abs(outwards - depth) < 0.25) for depth in _DEPTHS_MM]
    if not all(layer.any() for layer in layers):
        return 0.0
    profile = np.array([np.median(values[layer]) for layer in layers])
    darkest = _INNER + int(profile[_INNER:].argmin())
    fluid, bone = np.median(profile[:_INNER]), profile[darkest]
    rising = np.maximum.accumulate(profile[darkest::-1])
    edge = np.interp((fluid + bone) / 2, rising, _DEPTHS_MM[darkest::-1])
    wide = clear[(outwards > _DEPTHS_MM[0]) & (outwards < _DEPTHS_MM[_INNER])].mean()
    weight = np.interp(wide, _WIDE, (0, 1)) * np.interp(1 - bone / fluid, _VISIBLE, (0, 1))
    return float(weight * np.clip(edge, -_FARTHEST_MM, _FARTHEST_MM))
