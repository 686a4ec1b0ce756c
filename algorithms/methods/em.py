"""Van Leemput et al. (1999): classes and a polynomial field by generalised EM, led by an atlas.

Departures from the paper:

- The atlas is the pipeline's, and is registered nonrigidly. The paper's registration is affine, by
  mutual information. Ours is sharper than SPM96's, so each tissue's prior gets 0.01 more in the
  mask, and a brain prior below 0.001 counts as zero. The classes outside the brain always keep a
  prior of 0.0001.
- The mask decides what is brain: the final labels choose among the three tissues alone. Voxels that
  the atlas calls brain but the mask does not, such as lesions, are left out of the fit, as are
  zeros.
- The three classes outside the brain start from the darkest, middle and brightest third of their
  voxels. The paper gives them equal priors and does not say what parts them.
- No class is narrower than 4% in any direction. Otherwise WM collapses in a scan that was
  normalised.
- Slice terms are added to the 3-D polynomial, under a Gaussian prior of 1% per coefficient. They
  span the same fields as the paper's, and a slice with little brain follows its neighbours. What
  never falls is then the likelihood times that prior.
- The slices' polynomials are not the rule for 2-D scans, as they are in the paper. Where slices
  differ by an offset alone they gain nothing, so `auto` chooses them only if it finds tilts.
- Convergence is a rise below 0.01% in the likelihood per voxel. The paper's relative change fails
  where the log-likelihood is near zero.
- The spacing of the fitted voxels is ours, as the paper gives none. The polynomials are Legendre's,
  which span the same fields as powers do.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..core.sampling import ENOUGH_FOR_A_FIELD, Sample
from ..core.volume import TISSUES, Array, Fit, UnusableImageError, Volume
from ..fields.polynomial import Polynomial, PolynomialField
from ..fields.slice_gains import SliceGains
from ..tissues.em_classes import Classes, bayes

# An atlas probability below this counts as zero.
_NEGLIGIBLE = 1e-3
# Added to each tissue's prior in the mask, so that the atlas cannot forbid what the image shows.
_DOUBT = 0.01
_FEWEST_VOXELS = 100  # that can give six classes their means and covariances
_LEAST_OTHER = 1e-4  # the prior left to the classes outside the brain, which absorb outliers
_DARKEST = 1e-3  # of the median; darker voxels are raised to it, so that they have a logarithm
_TINY = 1e-9  # keeps a prior's logarithm finite
_TRACE = 1e-6  # of its prior, that a class starts with outside its own intensities


@dataclass(frozen=True)
class Parameters:
    """order: the highest order of the field's polynomial.

    slices: what each slice adds to the field: nothing, a constant, or a 2-D polynomial.
    tolerance: the rise in a voxel's mean log-likelihood below which an order has converged.
    step_mm: the spacing of the voxels that are fitted.
    """

    order: int = 4
    slices: Literal["none", "offset", "polynomial"] = "none"
    tolerance: float = 1e-4
    step_mm: float = 3.0
    max_iterations: int = 500


@dataclass(frozen=True)
class _Voxels:
    """The voxels that are fitted.

    observed: (C, N) log intensities, less the (C, 1) `level` of each channel.
    priors: (6, N) for GM, WM, CSF, two other tissues and the background.
    """

    sample: Sample
    level: Array
    observed: Array
    priors: Array

    @classmethod
    def of(cls, volume: Volume, atlas: Array, sample: Sample) -> "_Voxels":
        channels, mask, atlas = volume.channels[:, *sample.box], sample.mask, atlas[:, *sample.box]
        brain = atlas.sum(0, dtype=np.float64)
        # What the atlas takes for brain but the mask does not may be a lesion.
        used = (brain > _NEGLIGIBLE) & (mask | (brain < 0.5)) & (channels > 0).all(0)
        if np.count_nonzero(used & mask) < _FEWEST_VOXELS:
            raise UnusableImageError(
                "it has too little signal where the atlas and the mask put the brain; "
                "check the mask and the registration"
            )
        logs = np.log(channels[:, used], dtype=np.float64, order="C")
        level = np.median(logs, axis=1, keepdims=True)
        others = np.maximum(1 - brain[used], _LEAST_OTHER) / 3  # section II-E
        priors = np.vstack([atlas[:, used] + _DOUBT * mask[used] + _TINY, [others] * 3])
        priors = np.ascontiguousarray(priors / priors.sum(0))
        return cls(replace(sample, mask=used), level, logs - level, priors)

    def first_posteriors(self) -> Array:
        """The atlas, except that each class outside the brain takes a third of the intensities.

        Classes that started alike would stay alike. The background takes the darkest third.
        """
        first = self.observed[0]
        edges = np.quantile(first, [1 / 3, 2 / 3], weights=self.priors[-1], method="inverted_cdf")
        posteriors = self.priors.copy()
        posteriors[3:] *= _TRACE + (np.searchsorted(edges, first) == np.array([[1], [2], [0]]))
        return posteriors

    def corrected(self, field: PolynomialField) -> Array:
        return self.observed - np.stack([c[self.sample.mask] for c in field.at(self.sample.box)])


def fit(volume: Volume, parameters: Parameters = Parameters()) -> Fit:
    """Fit all channels together. The trace is the mean log-likelihood of a voxel."""
    if (atlas := volume.priors) is None:
        raise ValueError("em needs the atlas's priors")
    whole_axis = None if parameters.slices == "none" else volume.slice_axis
    sample = Sample.of(volume, parameters.step_mm, whole_axis, ENOUGH_FOR_A_FIELD)
    voxels = _Voxels.of(volume, atlas, sample)
    channels, shape, slices = len(volume.channels), volume.mask.shape, None
    if whole_axis is not None:
        slice_order = 0 if parameters.slices == "offset" else parameters.order
        slices = SliceGains.zero(channels, shape, whole_axis, slice_order)
    field = PolynomialField(Polynomial.zero(channels, shape, parameters.order), slices)

    observed, log_priors = voxels.observed, np.log(voxels.priors)
    posteriors, corrected = voxels.first_posteriors(), observed
    order, trace = 0, []
    while True:
        classes = Classes.estimate(posteriors, observed, corrected)  # eqs. 5 and 6
        weights, pull = classes.weights(posteriors), classes.pull(posteriors, corrected)
        weights, pull = (voxels.sample.spread(part, float) for part in (weights, pull))
        field = field.refitted(sample.box, order, weights, pull)  # eq. 8
        corrected = voxels.corrected(field)
        posteriors, likelihood = bayes(log_priors + classes.log_densities(observed, corrected))
        trace.append((likelihood - field.penalty) / observed.shape[1])
        if len(trace) > 1 and trace[-1] - trace[-2] < parameters.tolerance:
            order += 1
        if order > parameters.order or len(trace) >= parameters.max_iterations:
            break

    log_field = field.at((slice(None),) * 3)
    return Fit(
        log_field,
        _classify(volume, atlas, log_field, classes, voxels.level),
        tuple(trace),
        converged=order > parameters.order,
        slice_gains=field.slices.means(volume.mask) if field.slices else None,
    )


def _classify(
    volume: Volume, atlas: Array, log_field: Array, classes: Classes, level: Array
) -> Array:
    """Eq. 2 at full resolution among the three tissues, a plane at a time to save memory."""
    fractions = np.zeros(atlas.shape, np.float32)
    for x, inside in enumerate(volume.mask):
        relative = volume.channels[:, x][:, inside] / np.exp(level)
        corrected = np.log(np.maximum(relative, _DARKEST)) - log_field[:, x][:, inside]
        densities = [classes.log_gaussian(tissue, corrected) for tissue in range(len(TISSUES))]
        log_joint = np.stack(densities) + np.log(atlas[:, x][:, inside] + _DOUBT)
        fractions[:, x][:, inside] = bayes(log_joint)[0]
    return fractions
