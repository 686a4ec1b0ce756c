"""Measure how well a registered atlas describes a scan."""

from dataclasses import dataclass

import numpy as np

from ..core.grid import Grid, resample, smooth
from ..core.morphology import dilate, distance, erode
from ..core.volume import Array, Spacing
from ..preparation.surroundings import Surroundings
from ..registration.nonrigid import Warp
from ..registration.template import Atlas

_BLANKED = 0.003  # of the brain: fewer zeros in it are the warp's own error
_WIDE_MM = 4.0  # half the thickness of a blank that is more than a skull which was set to zero


@dataclass(frozen=True)
class AtlasFit:
    """correlation: of fine detail within the brain; negative if the contrast is not T1w's.
    missing: the share of the brain that is outside the scan or blank.
    air: the brightness of the air above the head, relative to the brain.
    blanked: whether zeros cut into the brain of a whole head, as careless defacing leaves them.
    """

    correlation: float
    missing: float
    air: float
    blanked: bool = False

    @classmethod
    def measure(
        cls, image: Array, grid: Grid, atlas: Atlas, warp: Warp, lesion: Array | None = None
    ) -> "AtlasFit":
        ours = atlas.grid
        scan = resample(image, grid, ours.moved(warp.affine), outside=np.nan)
        warped = Warp(np.eye(4), warp.displacement, warp.grid)
        template, brain = warped.to_scan(np.stack([atlas.image, atlas.brain]), ours, ours)
        depth = distance(brain < 0.5, ours.spacing, 4)
        # The brain's outline would correlate in any contrast, and with any round object.
        inner = (depth > 4) & (scan > 0)
        if lesion is not None:
            inner &= resample(lesion, grid, ours.moved(warp.affine)) == 0
        blanked = _blanked(scan, depth > 0, ours.spacing)
        lost = np.isnan(scan) & (depth > 0) | (scan == 0) & (depth > 4) | blanked
        missing = float(lost.sum() / max((depth > 0).sum(), 1))
        if inner.sum() < 1000:
            return cls(0.0, missing, 0.0)
        level = np.median(scan[inner])
        both = np.where(inner, np.stack([scan / level, template]), 0)
        *local, weight = smooth(np.concatenate([both, inner[None]]), ours.spacing, 8)[:, inner]
        detail = np.minimum(both[:, inner] * weight / local, 1.5)
        correlation = np.corrcoef(detail)[0, 1] if np.ptp(detail[0]) > 1e-4 else 0.0

        low, high = ours.centre + np.array([(-120, -130, 20), (120, 130, 130)])
        far = Grid.between(low, high, 6)
        around = resample(image, grid, far.moved(warp.affine), outside=np.nan)
        outside = distance(resample(atlas.brain, ours, far) > 0.5, far.spacing, 30) > 30
        air = around[outside & (around >= 0)]
        air_level = float(np.median(air) / level) if air.size else 0.0
        return cls(float(correlation), missing, air_level, bool(blanked.any()))


def _blanked(scan: Array, brain: Array, spacing: Spacing) -> Array:
    """The part of the brain that lies in a wide blank, unless the scan is stripped."""
    zeros, nothing = scan == 0, np.zeros_like(brain)
    if np.count_nonzero(zeros & brain) < _BLANKED * np.count_nonzero(brain):
        return nothing
    if not Surroundings.of(scan, brain, spacing).skull:
        return nothing
    cut = dilate(erode(~(scan > 0), spacing, _WIDE_MM), spacing, _WIDE_MM + 1) & zeros & brain
    return cut if np.count_nonzero(cut) >= _BLANKED * np.count_nonzero(brain) else nothing
