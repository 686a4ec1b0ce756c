"""Mangin (2000): anneal a coarse grid of corrections until the histogram is sharpest.

Departures from the paper:

- Coarse passes. As printed, the method leaves most of a surface coil's field. So the image is first
  annealed with cells three times as wide and a tenth of K_R. If that log field has a standard
  deviation over 0.1 it is divided out, and again until less than 0.06 is found. Otherwise it is
  discarded.
- The random increments narrow from [0.5, 2] with the root of the temperature; at full width few are
  accepted late, and the field freezes too soon. They and the start are uniform in the logarithm, so
  that the start does not brighten the image. The first temperature, which the paper omits, is 3.
- Cells are in millimetres, not voxels, and the 95th percentile is scaled to exactly 64, not by a
  power of two, so that voxel size and intensity scale do not matter. Values stop at 255.
- Only positive voxels in the mask count, and K_S is the number of cells that they would fill. That
  keeps the paper's weight of the entropy per voxel whatever the field of view. The 95th percentile
  and the mean are also the mask's, where the paper's include the air, so the drift weighs several
  times more here.
- About 125 quantiles stand for a cell's voxels, for speed, and voxels finer than 1 mm are thinned.
- It always makes 200 sweeps. The paper converges in fewer, and gives no rule for stopping.
- The cells' log values are the spline's coefficients, so it smooths them slightly.
"""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from ..core.kernels import kernel
from ..core.sampling import Sample
from ..core.volume import Array, Fit, UnusableImageError, Volume
from ..fields.bases import Basis, cubic_splines

# Section 2.2: intensities are scaled to put this percentile at this value, and rounded.
_BRIGHT_PERCENTILE, _BRIGHT = 95, 64
_BINS = 256  # room for a voxel four times as bright
_FINEST_MM = 1.0  # about the paper's voxels; finer ones add nothing to a histogram
_QUANTILES_PER_CELL = 125  # about two for each grey level
_WIDEST_STEP = np.log(2)  # the paper draws first values and increments from [0.5, 2]
# The paper gives none. From here, a cell's entropy begins to decide after some twenty sweeps.
_FIRST_TEMPERATURE = 3.0
# A coarse pass has cells this many times as wide, and this many times less roughness.
_WIDER, _SUPPLER = 3, 10
# Standard deviations of the log field: coarse passes begin above one and end below the other.
# A coarse pass also follows anatomy, so the last of a field is left to the paper's own weights.
_STRONG_FIELD, _WEAK_FIELD = 0.1, 0.06


@dataclass(frozen=True)
class Parameters:
    """cell_mm: the side of the cells that each take one correction, s_F.

    roughness_weight: K_R.
    drift_weight: K_M / K_S.
    threshold: t_low, on the scale that puts the 95th percentile at 64.
    cooling: the temperature's factor from one sweep over the cells to the next.
    coarse_passes: the most annealings that may first remove a strong field; 0 is the paper.
    narrowing: the increments shrink with this power of the temperature; 0 is the paper.
    """

    cell_mm: float = 10.0
    roughness_weight: float = 10.0
    drift_weight: float = 0.005
    threshold: float = 10.0
    cooling: float = 0.95
    sweeps: int = 200
    coarse_passes: int = 8
    seed: int = 0
    narrowing: float = 0.5


