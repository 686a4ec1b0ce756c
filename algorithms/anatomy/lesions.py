"""WM lesions, as outliers of WM where the atlas expects WM (Van Leemput et al. 2001).

In every contrast a lesion departs from WM towards GM. In a FLAIR it goes beyond GM, where nothing
healthy is, so it can be found even beside the cortex. Otherwise it is only as bright as GM or as a
mixture of WM with CSF, and must lie clear of both.
"""

import numpy as np

from ..core.morphology import dilate, grown
from ..core.parts import parts_touching
from ..core.volume import CSF, GM, WM, Array, bounding_box
from .deep_structures import DEEP, DeepPosteriors
from .labels import VENTRICLES, among
from .placement import Match, Nearby

# A voxel goes from healthy to lesion between the first two values, and the third seeds a lesion.
_TOWARDS_GM = (0.3, 0.6, 0.65)  # as a share of the way from WM
_BEYOND_GM = (0.7, 1.7, 3.0)  # in σ of GM
_DARK_FLUID = 0.7  # of WM's level: a channel with darker CSF and brighter GM is a FLAIR
_CLEAR_MM = 2.0  # from GM and CSF, whose partial volumes reach this far
_REACH_MM = 4.0  # from a seed; further on, a lesion would run along the ventricles' walls
_WALL = 0.2  # from this prior of ventricle on, grey may be the septum or the fornix
_PURE = 0.8


def lesion_probability(
    match: Match,
    deep: DeepPosteriors,
    nearby: Nearby,
    seen: Array,
    shares: Array,
    guide: Array,
    channels: list[Array],
) -> Array:
    """For each voxel of the mask.

    seen, shares: the tissues by brightness alone, and after the atlas has overruled them.
    """
    some = slice(None, None, 1 + len(guide) // 200_000)
    agreed = np.minimum(seen[:, some], shares[:, some])
    pure = agreed >= _PURE * agreed.max(1, keepdims=True)  # a tight mask may hold no pure CSF
    structure, ventricle = np.zeros((2, len(guide)), np.float32)
    ventricle[deep.where] = deep.share(among(*VENTRICLES))
    structure[deep.where] = deep.share(DEEP & ~among(*VENTRICLES))

    for values in channels:
        grey, white, fluid = (np.median(values[some][own]) for own in pure)
        if fluid < _DARK_FLUID * white < _DARK_FLUID * grey:
            sigma = max(np.percentile(values[some][pure[GM]], 84) - grey, 0.02 * grey)
            beyond = (values - grey) / sigma
            allowed = (structure < 0.5) & (nearby.white + ventricle > 0.15)
            wet = grown(match.spread(values < (fluid + white) / 2))[match.mask]
            seeds = (nearby.white > 0.5) & (structure + ventricle < 0.1) & ~wet
            return _grown(beyond, _BEYOND_GM, seeds, allowed, match)

    grey, white, fluid = (np.median(guide[some][own]) for own in pure)
    towards = (guide - white) / (grey - white + np.float32(1e-9))
    enclosed = (nearby.cortex < 0.02) & (structure + ventricle < 0.5)
    # A cavity in deep WM is a lesion too, though it looks like CSF.
    cavity = enclosed & (nearby.white > 0.98) & (shares[CSF] > 0.5)
    inside = (shares[WM] > 0.5) & (structure + ventricle < 0.5) | cavity
    clear = ~dilate(match.spread(~inside), match.spacing, max(_CLEAR_MM, *match.spacing))
    beside_cortex = (nearby.cortex < 0.15) & (structure + ventricle < 0.5) & (shares[CSF] < 0.5)
    seeds = clear[match.mask] & enclosed & ~cavity & (nearby.ventricles < _WALL)
    return _grown(towards, _TOWARDS_GM, seeds, inside | beside_cortex, match)


def _grown(
    score: Array, limits: tuple[float, ...], seeds: Array, allowed: Array, match: Match
) -> Array:
    """The probability in the allowed voxels that are near a distinct seed, and joined to it."""
    healthy, lesion, distinct = limits
    likely = np.clip((score - healthy) / (lesion - healthy), 0, 1).astype(np.float32) * allowed
    seeds = match.spread(seeds & (score > distinct))
    if not seeds.any():
        return np.zeros_like(likely)
    box, joined = (
        bounding_box(seeds, match.spacing, _REACH_MM + max(match.spacing)),
        np.zeros_like(seeds),
    )
    near = dilate(seeds[box], match.spacing, _REACH_MM) | grown(seeds[box])
    reach = near & match.spread(likely > 0)[box]
    joined[box] = parts_touching(reach, seeds[box])
    return likely * joined[match.mask]
