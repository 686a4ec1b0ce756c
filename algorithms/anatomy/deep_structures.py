"""Tell the deep structures apart, where brightness alone does not give the tissue.

Each label has a level of its own, the atlas is the prior, and a Potts field couples neighbours
(Van Leemput et al. 1999). All labels have one width, so a border lies halfway between two levels.
"""

from dataclasses import dataclass

import numpy as np

from ..core.kernels import kernel
from ..core.neighbourhood import Neighbourhood
from ..core.sampling import on_grid
from ..core.threads import over_slabs
from ..core.volume import Array, bounding_box
from .atlas import Priors
from .labels import INDEX, LABELS, NUCLEI, PLAIN, VENTRICLES, among
from .placement import CORE, Match
from .ventricle_walls import with_walls_settled

DEEP = among(*CORE, "brainstem")
# The width follows the nuclei's median scatter where the atlas is sure of them. It is wider, as
# their borders are less distinct than that, and within these shares of the gap between GM and WM.
_SURE, _WIDENING, _WIDTHS = 0.9, 4.0, (0.22, 0.5)
_FREEDOM = 20  # of Student's t, whose tails leave a vessel or a lesion to the prior
# Candidates in every voxel, with their priors: the atlas thins the fornix and the ventricles' tips.
_STRAYS = {"cerebral_wm": 0.03, "lateral_ventricle": 1e-4}
_CAVITIES, _TISSUE = among(*VENTRICLES, "choroid_plexus"), among("GM", "WM")
_LEAST_SOLID = 0.3  # GM any nearer to fluid, as in a PDw, shows no wall
_POTTS, _SWEEPS = 3.0, 3


@dataclass(frozen=True)
class DeepPosteriors:
    """where: the mask's voxels that may be a deep structure. The others are (voxels, slots)."""

    where: Array
    labels: Array
    posteriors: Array

    @classmethod
    def of(cls, match: Match, values: Array) -> "DeepPosteriors":
        zone = match.priors.expected(DEEP)[0] > 0
        where = np.flatnonzero(zone)
        priors = match.priors[where]
        labels, evidence = _evidence(priors, match, values[where])
        posteriors = evidence / evidence.sum(1, keepdims=True)
        if len(where):
            zone = match.spread(zone)
            zone = zone[box := bounding_box(zone, match.spacing)]
            around = Neighbourhood.of(zone, match.spacing)
            strengths = _POTTS * around.shares[:, 0]
            for _ in range(_SWEEPS):
                old, posteriors = posteriors, np.empty_like(posteriors)
                arrays = (labels, evidence, around.index, strengths, old, posteriors)
                over_slabs(_sweep, len(labels), len(LABELS), *arrays)
            _settle_walls(labels, posteriors, priors, match, zone, match.spread(values)[box])
        return cls(where, labels, posteriors)

    def share(self, chosen: Array) -> Array:
        """The posterior of some labels, given as `among` gives them."""
        return np.einsum("ns,ns->n", self.posteriors, chosen.astype(np.float32)[self.labels])


def _settle_walls(
    labels: Array, posteriors: Array, priors: Priors, match: Match, zone: Array, image: Array
) -> None:
    """Share each voxel's posterior anew between the ventricles and the rest, in place."""
    grey, white, fluid = match.levels[PLAIN]
    if (grey - fluid) * (white - fluid) <= _LEAST_SOLID * (white - fluid) ** 2:
        return
    solidity, levels = ((values - fluid) / (white - fluid) for values in (image, match.levels))
    # Where the atlas has no tissue, the wall is taken for WM.
    total, share = priors.expected(levels * _TISSUE, _TISSUE) + np.float32(0.02)
    own = _CAVITIES[labels]
    posteriors += np.float32(1e-20)
    inside, outside = (np.einsum("ns,ns->n", posteriors, part) for part in (own, ~own))
    first, expected = on_grid(np.stack([inside, total / share]), zone)
    new = with_walls_settled(first, solidity, expected, match.spacing)[zone]
    posteriors *= np.where(own, (new / inside)[:, None], (np.abs(1 - new) / outside)[:, None])


def _evidence(priors: Priors, match: Match, values: Array) -> tuple[Array, Array]:
    """Each voxel's candidates, and their prior × likelihood."""
    levels, white, each = match.levels, INDEX["cerebral_wm"], (len(values), 1)
    labels = np.hstack([priors.labels, np.tile(np.array([INDEX[n] for n in _STRAYS], "u1"), each)])
    labels[labels == INDEX["wmh"]] = white
    strays = np.tile(np.array(list(_STRAYS.values()), "f4"), each)
    shares = np.hstack([priors.shares / np.float32(255), strays])
    gap = levels[white] - levels[INDEX["cerebral_cortex"]] or np.float32(1e-6)
    residuals = (values[:, None] - levels[labels]) / gap
    sure = among(*NUCLEI)[labels[:, 0]] & (shares[:, 0] > _SURE)
    scatter = np.median(np.abs(residuals[sure, 0])) if sure.any() else 1
    coarseness = max(np.cbrt(np.prod(match.spacing)), 1) ** 0.5  # more voxels are mixtures
    width = np.float32(coarseness * np.clip(_WIDENING * scatter, *_WIDTHS))

    def weigh(start: int, stop: int) -> None:
        squares = np.minimum((residuals[start:stop] / width) ** 2, 400)
        shares[start:stop] *= (1 + squares / _FREEDOM) ** (-(_FREEDOM + 1) / 2)

    over_slabs(weigh, len(values))
    return labels, shares


@kernel
def _sweep(
    start: int,
    stop: int,
    count: int,
    labels: Array,
    evidence: Array,
    neighbours: Array,
    strengths: Array,
    old: Array,
    new: Array,
) -> None:
    votes, slots = np.zeros(count, np.float32), labels.shape[1]
    for n in range(start, stop):
        for slot in range(slots):
            votes[labels[n, slot]] = 0
        for side in range(len(neighbours)):
            other = neighbours[side, n]
            for slot in range(slots):
                votes[labels[other, slot]] += strengths[side] * old[other, slot]
        total = np.float32(0)
        for slot in range(slots):
            new[n, slot] = evidence[n, slot] * np.exp(votes[labels[n, slot]])
            total += new[n, slot]
        for slot in range(slots):
            new[n, slot] /= total
