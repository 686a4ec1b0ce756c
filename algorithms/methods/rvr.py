"""A sparse log field by relevance-vector regression, alternated with spatially constrained FCM.

Wang and Kong, "A RVR-based method for bias field estimation in brain magnetic resonance images
segmentation". Equation numbers are theirs.

Departures from the paper, beside those in `fcm.py`:

- It works on volumes too; the paper is 2-D. The residual's window grows from the paper's 5 mm to
  the spacing of the points, so that the windows still cover the brain. Windows mostly outside the
  brain are dropped.
- The 3 × 3 averaging of intensities follows the noise. The paper always applies it, which blurs a
  quiet scan's cortex. Ours starts when the noise is 0.3 of the contrast between WM and GM, and is
  whole at 0.65. In a volume it takes the six neighbours. α stays at 0.85, where the paper lowers it
  for a quiet image.
- The skull strip is the pipeline's, unless `--skull-strip morphology` asks for the paper's kind.
- The histogram's blur, the kernels' widths and the least height of a maximum are ours; the paper
  gives none.
- The paper expects more maxima than tissues. Where there are fewer than `clusters`, more are put in
  the widest gaps, or the residuals of mixed voxels would bend the field. The first clustering is
  fuzzy too.
- Before the log is taken, voxels darker than a quarter of the median are raised to it.
- The iterations use voxels 2 mm apart, with their true neighbours, across which the field counts as
  constant. The residual is that of the intensity blended with the neighbours', and not of the voxel
  alone.
- The regression is Tipping and Faul's fast search, with a constant term, and each fit starts from
  the last one's kernels. The paper cites Tipping's toolbox, and does not say which of its
  algorithms it ran.
- Each fit of the field is followed by one update of the memberships and centroids. The paper may
  mean more.
- Two centroids merge into their mean, and never into fewer than three. The paper keeps one of the
  two.
- The log field must also settle to within ε, as the centroids stop moving before it does.
- The paper does not describe its post-processing. Here, three classes are fitted to every voxel of
  the corrected intensities by the same spatially constrained c-means.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.neighbourhood import Neighbourhood
from ..core.sampling import ENOUGH_FOR_A_FIELD, Sample, on_grid
from ..core.volume import TISSUES, Array, Fit, Volume
from ..fields.bases import Basis
from ..fields.sparse_bayes import RelevanceVectorMachine
from ..preparation.denoising import noise_level
from ..tissues.centroids import prominent_peaks, quantise, smooth_histogram
from ..tissues.fuzzy import BRIGHT, Dissimilarity, Partition, brain_intensities, tissue_fractions

_SAMPLE_MM = 2.0  # the iterations use voxels this far apart
_LEAST_WINDOW_MM = 5.0  # the paper averages the residual over 5 × 5 pixels of 1 mm
_HISTOGRAM_KERNEL = 0.05 * BRIGHT  # about the width of a tissue's peak
# Share of the median that darker voxels are raised to: their logs would draw every centroid.
_DARKEST = 0.25
_SETTLED_MEMBERSHIP = 0.01  # the paper gives no limit for a clustering alone; this is fcm's
# Noise over the contrast of WM and GM. Below the first, averaging blurs more labels than it mends,
# and from the second it is best in full. It grows in between, so that like scans are treated alike.
_QUIET, _NOISY = 0.3, 0.65
_RANGE_PERCENTILES = (1, 99)  # centroids start within them, and not at stray voxels


@dataclass(frozen=True)
class Parameters:
    """`averaging`, `kernel_mm` and `clusters` are our choices; the rest are the paper's values.

    averaging: how far each intensity first moves to its 3 × 3 mean. The paper's is 1, and None
        chooses it from the noise.
    neighbourhood_weight: α. The paper lowers it to 0.7 for images with little noise.
    fuzziness: the exponent p.
    points: about how many candidate kernels are spread over the brain.
    kernel_mm: their standard deviation.
    clusters: the fewest to start with, if the histogram has fewer maxima.
    merge_distance: η, for the brightest tissue at 100.
    tolerance: ε, the change of the log centroids and of the log field at the end.
    """

    neighbourhood_weight: float = 0.85
    fuzziness: float = 2.0
    points: int = 1000
    kernel_mm: float = 100.0
    clusters: int = 5
    merge_distance: float = 1.0
    tolerance: float = 0.001
    max_iterations: int = 200
    averaging: float | None = None


def fit(volume: Volume, parameters: Parameters = Parameters()) -> Fit:
    """The field and the tissues of the first channel."""
    values = brain_intensities(volume)[0]
    neighbourhood = Neighbourhood.of(volume.mask, volume.spacing)
    values, averaging = _averaged(values, volume, neighbourhood, parameters.averaging)
    # Eq. 3 is 1 + α times a blend of each voxel's distance with its neighbours'.
    influence = parameters.neighbourhood_weight / (1 + parameters.neighbourhood_weight)
    sample = Sample.of(volume, _SAMPLE_MM, fewest=ENOUGH_FOR_A_FIELD)
    picked = sample.positions_in(volume.mask)
    bright = np.maximum(values, _DARKEST * np.median(values[values > 0]))
    logs = Dissimilarity.local(np.log(bright / BRIGHT), neighbourhood, influence).at(picked)
    windows = _Windows(sample, parameters.points)
    machine = RelevanceVectorMachine(windows.centres, parameters.kernel_mm)

    first = _at_least(parameters.clusters, np.log(histogram_peaks(values) / BRIGHT), logs.mean)
    partition = Partition(logs, first, parameters.fuzziness)
    partition.settle(logs, _SETTLED_MEMBERSHIP, parameters.max_iterations)
    field, trace = np.zeros_like(logs.spread), []
    while True:
        piecewise_constant = partition.centroids[partition.memberships.argmax(axis=0), 0]
        regression = machine.fit(windows.means(logs.mean[0] - piecewise_constant))
        old_field, field = field, regression.on_grid(*windows.axes)[sample.mask]
        field -= field.mean()

        corrected, old_centroids = replace(logs, mean=logs.mean - field), partition.centroids
        partition.update_memberships(corrected)  # eq. 4
        partition.update_centroids(corrected)
        trace.append((1 + parameters.neighbourhood_weight) * partition.objective)
        moved = np.linalg.norm(partition.centroids - old_centroids)  # eq. 5
        converged = bool(max(moved, np.std(field - old_field)) < parameters.tolerance)

        merged = merge_centroids(partition.centroids[:, 0], parameters.merge_distance)
        if len(merged) < len(old_centroids):
            partition, converged = Partition(corrected, merged, parameters.fuzziness), False
        if converged or len(trace) >= parameters.max_iterations:
            break

    log_field = regression.on_grid(*_coordinates(volume, sample))
    log_field -= log_field[volume.mask].mean()
    # The clusters may outnumber the tissues, so three are fitted to the corrected intensities.
    values *= np.exp(-log_field[volume.mask])
    final = Dissimilarity.local(values, neighbourhood, influence)
    tissues = Partition(final, quantise(final.mean, len(TISSUES)), parameters.fuzziness)
    _, settled = tissues.settle(final, _SETTLED_MEMBERSHIP, parameters.max_iterations)
    kernels, clusters = len(regression.weights), len(partition.centroids)
    chosen = {"kernels": kernels, "clusters": clusters, "averaging": round(averaging, 2)}
    fractions = tissue_fractions(tissues, volume)
    return Fit(log_field[None], fractions, tuple(trace), converged and settled, chosen=chosen)


def _averaged(
    values: Array, volume: Volume, neighbourhood: Neighbourhood, share: float | None
) -> tuple[Array, float]:
    """Each value moved towards its mean with its neighbours, and by what share of the way."""
    neighbours = len(neighbourhood.index)
    means = neighbourhood.blend(values, neighbours / (neighbours + 1))
    if share is None:
        _, grey, white = quantise(means[None], len(TISSUES))[:, 0]
        noise = noise_level(on_grid(values, volume.mask), volume.mask, volume.spacing)
        share = float(np.interp(noise / (white - grey), (_QUIET, _NOISY), (0, 1)))
    return values + np.float32(share) * (means - values), share


def histogram_peaks(values: Array) -> Array:
    """The local maxima of a relevance-vector fit of the smoothed histogram."""
    positions, heights = smooth_histogram(values)
    curve = RelevanceVectorMachine(positions[:, None], _HISTOGRAM_KERNEL).fit(heights)
    return np.sort(prominent_peaks(positions, curve.on_grid(positions)))


def _at_least(count: int, centroids: Array, logs: Array) -> Array:
    """Add centroids in the widest gaps: with few, the residuals of mixed voxels bend the field."""
    low, high = np.percentile(logs, _RANGE_PERCENTILES)
    centroids = np.unique(np.clip(centroids, low, high))
    while len(centroids) < count:
        edges = np.sort([low, *centroids, high])
        widest = np.diff(edges).argmax()
        centroids = np.sort([*centroids, edges[widest : widest + 2].mean()])
    return centroids


def merge_centroids(centroids: Array, distance: float) -> Array:
    """Join log centroids whose intensities are within `distance`, but keep one for each tissue."""
    centroids = np.sort(centroids)
    while len(centroids) > len(TISSUES):
        gaps = np.diff(BRIGHT * np.exp(centroids))
        nearest = gaps.argmin()
        if gaps[nearest] >= distance:
            break
        centroids[nearest] = centroids[nearest : nearest + 2].mean()
        centroids = np.delete(centroids, nearest + 1)
    return centroids


def _coordinates(volume: Volume, sample: Sample) -> list[Array]:
    """The volume's voxels along each axis, in mm from the sample's first."""
    axes = zip(volume.mask.shape, sample.box, volume.spacing, strict=True)
    return [(np.arange(length) - part.start) * size for length, part, size in axes]


class _Windows:
    """Points spread evenly over the mask, each with a window that reaches its neighbours'."""

    def __init__(self, sample: Sample, points: int) -> None:
        self._mask = sample.mask
        self.axes = [
            np.arange(n) * s for n, s in zip(self._mask.shape, sample.spacing, strict=True)
        ]
        sizes = [s for s, axis in zip(sample.spacing, self.axes, strict=True) if len(axis) > 1]
        step = (np.count_nonzero(self._mask) * np.prod(sizes) / points) ** (1 / len(sizes))
        lattice, covers = [], []
        for axis, size in zip(self.axes, sample.spacing, strict=True):
            count = int(axis[-1] / max(step, size)) + 1
            centres = axis[-1] / 2 + (np.arange(count) - (count - 1) / 2) * max(step, size)
            reach = max(step, size, _LEAST_WINDOW_MM) / 2
            lattice.append(centres)
            covers.append(np.clip((reach - np.abs(axis[:, None] - centres)) / size + 0.5, 0, 1))
        self._sums = Basis(tuple(covers))
        counts = self._sums.project(self._mask)
        # A window that lies mostly outside the brain would give a noisy mean.
        self._used = counts >= counts.max() / 2
        self._counts = counts[self._used]
        everywhere = np.stack(np.meshgrid(*lattice, indexing="ij"), axis=-1).reshape(-1, 3)
        self.centres = everywhere[self._used]

    def means(self, values: Array) -> Array:
        """The mean in each window of one value for each voxel of the mask."""
        return (self._sums.project(on_grid(values, self._mask)))[self._used] / self._counts
