"""Tell from the space around the brain whether a scan has been stripped."""

from dataclasses import dataclass

import numpy as np

from ..core.morphology import distance
from ..core.ranks import median
from ..core.volume import Array, Spacing

# Distances from the brain. The scalp's shell starts beyond what a generous strip leaves.
_SKULL_MM, _SCALP_MM = (6.0, 14.0), (9.0, 18.0)
_CLEAN, _MOSTLY = 0.9, 0.5  # shares of a shell that hold one value
# Of the brain's level. Interpolation leaves ripples where there was one value: in the shells they
# stay under the first, and beside the brain under the second.
_RIPPLES, _NEAR_RIPPLES = 0.005, 0.05


@dataclass(frozen=True)
class Surroundings:
    """A scan that was stripped only roughly has neither a `background` nor a `skull`.

    background: the one value around a cleanly stripped brain, or None.
    ripples: how far resampling has moved the values beside the brain from that one.
    skull: whether most of the skull is still there.
    """

    background: float | None
    skull: bool
    ripples: float = 0.0

    @classmethod
    def of(cls, image: Array, brain: Array, spacing: Spacing) -> "Surroundings":
        """`image` is NaN beyond the field of view, and `brain` is the atlas's mask."""
        away, seen = distance(brain, spacing, _SCALP_MM[1]), ~np.isnan(image)
        skull, scalp = (
            image[seen & (away > near) & (away <= far)] for near, far in (_SKULL_MM, _SCALP_MM)
        )
        inner = image[seen & brain]
        level = abs(float(median(inner) - median(scalp))) if inner.size and scalp.size else 0
        if scalp.size and _blank_share(scalp, _RIPPLES * level) > _CLEAN:
            if _blank_share(scalp, 0) > _CLEAN:
                return cls(float(median(scalp)), skull=False)
            return cls(float(median(scalp)), skull=False, ripples=_NEAR_RIPPLES * level)
        return cls(None, bool(skull.size) and _blank_share(skull, _RIPPLES * level) < _MOSTLY)


def _blank_share(values: Array, tolerance: float) -> float:
    return float(np.isclose(values, median(values), 1e-5, tolerance).mean())
