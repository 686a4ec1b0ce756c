"""Each voxel's posterior over the labels, from which its fractions and its label follow.

A voxel is one of its likeliest labels, or a mixture of two (Van Leemput et al. 2003). Each label
has a level of brightness. All have one width, so that a border lies halfway between two levels.
"""

from dataclasses import dataclass

import numpy as np

from ..core.kernels import inner, kernel
from ..core.threads import over_slabs
from ..core.volume import CSF, GM, TISSUES, Array
from .atlas import KEPT, Priors
from .labels import CORTICES, INDEX, LABELS, MIXED, PLAIN, TISSUE_OF, VENTRICLES, among

_OUTSIDE = ~among(*TISSUES)
# Their borders are finer than the priors' grid, and the classifier has a finer model of them.
_FOLDED = among(*CORTICES, "cerebral_wm", "cerebellar_wm", MIXED)
_FOLDED |= among("outer_csf", "third_ventricle", "fourth_ventricle") | _OUTSIDE
_TISSUE = np.minimum(TISSUE_OF, CSF)  # whatever else a mask holds counts as CSF
_WHITE, _LESION, _MIXED = (INDEX[name] for name in ("cerebral_wm", "wmh", MIXED))
_WRITTEN = np.where(_OUTSIDE, INDEX["outer_csf"], np.arange(len(LABELS))).astype(np.uint8)
_WRITTEN[_LESION] = _WHITE  # a lesion is WM, and gets its own label once all channels are heard
_USUAL = np.array(PLAIN, np.uint8)
_SURE = 0.8
_FREEDOM = 15  # of Student's t, whose tails leave a vessel to the prior


@dataclass(frozen=True)
class Parameters:
    """mixing: the weight of a mixture of two labels, against that of a pure voxel.
    plausible: the prior of a tissue under which the classifier no longer gives it voxels.
    sharpness: the power of the priors, which interpolation has blurred.
    """

    mixing: float = 0.5
    plausible: float = 0.003
    sharpness: float = 1.7


@dataclass(frozen=True)
class Posterior:
    """For each voxel of a mask.

    fractions: (3, voxels) GM, WM and CSF. lesions: the part of WM that is lesion.
    labels: (3, voxels) the likeliest label of each tissue.
    """

    fractions: Array
    lesions: Array
    labels: Array

    @classmethod
    def of(
        cls,
        priors: Priors,
        values: Array,
        levels: Array,
        seen: Array,
        trust: float,
        parameters: Parameters,
    ) -> "Posterior":
        """`values` and each label's `levels` are in widths of the noise.

        seen: (3, voxels) fractions by brightness, from a classifier.
        trust: how far those share out the folded labels, from 0 to 1.
        """
        fractions, labels = np.empty_like(seen), np.empty(seen.shape, np.uint8)
        lesions, values = np.empty_like(values), np.clip(values, levels.min(), levels.max())
        sharpened = np.linspace(0, 1, 256, dtype=np.float32) ** np.float32(parameters.sharpness)
        given = (priors.labels, priors.shares, sharpened, values, levels, seen)
        tuning = map(np.float32, (trust, parameters.mixing, parameters.plausible))
        over_slabs(_infer, len(values), *given, *tuning, fractions, lesions, labels)
        return cls(fractions, lesions, labels)

    def levels_in(self, values: Array) -> dict[str, float]:
        """A channel's median in thick GM, in healthy WM and in the ventricles, if there are any."""
        thick = among("hippocampus", "amygdala", "cerebellar_cortex")
        typical = (thick, among("cerebral_wm"), among(*VENTRICLES))
        sure = (self.fractions > _SURE) & (self.lesions < 1 - _SURE)
        parts = zip(TISSUES, typical, self.labels, sure, strict=True)
        examples = {name: values[own[labels] & pure] for name, own, labels, pure in parts}
        return {name: float(np.median(own[::5])) for name, own in examples.items() if len(own)}


@inner
def _student(residual: float) -> np.float32:
    """(1 + r² / ν)^(−(ν + 1) / 2), by squaring."""
    power = np.float32(1) / (np.float32(1) + residual * residual / np.float32(_FREEDOM))
    for _ in range(3):
        power *= power
    return power


@kernel
def _infer(
    start: int,
    stop: int,
    candidates: Array,
    shares: Array,
    sharpened: Array,
    values: Array,
    levels: Array,
    seen: Array,
    trust: float,
    mixing: float,
    plausible: float,
    fractions: Array,
    lesions: Array,
    labels: Array,
) -> None:
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-12)
    prior, weight = np.empty(KEPT, np.float32), np.empty(KEPT, np.float32)
    expected, best = np.empty(3, np.float32), np.empty(3, np.float32)
    for n in range(start, stop):
        count, y, row = 1, values[n], candidates[n]
        while count < KEPT and shares[n, count]:
            count += 1

        # Prior × likelihood of each pure label, plus its part in each mixture.
        for j in range(count):
            prior[j] = sharpened[shares[n, j]] + tiny
            weight[j] = prior[j] * (_student(y - levels[row[j]]) + tiny)
            for k in range(j):
                span, residual = levels[row[j]] - levels[row[k]], y - levels[row[k]]
                part = min(max(residual * span / (span * span + tiny), zero), one)
                mixed = mixing * np.sqrt(prior[j] * prior[k]) * _student(residual - part * span)
                mixed *= min(abs(span) / np.float32(2), one)  # like labels have no mixtures to see
                weight[j] += mixed * part
                weight[k] += mixed * (one - part)

        total, folded, folded_prior = zero, zero, tiny
        for t in range(3):
            expected[t], best[t], labels[t, n] = zero, zero, _USUAL[t]
        for j in range(count):
            total += weight[j]
            if _FOLDED[row[j]]:
                folded += weight[j]
                folded_prior += prior[j]
                expected[_TISSUE[row[j]]] += prior[j]
                expected[GM] += prior[j] * np.float32(row[j] == _MIXED)

        # The classifier shares out the folded labels, as far as its tissues are plausible.
        rest, lesions[n] = one, zero
        for t in range(3):
            odds = expected[t] / folded_prior
            part = trust * seen[t, n] * odds * (one + plausible) / (odds + plausible)
            fractions[t, n] = part * folded / total
            expected[t] = fractions[t, n] / (expected[t] + tiny)
            rest -= part
        for j in range(count):
            label, t = row[j], _TISSUE[row[j]]
            own = weight[j] / total * (max(rest, zero) if _FOLDED[label] else one)
            fractions[t, n] += own
            lesions[n] += own * np.float32(label == _LESION)
            own += expected[t] * prior[j] * np.float32(_FOLDED[label])
            if own > best[t]:
                best[t], labels[t, n] = own, _WRITTEN[label]
            if label == _MIXED and expected[GM] * prior[j] > best[GM]:
                best[GM], labels[GM, n] = expected[GM] * prior[j], label