@dataclass(frozen=True)
class Cells:
    """An image's scaled intensities, sorted by the cell that corrects them.

    values: cell c holds values[starts[c]:starts[c + 1]], in C order of `shape`.
    dark: the histogram of those below the threshold, which no cell corrects.
    filled: the number of cells that the voxels would fill, which is the paper's n_f.
    """

    shape: tuple[int, ...]
    values: Array
    starts: Array
    dark: Array
    filled: float

    @classmethod
    def of(cls, volume: Volume, basis: Basis, parameters: Parameters) -> "Cells":
        """One cell around each knot of a spline basis."""
        sample = Sample.of(volume, _FINEST_MM)
        sample = sample.where(volume.image[sample.box] > 0)
        if not sample.mask.any():
            raise UnusableImageError("it has no signal in its mask; check the image and the mask")
        values = sample.take(volume.image).astype(np.float64)
        scale = _BRIGHT / np.percentile(values, _BRIGHT_PERCENTILE)
        values = np.minimum(values * scale, _BINS - 1)
        nearest = np.ix_(*(matrix.argmax(1) for matrix in basis.on(sample.box).axes))
        cell = np.ravel_multi_index(nearest, basis.counts)[sample.mask]
        cell[values < parameters.threshold] = -1

        sides = zip(sample.spacing, basis.counts, strict=True)
        per_cell = prod(parameters.cell_mm / mm for mm, n in sides if n > 1)
        # Evenly spaced quantiles give a cell's histogram with less noise than a subgrid would.
        skip = max(1, round(min(per_cell, len(values)) / _QUANTILES_PER_CELL))
        # One sort orders the voxels by cell, and by value within each cell.
        cell, kept = np.divmod(np.sort(cell * _BINS + values)[skip // 2 :: skip], _BINS)
        starts = np.searchsorted(cell, np.arange(prod(basis.counts) + 1))
        dark = np.bincount(np.rint(kept[: starts[0]]).astype(int), minlength=_BINS)
        bright = kept[starts[0] :].astype(np.float32)
        return cls(basis.counts, bright, starts - starts[0], dark, len(values) / per_cell)

    @property
    def owners(self) -> Array:
        """The cell of each value."""
        return np.repeat(np.arange(prod(self.shape)), np.diff(self.starts))


def fit(volume: Volume, parameters: Parameters = Parameters()) -> Fit:
    """Correct the first channel. The trace is the energy U in the last annealing."""
    # At the paper's weights, a strong field costs about as much roughness as it saves entropy.
    supple = replace(
        parameters,
        cell_mm=_WIDER * parameters.cell_mm,
        roughness_weight=parameters.roughness_weight / _SUPPLER,
    )
    log_field = np.zeros(volume.mask.shape, np.float32)
    passes = 0
    while passes < parameters.coarse_passes:
        found, spread, _ = _remaining_field(volume, log_field, supple)
        if spread < (_WEAK_FIELD if passes else _STRONG_FIELD):
            break
        log_field, passes = log_field + found, passes + 1
    found, _, trace = _remaining_field(volume, log_field, parameters)
    return Fit(
        (log_field + found)[None],
        trace=tuple(trace),
        converged=passes < max(parameters.coarse_passes, 1),
        chosen={"coarse_passes": passes},
    )


def _remaining_field(
    volume: Volume, log_field: Array, parameters: Parameters
) -> tuple[Array, float, list[float]]:
    """The log field left after dividing by one, its standard deviation in tissue, and the trace."""
    restored = Volume.of(volume.image / np.exp(log_field), volume.mask, volume.spacing)
    basis = cubic_splines(volume.mask.shape, volume.spacing, parameters.cell_mm)
    cells = Cells.of(restored, basis, parameters)
    logs, trace = anneal(cells, parameters)
    return -basis.evaluate(logs), float(logs[cells.owners].std()), trace


def energy(cells: Cells, logs: Array, parameters: Parameters) -> float:
    """U of eq. 2, for the log of each cell's correction."""
    restored = cells.values * np.exp(logs)[cells.owners]
    bins = np.minimum(restored + 0.5, _BINS - 1).astype(int)
    histogram = cells.dark + np.bincount(bins, minlength=_BINS)
    shares = histogram[histogram > 0] / histogram.sum()
    entropy = -np.sum(shares * np.log(shares))  # eq. 3
    roughness = np.sum((logs[:, None] - logs[_neighbours(cells.shape)]) ** 2)  # eq. 4
    drift = (np.sum(restored - cells.values) / histogram.sum()) ** 2  # eq. 5
    data_terms = cells.filled * (entropy + parameters.drift_weight * drift)
    return float(data_terms + parameters.roughness_weight * roughness)


def anneal(cells: Cells, parameters: Parameters) -> tuple[Array, list[float]]:
    """The log of each cell's correction, and U at the start and after each sweep."""
    random = np.random.default_rng(parameters.seed)
    count = prod(cells.shape)
    logs = _WIDEST_STEP * random.uniform(-1, 1, count)
    parts = np.zeros((count, _BINS), np.int32)
    for cell in np.flatnonzero(np.diff(cells.starts)):
        values = cells.values[cells.starts[cell] : cells.starts[cell + 1]]
        _count(values, np.exp(logs[cell]), parts[cell])
    histogram = cells.dark + parts.sum(0)
    totals = np.bincount(cells.owners, cells.values, count) / histogram.sum()
    image = (cells.values, cells.starts, totals, _neighbours(cells.shape))
    k_s, k_r = cells.filled, float(parameters.roughness_weight)
    weights = (k_s, k_r, k_s * parameters.drift_weight)

    trace = [energy(cells, logs, parameters)]
    for sweep in range(parameters.sweeps):
        warmth = parameters.cooling**sweep
        # A cell's fluctuations go as the root of the temperature, and wider steps are refused.
        steps = _WIDEST_STEP * warmth**parameters.narrowing * random.uniform(-1, 1, count)
        # 1 / (1 + exp(ΔU / T)) exceeds a uniform draw just when ΔU / T is below a logistic one.
        allowed = _FIRST_TEMPERATURE * warmth * random.logistic(size=count)
        trace.append(trace[-1] + _sweep(*image, *weights, steps, allowed, logs, parts, histogram))
    return logs, trace


def _neighbours(shape: tuple[int, ...]) -> Array:
    """(cells, 6) indices. At the border a cell is its own neighbour."""
    index = np.arange(prod(shape)).reshape(shape)
    shifted = [
        index.take(np.arange(length) + step, axis, mode="clip").ravel()
        for axis, length in enumerate(shape)
        for step in (-1, 1)
    ]
    return np.stack(shifted, axis=1)


@kernel
def _count(values: Array, factor: float, counts: Array) -> None:
    counts[:] = 0
    for value in values:
        counts[min(int(value * factor + 0.5), _BINS - 1)] += 1


@kernel
def _sweep(
    values: Array,
    starts: Array,
    totals: Array,
    neighbours: Array,
    k_s: float,
    k_r: float,
    k_m: float,
    steps: Array,
    allowed: Array,
    logs: Array,
    parts: Array,
    histogram: Array,
) -> float:
    """Offer each cell its step, and return the change in U.

    `parts` holds each cell's part of `histogram`, and `totals` its part of the observed mean.
    """
    voxels, drift, gained = 0, 0.0, 0.0
    for count in histogram:
        voxels += count
    for cell in range(len(logs)):
        drift += totals[cell] * np.expm1(logs[cell])
    counts = np.zeros(_BINS, np.int32)

    for cell in range(len(logs)):
        old, new = logs[cell], logs[cell] + steps[cell]
        moved = drift + totals[cell] * (np.exp(new) - np.exp(old))
        change = k_m * (moved**2 - drift**2)  # eq. 5
        for other in neighbours[cell]:
            if other != cell:  # eq. 4 meets each pair from both sides
                change += 2 * k_r * ((new - logs[other]) ** 2 - (old - logs[other]) ** 2)
        bins = _BINS if starts[cell + 1] > starts[cell] else 0
        _count(values[starts[cell] : starts[cell + 1]], np.exp(new), counts)
        for i in range(bins):
            if counts[i] != parts[cell, i]:  # eq. 3, in the bins that change
                before, after = histogram[i], histogram[i] + counts[i] - parts[cell, i]
                lost = before * np.log(max(before, 1)) - after * np.log(max(after, 1))
                change += k_s * lost / voxels
        if change < allowed[cell]:
            logs[cell], drift, gained = new, moved, gained + change
            for i in range(bins):
                histogram[i] += counts[i] - parts[cell, i]
                parts[cell, i] = counts[i]
    return gained
