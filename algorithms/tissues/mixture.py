"""The intensities of a brain, in any contrast, as pure tissues, partial volumes and outliers.

Each voxel has a context, made of what the atlas expects there and how flat the image is. Contexts
share the tissues' means and spreads but have their own class weights. So the whole model is fitted
to one small table of counts, and the means rest on flat voxels where the atlas expects the tissue.
"""

from dataclasses import dataclass

import numpy as np

from ..core.volume import CSF, GM, WM, Array, UnusableImageError

BINS = 256
TOP = 1.6  # of the histogram, for intensities scaled so that the brightest tissue is near 1
# Classes 0 to 2 are the pure tissues.
CSF_GM, GM_WM, OUTLIER = 3, 4, 5
_STEPS = (np.arange(8) + 0.5) / 8
# A class is made of Gaussian components: their fractions of GM, WM and CSF, and their class.
FRACTIONS = np.vstack(
    [np.eye(3), *([f, 0, 1 - f] for f in _STEPS), *([1 - f, f, 0] for f in _STEPS)]
)
CLASS_OF = np.repeat(np.arange(5), [1, 1, 1, len(_STEPS), len(_STEPS)])
_MEMBERSHIP = np.eye(5)[CLASS_OF].T / np.bincount(CLASS_OF)[:, None]
CENTRES = (np.arange(BINS) + 0.5) * TOP / BINS

