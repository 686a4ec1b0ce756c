"""Move the network's border of the skull's inside to the edge that the scan shows.

The network leans towards the usual gap between brain and skull, so its border alone would follow a
shrinking brain by a quarter of the way.
"""

import numpy as np

from ..core.grid import smooth
from ..core.morphology import distance
from ..core.parts import fill_holes, largest_part
from ..core.volume import Array, Spacing

_DEPTHS_MM = np.arange(-4, 4.6, 0.5)  # of the profile across the border, from the inside out
_INNER = 4  # its first values, which are CSF
_FEWEST = 50  # voxels at a depth
_VISIBLE = (0.1, 0.25)  # how much darker than CSF the bone is, from no say to all
_FARTHEST_MM = 1.5


def inside_skull(cavity: Array, image: Array, clear: Array, spacing: Spacing) -> Array:
    """The probability, from the network's. `clear` marks the vault's voxels that hold no brain."""
    if not (cavity > 0.5).any():
        return cavity
    inside, reach = fill_holes(largest_part(cavity > 0.5)), 2 * _DEPTHS_MM[-1]
    outwards = distance(inside, spacing, reach) - distance(~inside, spacing, reach)
    # Distances are between voxels' centres, and the border lies halfway.
    outwards = smooth(outwards - np.sign(outwards) * min(spacing) / 2, spacing, min(spacing))
    near = clear & (np.abs(outwards) < reach)
    return 1 / (1 + np.exp(outwards - np.float32(_edge_mm(outwards[near], image[near]))))


def _edge_mm(outwards: Array, values: Array) -> float:
    """Where the median profile has fallen halfway from CSF to bone; 0 if they look alike."""
    layers = [values[np.abs(outwards - depth) < 0.25] for depth in _DEPTHS_MM]
    if min(map(len, layers)) < _FEWEST:
        return 0.0
    profile = np.array([np.median(layer) for layer in layers])
    darkest = _INNER + int(profile[_INNER:].argmin())
    fluid, bone = np.median(profile[:_INNER]), profile[darkest]
    rising = np.maximum.accumulate(profile[darkest::-1])
    edge = np.interp((fluid + bone) / 2, rising, _DEPTHS_MM[darkest::-1])
    weight = np.interp(1 - bone / (fluid + 1e-9), _VISIBLE, (0, 1))
    return float(weight * np.clip(edge, -_FARTHEST_MM, _FARTHEST_MM))
