"""Place the structures' borders at full resolution, and name each voxel."""

from dataclasses import dataclass

import numpy as np

from ..core.ranks import median
from ..core.sampling import on_grid
from ..core.volume import TISSUES, Array, Spacing, largest
from .atlas import Priors
from .brightness import levels_of
from .labels import CORTICES, INDEX, LABELS, PLAIN, among
from .posterior import Parameters, Posterior

_MOST_EXAMPLES = 150_000
_SURE = 0.75 * 255
_RIM = 0.95 * 255  # WM's share is less near its borders
_WIDTH = 4.0  # of each label's brightness, in median deviations of the cortex's
_NARROWEST = 0.04  # of the brighter of GM and WM
# The classifier needs a cortex of one level. Between these deviations, over the gap to WM, it loses
# its say. They are for 1 mm, and count more in larger voxels, which leave little cortex pure.
_UNEVEN = (0.23, 0.31)
_FLAIR_LESION = 1.55  # times WM
_FAINT = 0.3  # a smaller posterior of a lesion counts as none, and as much doubt as certainty
_WHITE = INDEX["cerebral_wm"]
_DEFAULTS = Parameters()
_CODES = np.array([[(label.codes or (0,))[side] for label in LABELS] for side in (-1, 0)], np.uint8)


@dataclass(frozen=True)
class Structures:
    """On the scan's grid. codes: FreeSurfer's. fractions: GM, WM and CSF. lesions: part of WM."""

    codes: Array
    fractions: Array
    lesions: Array

    @classmethod
    def of(cls, posterior: Posterior, mask: Array, left: Array) -> "Structures":
        """`left` says for each voxel of the mask on which side it lies."""
        labels = np.take_along_axis(posterior.labels, largest(posterior.fractions)[None], 0)[0]
        labels[posterior.lesions > 0.5] = INDEX["wmh"]
        codes = _CODES.take(labels + left * np.uint8(len(LABELS)))
        # Faint doubts over all of WM would add up to millilitres.
        lesions = np.clip((posterior.lesions - _FAINT) / (1 - 2 * _FAINT), 0, 1)
        fractions = posterior.fractions
        return cls(on_grid(codes, mask, np.uint8), on_grid(fractions, mask), on_grid(lesions, mask))


def posterior_of(
    priors: Priors,
    values: Array,
    seen: Array,
    contrast: str,
    spacing: Spacing,
    parameters: Parameters = _DEFAULTS,
) -> Posterior:
    """From each voxel's priors, its value in the leading channel, and a classifier's fractions."""
    some = slice(None, None, 1 + len(values) // _MOST_EXAMPLES)
    examples, flair = priors[some], contrast == "FLAIR"
    levels = levels_of(examples, values[some], examples.expected(*map(among, TISSUES)), contrast)
    grey, white, _ = levels[PLAIN]
    likeliest, share = examples.labels[:, 0], examples.shares[:, 0]
    cortex = (likeliest == INDEX["cerebral_cortex"]) & (share > _SURE)
    scatter = median(np.abs(values[some][cortex] - grey)) if cortex.any() else white
    if flair:  # cortex that is darker than WM is only mixed with CSF
        levels[among(*CORTICES)] = grey = max(grey, white)
    elif (rim := (likeliest == _WHITE) & (share < _RIM)).any():
        levels[_WHITE] = median(values[some][rim])  # WM is greyer where its level matters
    levels[INDEX["wmh"]] = _FLAIR_LESION * white if flair else grey

    width = max(_WIDTH * scatter, _NARROWEST * max(grey, white))
    scale = np.float32(1 / width)
    uneven = scatter / (abs(white - grey) + 1e-9) * np.sqrt(np.cbrt(np.prod(spacing)))
    trust = np.interp(uneven, _UNEVEN, (1, 0))
    return Posterior.of(priors, values * scale, levels * scale, seen, trust, parameters)
