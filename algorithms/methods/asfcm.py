"""Adaptive spatial fuzzy c-means, with a stack of smoothing splines as the log field.

Liew and Yan, "An adaptive spatial fuzzy clustering algorithm for 3-D MR image segmentation".
Equation and step numbers are theirs.

Departures from the paper, beside those in `fcm.py`:

- Our copy of the paper lacks its equations, its tables and most of its values. The dissimilarity
  (eqs. 5 to 10) is second-hand: it agrees with the prose, and with the class `sfcm` of Uppsala
  University's Platinum library, which cites the paper. The centroids' update follows from it. The
  field's equations (11 to 43) were rebuilt from the prose alone, and are unchecked.
- The constant 0.8 is the weight λ that a voxel keeps for itself when a neighbour differs by the
  95th percentile of the mean differences. It sets the sigmoid's steepness. Our copy has the
  percentile, and Platinum has the 0.8. The weights are found once, in the uncorrected image and
  within the mask.
- The splines' values, m and the second difference across slices are our choices. The paper's table
  V has two intervals along an axis, and ours has about three. The limit of 1/3 is our reading of a
  formula in the number of classes. The paper may also wait some iterations before it first fits the
  field; we do not.
- The second stage is solved directly for the point to which the paper's 500 iterations tend, since
  they fall far short of it at this coupling. The residual then needs no smoothing across slices,
  and the first stage decides only what the data and penalties leave open.
- In the field's fit, each class is weighted by its squared intensity. The log of dark CSF is mostly
  noise.
- The iterations use voxels 3 mm apart within each slice, with their true neighbours, across which
  the field counts as constant. The final memberships use every voxel and the exact field.
- Knots are uniform, and spaced in mm. The penalties are sums of differences, not integrals.
- If the histogram has fewer than three peaks, the centroids start from vector quantisation.
- The log field is shifted to a mean of 0 after each fit.
- It stops only after an iteration that refitted the field. It takes one channel, where the paper
  also says how to start from several.
"""

from dataclasses import dataclass, replace
from math import log

import numpy as np

from ..core.neighbourhood import Neighbourhood
from ..core.sampling import ENOUGH_FOR_A_FIELD, Sample, on_grid
from ..core.volume import TISSUES, Array, Fit, Volume
from ..fields.spline_stack import SplineStack
from ..tissues.centroids import prominent_peaks, quantise, smooth_histogram
from ..tissues.fuzzy import BRIGHT, Dissimilarity, Partition, brain_intensities, tissue_fractions

# Within each slice, the iterations use voxels this far apart.
_SAMPLE_MM = 3.0
_DARKEST = BRIGHT / 100  # darker voxels are raised to it, so that they have a logarithm
# Section III-B: at this percentile of the differences between neighbours, λ has this value.
_EDGE_PERCENTILE, _EDGE_LAMBDA = 95, 0.8
_SHARPEST = 1e-3  # the least σ; without noise, fewer than 5% of voxels may lie at an edge


@dataclass(frozen=True)
class Parameters:
    """`tolerance` is the paper's. Our copy lacks its other values, so they are our choices.

    knot_mm: the length of a spline interval, within a slice.
    smoothness: β, the weight of each slice's thin-plate energy, in mm⁴.
    coupling: γ, the weight of the curvature across slices, in mm⁴.
    fuzziness: the exponent m.
    tolerance: the largest change of a membership at the end.
    """

    knot_mm: float = 70.0
    smoothness: float = 1e4
    coupling: float = 4e4
    fuzziness: float = 2.0
    tolerance: float = 0.005
    max_iterations: int = 200


