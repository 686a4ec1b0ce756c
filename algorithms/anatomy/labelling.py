"""Name each voxel's structure, and let the atlas overrule the tissues where brightness misleads.

In the cortex the partial-volume fractions stand, and the atlas only says whose they are.
"""

from dataclasses import dataclass

import numpy as np

from ..core.grid import coarse_voxels
from ..core.kernels import kernel
from ..core.sampling import in_mask
from ..core.threads import in_parallel, over_slabs, together
from ..core.volume import CSF, GM, TISSUES, WM, Array, largest
from .deep_structures import DEEP, DeepPosteriors
from .labels import INDEX, LABELS, MIXED, TISSUE_OF, among
from .lesions import lesion_probability
from .masses import bright_masses
from .placement import Match, Nearby, Overlay, Placement

# Between these blurred priors of cortex, what looks like GM goes from implausible to certain.
_PLAUSIBLE = (0.01, 0.07)
_CAVITY = 0.9  # this much CSF is a lacune or a wide ventricle, whatever structure is expected
_LIKELY_DEEP = 0.5
_REGION_MM = 3.0  # the blur of the priors that name a voxel for which the atlas has no label
# Labels that a voxel takes from its region, if the atlas offers none of its tissue.
_WIDESPREAD = (
    ("cerebral_cortex", "cerebellar_cortex"),
    ("cerebral_wm", "cerebellar_wm", "brainstem"),
    ("outer_csf", "lateral_ventricle"),
)
_CODES = np.array([[(label.codes or (0,))[side] for label in LABELS] for side in (-1, 0)], np.uint8)


@dataclass(frozen=True)
class Structures:
    """On the scan's grid. codes: FreeSurfer's. fractions: GM, WM and CSF. lesions: part of WM."""

    codes: Array
    fractions: Array
    lesions: Array


def find_structures(
    overlay: Overlay, fractions: Array, guide: Array, images: list[Array]
) -> Structures:
    """From fractions that follow brightness, the image that they follow, and every channel."""
    mask, nearby = overlay.mask, overlay.nearby
    match, values = overlay.matched(guide, fractions), guide[mask]
    deep, (seen, shares), masses, channels, regions = together(
        lambda: DeepPosteriors.of(match, values),
        lambda: _plausible(in_mask(fractions, mask), nearby),
        lambda: bright_masses(match, nearby, values),
        lambda: [image[mask] for image in images],
        lambda: _regions(overlay.placement),
    )
    _let_structures_overrule(shares, seen, deep)
    shares[:, masses] = np.eye(len(TISSUES))[:, [WM]]
    lesions = lesion_probability(match, deep, nearby, seen, shares, values, channels)
    shares *= 1 - lesions
    shares[WM] += lesions

    def codes() -> Array:
        labels = _labels(regions, match, deep, largest(shares))
        labels[lesions > 0.5] = INDEX["wmh"]
        return match.spread(_CODES.take(labels + overlay.left * np.uint8(len(LABELS))))

    return Structures(*together(codes, lambda: match.spread(shares), lambda: match.spread(lesions)))


def _plausible(seen: Array, nearby: Nearby) -> tuple[Array, Array]:
    """The (3, voxels) fractions that brightness gave, and the same without misplaced tissue."""
    shares, cortex, interior = seen.copy(), nearby.cortex, nearby.white + nearby.ventricles
    # Where no cortex is expected, grey is a lesion or a wall inside, and dura or a sinus outside.
    inside = interior > (1 - cortex) / 2
    lost = seen[GM] * (1 - _ramp(cortex))
    # Beyond the cortex, white is fat or a vessel, or in a T2w or PDw a mixture with bone.
    stray = seen[WM] * (1 - _ramp(interior)) * (cortex < 0.5)
    shares[GM] -= lost
    shares[WM] += lost * inside - stray
    shares[CSF] += lost * ~inside + stray
    return seen, shares


def _let_structures_overrule(shares: Array, seen: Array, deep: DeepPosteriors) -> None:
    """A deep structure brings its tissue with it."""
    solid = (DEEP & among(name) & ~among(MIXED) for name in TISSUES)
    mixed, *own = in_parallel(deep.share, (among(MIXED), *solid))
    own, seen = np.stack(own), seen.take(deep.where, axis=1)
    own[[GM, WM]] *= seen[CSF] < _CAVITY
    rest = np.maximum(1 - own.sum(0) - mixed, 0)
    for tissue, share in enumerate(shares):
        share[deep.where] = own[tissue] + mixed * seen[tissue] + rest * share[deep.where]


def _ramp(prior: Array) -> Array:
    low, high = _PLAUSIBLE
    return np.clip((prior - low) / (high - low), 0, 1)


def _regions(placement: Placement) -> Array:
    """For each tissue, the likeliest widespread label on the rough grid."""

    def likeliest(names: tuple[str, ...]) -> Array:
        priors = placement.nearby(*((name,) for name in names), sigma_mm=_REGION_MM)
        return np.array([INDEX[name] for name in names], np.uint8).take(priors.argmax(0))

    return np.stack([likeliest(names) for names in _WIDESPREAD])


def _labels(regions: Array, match: Match, deep: DeepPosteriors, tissues: Array) -> Array:
    """The likeliest label that has each voxel's tissue."""
    allowed = np.arange(len(TISSUES))[:, None] == TISSUE_OF
    allowed[GM, INDEX[MIXED]] = True
    allowed[:, INDEX["wmh"]] = False
    labels = _likeliest(match.priors.labels, match.priors.shares, tissues, allowed)
    # A deep structure's tissue comes with it, so it takes no voxel for its tissue alone.
    unlikely = (deep.share(DEEP) < _LIKELY_DEEP) & (tissues[deep.where] != CSF)
    scores = deep.posteriors * ~(DEEP[deep.labels] & unlikely[:, None])
    labels[deep.where] = _likeliest(deep.labels, scores, tissues[deep.where], allowed)

    unnamed = np.flatnonzero(labels == 0)
    voxels = np.flatnonzero(match.mask)[unnamed]
    rough = coarse_voxels(voxels, match.mask.shape, regions.shape[1:])
    labels[unnamed] = regions.reshape(len(TISSUES), -1)[tissues[unnamed], rough]
    return labels


def _likeliest(candidates: Array, scores: Array, tissues: Array, allowed: Array) -> Array:
    labels = np.zeros(len(tissues), np.uint8)
    over_slabs(_choose, len(labels), candidates, scores.astype("f4"), tissues, allowed, labels)
    return labels


@kernel
def _choose(
    start: int,
    stop: int,
    candidates: Array,
    scores: Array,
    tissues: Array,
    allowed: Array,
    labels: Array,
) -> None:
    for n in range(start, stop):
        best = 0.0
        for slot in range(candidates.shape[1]):
            if scores[n, slot] > best and allowed[tissues[n], candidates[n, slot]]:
                best, labels[n] = scores[n, slot], candidates[n, slot]
