"""Adaptive fuzzy c-means with a neighbourhood term, and one value of the field for each voxel.

Li, Li, Lu, Chen and Liang, "Inhomogeneity correction for magnetic resonance images with fuzzy
C-mean algorithm". Equation numbers are theirs.

Departures from the paper, beside those in `fcm.py`:

- λ₂ is 2,000 times the paper's. At intensities near 100, the printed value lets the field bend
  within about 2 mm. That suits the strip phantom, but in a brain the field follows the gyri and
  does not converge.
- p is 1.5. At the customary 2, noise draws the centroids of GM and WM together.
- The exponents of eq. 7 are −1/(p − 1); the paper misprints their sign. Eq. 15 takes the absolute
  change.
- The fit starts on voxels 3 mm apart, with penalties 100, 10 and 1 times the final ones, and ends
  on every voxel. A flexible field would otherwise take up tissue that was mislabelled at the start.
- The Jacobi sweeps of eq. 14 divide by the matrix's diagonal, with one weight ω that the paper does
  not give. Ours divide by W plus a bound on the penalty's largest eigenvalue, which is stable for
  any λ and voxel size, and they come in pairs with the Chebyshev weights 1.15 and 4.31. The
  solution is the same.
- Each field update is two multigrid cycles, combined by conjugate gradients, and not a full solve.
  The objective still never rises. The coarsest grid is solved directly.
- The image is mirrored at its edges, where the paper gives no rule. Outside the mask only the
  penalties act. The field is scaled to a mean of 1 in the brain, and held above 0.01.
- The quantiser is Linde, Buzo and Gray's. The paper cites another but does not describe it.
- The skull and scalp are not removed by vector quantisation. The paper gives that step one
  sentence. Scalp and orbits share codes with the brain, so the codes keep hundreds of ml of them or
  lose brain. An erosion cuts the links, but that is `--skull-strip morphology`, which takes its
  thresholds from the same quantiser and is the nearest choice.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.neighbourhood import Neighbourhood
from ..core.sampling import ENOUGH_FOR_A_FIELD, Sample, on_grid
from ..core.volume import TISSUES, Array, Fit, Spacing, Volume
from ..fields.multigrid import Level, enlarge
from ..tissues.centroids import quantise
from ..tissues.fuzzy import Dissimilarity, Partition, brain_intensities, tissue_fractions

# The start is found on voxels this far apart, with the penalties multiplied by each factor in turn.
_START_MM = 3.0
_STIFFNESS = (100.0, 10.0, 1.0)
_CYCLES = 2  # of multigrid for each field; more are wasted while the memberships still move
_LEAST_FIELD = 0.01  # eq. 3 does not keep the field positive where there are no data


@dataclass(frozen=True)
class Parameters:
    """The penalties hold for differences per mm, and the brightest tissue at 100.

    first_order: λ₁, on the field's slope.
    second_order: λ₂, on its curvature. The paper's 4·10⁵ lets the field follow single gyri.
    neighbourhood_weight: α. At 0 the method is Pham and Prince's AFCM.
    fuzziness: the exponent p, which the paper leaves open. At 2, noise draws centroids together.
    tolerance: ε, the largest change of a membership at the end.
    """

    first_order: float = 4e4
    second_order: float = 8e8
    neighbourhood_weight: float = 1.5
    fuzziness: float = 1.5
    tolerance: float = 0.01
    max_iterations: int = 100


def fit(volume: Volume, parameters: Parameters = Parameters()) -> Fit:
    """One field for each channel, and the tissues from all channels together."""
    model = cluster(volume, len(TISSUES), parameters)
    levels = model.fields.mean(axis=(1, 2, 3), keepdims=True, where=volume.mask)
    log_field = np.log(np.maximum(model.fields / levels, _LEAST_FIELD))
    fractions = tissue_fractions(model.partition, volume)
    return Fit(log_field, fractions, tuple(model.trace), model.converged)


def cluster(volume: Volume, classes: int, parameters: Parameters) -> "Model":
    """Minimise eq. 3 from coarse to fine, or the field would take up tissues mislabelled early."""
    values = brain_intensities(volume)
    sample = Sample.of(volume, _START_MM, fewest=ENOUGH_FOR_A_FIELD)
    flat = np.ones((len(values), *sample.mask.shape), np.float32)
    centroids = quantise(values, classes)
    # An iteration on the sample is cheap, and saves one on every voxel later.
    patient = replace(
        parameters, tolerance=parameters.tolerance / 2, max_iterations=2 * parameters.max_iterations
    )
    some = values.take(sample.positions_in(volume.mask), 1)
    start = Model(some, sample.mask, sample.spacing, flat, centroids, patient)
    for stiffness in _STIFFNESS:
        start.minimise(stiffness)
    fields = np.stack([enlarge(field, sample.box, volume.mask.shape) for field in start.fields])
    centroids = start.partition.centroids
    model = Model(values, volume.mask, volume.spacing, fields, centroids, parameters)
    model.minimise()
    return model


class Model:
    """The fields β, the partition (u, v), and the steps that lower eq. 3.

    values: (channels, voxels in the mask). fields: (channels, X, Y, Z).
    """

    def __init__(
        self,
        values: Array,
        mask: Array,
        spacing: Spacing,
        fields: Array,
        centroids: Array,
        parameters: Parameters,
    ) -> None:
        self.values, self.mask, self.spacing = values, mask, spacing
        self.fields, self.parameters = fields, parameters
        self.neighbourhood = Neighbourhood.of(mask, spacing)
        self.squares = self._pool((values**2).sum(axis=0))
        self.dissimilarity = self._dissimilarity()
        self.partition = Partition(self.dissimilarity, centroids, parameters.fuzziness)
        self.trace: list[float] = []
        self.converged = False

    def minimise(self, stiffness: float = 1.0) -> None:
        """Steps 3 to 5, until eq. 15 holds."""
        parameters, partition = self.parameters, self.partition
        penalties = stiffness * parameters.first_order, stiffness * parameters.second_order
        grid = Level(self.mask.shape, self.spacing, *penalties)
        for _ in range(parameters.max_iterations):
            partition.update_centroids(self.dissimilarity)  # eq. 9
            self._update_fields(grid)
            self.dissimilarity = self._dissimilarity()
            change = partition.update_memberships(self.dissimilarity)  # eq. 7
            self.trace.append(partition.objective + sum(map(grid.energy, self.fields)))
            self.converged = change <= parameters.tolerance
            if self.converged:
                break

    def _update_fields(self, grid: Level) -> None:
        """Eq. 12, for each channel."""
        for field, y, v in zip(self.fields, self.values, self.partition.centroids.T, strict=True):
            linear, square = map(self._pool, self.partition.weighted_sums(v, v**2))
            weights, target = on_grid(square, self.mask), on_grid(linear * y, self.mask)
            field[:] = grid.solve(weights, target, field, _CYCLES)

    def _dissimilarity(self) -> Dissimilarity:
        """The pooled squared distances of eq. 7, rewritten as a quadratic in the centroid v."""
        gains = [field[self.mask] for field in self.fields]
        weight = np.stack([self._pool(gain**2) for gain in gains])
        product = np.stack(
            [self._pool(gain * y) for gain, y in zip(gains, self.values, strict=True)]
        )
        mean = product / weight
        return Dissimilarity(
            mean, weight, np.maximum(self.squares - (product * mean).sum(axis=0), 0)
        )

    def _pool(self, values: Array) -> Array:
        """Each voxel's value, plus α times the mean of its neighbours'."""
        alpha = self.parameters.neighbourhood_weight
        return (1 + alpha) * self.neighbourhood.blend(values, alpha / (1 + alpha))