_SLOPE_QUANTILES = (0.15, 0.3, 0.5, 0.75)
_PURE_SHARES = np.array([0.9, 0.75, 0.5, 0.25, 0.1])  # expected, from the flattest to the steepest
_WM_LEVELS, _CSF_LEVELS = (0.1, 0.5, 0.9), (0.1, 0.5)
_ATLAS_CONTEXTS = (len(_WM_LEVELS) + 1) * (len(_CSF_LEVELS) + 1)
CONTEXTS = _ATLAS_CONTEXTS * len(_PURE_SHARES)
# Which contexts may teach each tissue's level. In deep WM, whatever looks like GM is a lesion.
_EXAMPLES = np.ones((CONTEXTS, 3))
_EXAMPLES[-CONTEXTS // (len(_WM_LEVELS) + 1) :, GM] = 0
_WIDEST = (0.4, 0.4, 0.25)  # σ of GM, WM and CSF, as shares of the gap to the next tissue
_LEAST_CONTRAST = 0.98  # the darker of GM and WM over the brighter
_SUREST = 0.7  # of a tissue's highest prior, from which a voxel is an example of it
_MADE_UP_CSF = 0.003  # as a share of the brain
_HUBER = 0.04  # the excess over WM, as a share of it, from which a voxel's weight falls
_TRUST = 0.15  # the weight of the expected class shares against the fitted ones


@dataclass(frozen=True)
class Mixture:
    """means, sigmas: of pure GM, WM and CSF. weights, expected: (contexts, 6) class shares."""

    means: Array
    sigmas: Array
    weights: Array
    expected: Array

    @classmethod
    def start(
        cls, values: Array, contexts: Array, priors: Array, levels: Array | None = None
    ) -> "Mixture":
        """From samples whose brightest tissue is near 1, and their (3, N) tissue priors."""
        counts = np.bincount(contexts, minlength=CONTEXTS) + 1e-6
        tissue = np.stack([np.bincount(contexts, p, CONTEXTS) / counts for p in priors], 1) + 0.02
        tissue /= tissue.sum(1, keepdims=True)
        mixed = np.sqrt(tissue[:, [GM]] * tissue[:, [CSF, WM]])
        pure = np.tile(_PURE_SHARES, _ATLAS_CONTEXTS)[:, None]
        shares = [pure * tissue, (1 - pure) * mixed / mixed.sum(1, keepdims=True)]
        expected = np.column_stack([*shares, np.full(CONTEXTS, 0.005)])

        levels = rough_levels(values, priors) if levels is None else levels
        means = _held(levels, np.zeros(BINS), levels)
        return cls(means, np.full(3, abs(means[WM] - means[GM]) / 4), expected, expected)

    def gaussians(self, fractions: Array, values: Array) -> Array:
        """(components, values) densities of mixtures with the given (components, 3) fractions."""
        # A mixed component also spans the gap to the next one.
        present = np.where(fractions > 0, self.means, self.means[fractions.argmax(1), None])
        gaps = (present.max(1) - present.min(1)) / len(_STEPS)
        variances = (fractions @ self.sigmas**2 + gaps**2 / 4)[:, None]
        squares = (values - (fractions @ self.means)[:, None]) ** 2
        return np.exp(-squares / (2 * variances)) / np.sqrt(2 * np.pi * variances)

    def _densities(self) -> Array:
        """(6, bins) density of each class."""
        return np.vstack([_MEMBERSHIP @ self.gaussians(FRACTIONS, CENTRES), np.full(BINS, 1 / TOP)])

    def purity(self) -> Array:
        """(2, contexts × bins) weight of a sample as pure GM and as pure WM, by its cell."""
        joint = self.weights.T[:, :, None] * self._densities()[:, None]
        grey, white = (joint / joint.sum(0))[:2]
        # Where WM is the brightest tissue, what is a little brighter keeps a (Huber) weight. Else
        # a field that is too low somewhere would make outliers of the voxels that could mend it.
        excess = CENTRES / self.means[WM] - 1
        tail = np.minimum(_HUBER / np.maximum(excess, 1e-6), 1) * (excess > 0) * (excess < 0.3)
        if self.means.argmax() == WM:
            white = np.maximum(white, np.outer(white[:, np.abs(excess).argmin()], tail))
        return np.stack([grey, white]).reshape(2, -1).astype(np.float32)

    def refitted(self, cells: Array, iterations: int) -> "Mixture":
        """Expectation-maximisation on the table of counts."""
        counts = np.bincount(cells, minlength=CONTEXTS * BINS).reshape(CONTEXTS, BINS)
        model = self
        for _ in range(iterations):
            classes = model._densities()
            ratio = counts / (model.weights @ classes)
            found = model.weights * (ratio @ classes.T)
            weights = found / (found.sum(1, keepdims=True) + 1e-9)
            pure = classes[:3] * ((model.weights[:, :3] * _EXAMPLES).T @ ratio) + 1e-12
            means = _held(pure @ CENTRES / pure.sum(1), pure[CSF] / counts.sum(), self.means)
            sigmas = np.sqrt((pure * (CENTRES - means[:, None]) ** 2).sum(1) / pure.sum(1))
            # A tissue much wider than this would swallow the partial volumes beside it.
            gaps = np.abs(means[GM] - means)
            widest = np.array([gaps[WM], gaps[WM], gaps.max()]) * _WIDEST
            sigmas = np.maximum(np.minimum(sigmas, widest), 0.6 * TOP / BINS)
            model = Mixture(
                means, sigmas, (1 - _TRUST) * weights + _TRUST * self.expected, self.expected
            )
        return model


def rough_levels(values: Array, priors: Array) -> Array:
    """The brightness of GM, WM and CSF, from where the atlas is surest of each."""
    grey, white, csf = (values[prior >= _SUREST * prior.max()] for prior in priors)
    level = np.median(grey)

    def purest(examples: Array, lean: int) -> np.floating:
        """Mixing with GM draws the examples towards it, so lean away."""
        return np.percentile(examples, 50 + (lean if np.median(examples) > level else -lean))

    return np.array([level, purest(white, 10), purest(csf, 35)])


def _held(means: Array, csf_shares: Array, start: Array) -> Array:
    """The means of GM and WM, in their order at the start, and of CSF from its share in each bin.

    A few made-up voxels of CSF steady it under a tight mask, which leaves hardly any. Where WM is
    brighter than GM, the contrast comes from T1, and so more is known: CSF is at most about 0.6
    of GM, and further below it than WM is above it. Only voxels that dark count.
    """
    if start[WM] < start[GM]:
        csf = (csf_shares @ CENTRES + _MADE_UP_CSF * start[CSF]) / (csf_shares.sum() + _MADE_UP_CSF)
        return np.array([means[GM], min(means[WM], _LEAST_CONTRAST * means[GM]), csf])
    white = means[WM]
    grey = min(means[GM], _LEAST_CONTRAST * white)

    def below_grey(ratio: float, gaps: float) -> float:
        return max(min(ratio * grey, grey - gaps * (white - grey)), ratio * grey / 2.5)

    dark = csf_shares * (below_grey(0.7, 0.8) > CENTRES)
    csf = (dark @ CENTRES + _MADE_UP_CSF * below_grey(0.45, 1.5)) / (dark.sum() + _MADE_UP_CSF)
    return np.array([grey, white, min(csf, below_grey(0.6, 1.0))])


def contexts_of(slopes: Array, priors: Array) -> Array:
    """Each sample's context, from the size of its gradient and its (3, N) priors."""
    limits = np.quantile(np.sort(slopes[:: 1 + len(slopes) // 50000]), _SLOPE_QUANTILES)
    context = np.zeros(len(slopes), np.uint8)
    for values, levels in ((priors[WM], _WM_LEVELS), (priors[CSF], _CSF_LEVELS), (slopes, limits)):
        context *= len(levels) + 1
        for level in levels:
            context += values > level
    return context


def cells_of(values: Array, contexts: Array) -> Array:
    """Each sample's place in the table of counts."""
    bins = np.clip(values * np.float32(BINS / TOP), 0, BINS - 1).astype(np.int32)
    return bins + contexts.astype(np.int32) * BINS


def priors_by_rank(values: Array) -> Array:
    """Stand-in priors without an atlas: the darkest tenth is CSF and the brightest third WM."""
    if not np.ptp(values) > 0:
        raise UnusableImageError("its brain has one value throughout; check the scan and its mask")
    dark, bright = np.percentile(values, [10, 65])
    hard = np.stack([(values > dark) & (values < bright), values >= bright, values <= dark])
    return (0.15 + 0.55 * hard).astype(np.float32)