def fit(volume: Volume, parameters: Parameters = Parameters()) -> Fit:
    """The field and the tissues of the first channel."""
    values = brain_intensities(volume)[0]
    neighbourhood = Neighbourhood.of(volume.mask, volume.spacing)
    influence = neighbour_influence(values, neighbourhood)
    sample = Sample.of(volume, _SAMPLE_MM, volume.slice_axis, fewest=ENOUGH_FOR_A_FIELD)
    picked = sample.positions_in(volume.mask)
    uncorrected = Dissimilarity.local(values, neighbourhood, influence).at(picked)  # eq. 7
    field = _Field(values[picked], volume, sample, parameters)

    dissimilarity = uncorrected
    partition = Partition(dissimilarity, _first_centroids(values), parameters.fuzziness)
    trace, change, refitted, converged = [], 1.0, False, False
    while len(trace) < parameters.max_iterations and not converged:
        # Step 6: refit the field only if the memberships are steady, and never twice in a row.
        refitted = change < 1 / len(TISSUES) and not refitted
        if refitted:
            gain = np.exp(field.refit(partition))
            mean, spread = uncorrected.mean / gain, uncorrected.spread / gain**2  # eq. 11
            dissimilarity = replace(uncorrected, mean=mean, spread=spread)
        partition.update_centroids(dissimilarity)  # eq. 23
        change = partition.update_memberships(dissimilarity)  # eq. 22
        trace.append(partition.objective)
        converged = refitted and change < parameters.tolerance

    log_field = field.everywhere()
    corrected = values * np.exp(-log_field[volume.mask])
    dissimilarity = Dissimilarity.local(corrected, neighbourhood, influence)
    tissues = Partition(dissimilarity, partition.centroids, parameters.fuzziness)
    return Fit(log_field[None], tissue_fractions(tissues, volume), tuple(trace), converged)


def neighbour_influence(values: Array, neighbourhood: Neighbourhood) -> Array:
    """1 − λ for each voxel and neighbour: near 1 within a tissue, near 0 across an edge."""
    differences = np.abs(values[neighbourhood.index] - values)  # eq. 5
    average = differences.mean(axis=0)  # eq. 10
    typical, edge = float(average.mean()), float(np.percentile(average, _EDGE_PERCENTILE))
    steepness = max((edge - typical) / log(_EDGE_LAMBDA / (1 - _EDGE_LAMBDA)), _SHARPEST)
    for row in differences:
        row[:] = (1 - np.tanh((row - typical) / (2 * steepness))) / 2  # 1 − eq. 8
    return differences


def _first_centroids(values: Array) -> Array:
    """The most prominent peaks of the histogram, unless the field has blurred them away."""
    peaks = prominent_peaks(*smooth_histogram(values))[: len(TISSUES)]
    return np.sort(peaks) if len(peaks) == len(TISSUES) else quantise(values[None], len(TISSUES))


class _Field:
    """The log field: splines fitted to the residual between the image and its classes."""

    def __init__(
        self, values: Array, volume: Volume, sample: Sample, parameters: Parameters
    ) -> None:
        self._mask, self._axis = sample.mask, volume.slice_axis
        self._measured = values > 0
        self._logs = np.log(np.maximum(values, _DARKEST))
        self._level = np.float32(0)
        order = [*(axis for axis in range(3) if axis != self._axis), self._axis]
        self._stack = SplineStack(
            tuple(volume.mask.shape[axis] for axis in order),
            tuple(volume.spacing[axis] for axis in order),
            tuple(sample.box[axis] for axis in order),
            parameters.knot_mm,
            parameters.smoothness,
            parameters.coupling,
        )

    def refit(self, partition: Partition) -> Array:
        """The new log field at the sample's voxels, with a mean of 0."""
        centroids = np.maximum(partition.centroids[:, 0], _DARKEST)
        # Weighted by v², the distance between logs (eq. 25) is to first order that of eq. 11.
        precision = (centroids / centroids.max()) ** 2
        weights, expected = partition.weighted_sums(precision, precision * np.log(centroids))
        residuals = self._logs - expected / weights  # eq. 36
        images = (on_grid(part, self._mask) for part in (weights * self._measured, residuals))
        fitted = self._stack.fit(*(np.moveaxis(image, self._axis, 2) for image in images))
        inside = np.moveaxis(fitted, 2, self._axis)[self._mask]
        self._level = inside.mean()
        return inside - self._level

    def everywhere(self) -> Array:
        return np.ascontiguousarray(np.moveaxis(self._stack.field(), 2, self._axis)) - self._level
