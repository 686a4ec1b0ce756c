"""Tell from the space around the brain whether a scan has been stripped."""

from dataclasses import dataclass

import numpy as np

from ..core.morphology import distance
from ..core.volume import Array, Spacing

# Distances from the brain. The scalp's shell starts beyond what a generous strip leaves.
_SKULL_MM, _SCALP_MM = (6.0, 14.0), (9.0, 18.0)
_CLEAN, _MOSTLY = 0.9, 0.5  # shares of a shell that hold one value


@dataclass(frozen=True)
class Surroundings:
    """A scan that was stripped only roughly has neither a `background` nor a `skull`.

    background: the one value around a cleanly stripped brain, or None.
    skull: whether most of the skull is still there.
    """

    background: float | None
    skull: bool

    @classmethod
    def of(cls, image: Array, brain: Array, spacing: Spacing) -> "Surroundings":
        """`image` is NaN beyond the field of view, and `brain` is the atlas's mask."""
        away, seen = distance(brain, spacing, _SCALP_MM[1]), ~np.isnan(image)
        skull, scalp = (
            image[seen & (away > near) & (away <= far)] for near, far in (_SKULL_MM, _SCALP_MM)
        )
        if scalp.size and _blank_share(scalp) > _CLEAN:
            return cls(float(np.median(scalp)), skull=False)
        return cls(None, skull=bool(skull.size) and _blank_share(skull) < _MOSTLY)


def _blank_share(values: Array) -> float:
    return float(np.isclose(values, np.median(values), 1e-5, 0).mean())
