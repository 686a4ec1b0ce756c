"""Correct any MR image, by making flat patches of nearly equal brightness equal.

The log field b maximises Σ wᵢ wⱼ exp(−(rᵢ − rⱼ)² / 2τ²), less a penalty on its roughness. The sum
is over pairs of patches, r is a patch's log brightness less b, and w is its flatness. Patches of
different tissues differ by much more than τ and drop out, so no tissue has to be named or counted.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..core.grid import Grid, resize, smooth
from ..core.volume import Array, Box, Fit, UnusableImageError, Volume, bounding_box
from ..fields.bases import Basis, cubic_splines, roughness
from ..fields.extrapolation import whole_field

# Every image is scaled to this length, so that a mouse is treated like a trunk.
_BODY_MM = 200.0
_PATCHES, _FEWEST_PATCHES = 30_000, 100
_CANDIDATES = 3  # along each side of a block, of which the flattest becomes its patch
_PATCH_VOXELS = 0.7  # the σ of a patch
_FLATTEST = 1e-6  # a relative variance; less is only rounding
# The distances of the pairs in blocks, and τ. Near pairs come first, as even a strong field changes
# little between them. Far pairs then stop small errors from adding up across the body.
_ROUNDS = (((1, 2), 0.08), ((1, 2, 4), 0.05), ((2, 4, 8, 16), 0.04), ((2, 4, 8, 16), 0.03))
_STEPS, _OVERSHOOT = 3, 1.7  # in each round; reweighted least squares takes too short a step
# The weight of the differences of each order, for a log field with the usual standard deviation.
_ROUGHNESS = {4: 1e-6, 2: 2e-7, 1: 1e-11}
_USUAL_SPREAD, _LEAST_SPREAD = 0.15, 0.05
_SUPPLENESS = 5  # the weights fall with this power of the spread
_SPANS = 6  # of the spline, along the body's longest side


@dataclass(frozen=True)
class Parameters:
    """smoothness: a factor on the weight of the field's roughness."""

    smoothness: float = 1.0


@dataclass(frozen=True)
class Patches:
    """One patch for each block of `grid`: its log brightness, and its weight from 0 to 1."""

    grid: Grid
    logs: Array
    weights: Array

    @classmethod
    def of(cls, image: Array, mask: Array, grid: Grid) -> "Patches":
        """A block's mean would mix its tissues, so its flattest spot stands for it."""
        step_mm = min(grid.spacing)
        while np.count_nonzero(mask) * prod(grid.coarser(step_mm).shape) > _PATCHES * mask.size:
            step_mm *= 1.03
        blocks = grid.coarser(step_mm)
        counts = np.minimum(np.rint(np.divide(grid.shape, blocks.shape)), _CANDIDATES).astype(int)
        shape, spacing = tuple((counts * blocks.shape).tolist()), tuple(blocks.spacing / counts)
        fine = resize(image, shape)
        # Saturated voxels are flat under any field, and would vote for none.
        inside = resize(mask & (image > 0) & (image < image.max()), shape) > 0.5
        fine = fine / (fine.max() or 1)
        mean, square = smooth(
            np.stack([fine, fine**2]), spacing, _PATCH_VOXELS * sorted(spacing)[1]
        )
        variance = np.where(inside, np.maximum(square / (mean**2 + 1e-30) - 1, _FLATTEST), np.inf)

        mean, variance = (_by_block(values, counts) for values in (mean, variance))
        flattest = variance.argmin(-1, keepdims=True)
        mean, variance = (np.take_along_axis(v, flattest, -1)[..., 0] for v in (mean, variance))
        if np.count_nonzero(found := np.isfinite(variance)) < _FEWEST_PATCHES:
            raise UnusableImageError(
                "its mask holds too few voxels with signal to find a field; give a larger mask"
            )
        weights = 1 / (1 + variance / np.median(variance[found]))
        return cls(blocks, np.log(np.where(found, mean, 1)), weights)


def _by_block(values: Array, counts: Array) -> Array:
    """(X, Y, Z, voxels of a block)."""
    blocks = np.floor_divide(values.shape, counts)
    split = values.reshape(np.column_stack([blocks, counts]).ravel())
    return split.transpose(0, 2, 4, 1, 3, 5).reshape(*blocks, -1)


@dataclass(frozen=True)
class Pairs:
    """All patches that lie one distance apart along one axis. `basis` gives b's differences."""

    first: Box
    second: Box
    basis: Basis

    @classmethod
    def of(cls, basis: Basis, axis: int, distance: int) -> "Pairs":
        first, second = (
            tuple(part if other == axis else slice(None) for other in range(3))
            for part in (slice(distance, None), slice(None, -distance))
        )
        axes = list(basis.axes)
        axes[axis] = axes[axis][distance:] - axes[axis][:-distance]
        return cls(first, second, Basis(tuple(axes)))

    def differences(self, values: Array) -> Array:
        return values[self.first] - values[self.second]


def fit(volume: Volume, parameters: Parameters = Parameters()) -> Fit:
    """The first channel's field, on the whole grid. The trace is its change in each round, in %."""
    box = bounding_box(volume.mask, volume.spacing)
    mask = volume.mask[box]
    scale = _BODY_MM / max(np.multiply(mask.shape, volume.spacing))
    whole = Grid.of(volume.mask.shape, tuple(scale * size for size in volume.spacing))
    patches = Patches.of(volume.image[box], mask, whole.crop(box))
    basis = cubic_splines(mask.shape, whole.spacing, _BODY_MM / _SPANS)
    coefficients, trace = _climb(patches, _averaged(basis, patches.grid), parameters.smoothness)
    field = whole_field(basis.evaluate(coefficients), mask, box, whole)
    return Fit(np.log(field)[None], trace=tuple(trace))


def _averaged(basis: Basis, blocks: Grid) -> Basis:
    """The same functions, on a coarser grid."""
    axes = zip(basis.axes, blocks.shape, basis.counts, strict=True)
    return Basis(tuple(resize(a[..., None], (n, k, 1))[..., 0].astype(float) for a, n, k in axes))


def _climb(patches: Patches, basis: Basis, smoothness: float) -> tuple[Array, list[float]]:
    """The spline's coefficients, by iteratively reweighted least squares."""
    usual = np.sum([w * roughness(basis.counts, order) for order, w in _ROUGHNESS.items()], 0)
    coefficients, trace = np.zeros(prod(basis.counts)), []
    found, spread = patches.weights > 0, _USUAL_SPREAD
    for distances, tolerance in _ROUNDS:
        # A strong field comes from a coil nearby, and so is also a rough one.
        penalty = smoothness * (_USUAL_SPREAD / spread) ** _SUPPLENESS * usual
        pairs = _pairs_at(distances, patches.grid, basis)
        before = coefficients
        coefficients = _round(patches, basis, pairs, tolerance, penalty, before)
        spread = np.hypot(basis.evaluate(coefficients)[found].std(), _LEAST_SPREAD)
        trace.append(100 * float(basis.evaluate(coefficients - before)[found].std()))
    return coefficients, trace


def _pairs_at(distances: tuple[int, ...], blocks: Grid, basis: Basis) -> list[Pairs]:
    """Distances count a block's narrowest side, so they span fewer of a thick slice's blocks."""
    sides = [size for size, length in zip(blocks.spacing, blocks.shape, strict=True) if length > 1]
    return [
        Pairs.of(basis, axis, apart)
        for axis, (size, length) in enumerate(zip(blocks.spacing, blocks.shape, strict=True))
        for apart in sorted({max(1, round(distance * min(sides) / size)) for distance in distances})
        if apart < length
    ]


def _round(
    patches: Patches,
    basis: Basis,
    pairs: list[Pairs],
    tolerance: float,
    penalty: Array,
    coefficients: Array,
) -> Array:
    """A few steps at one τ. They share the first one's matrix, which is dear to factorise."""
    factor = None
    for _ in range(_STEPS):
        residuals = patches.logs - basis.evaluate(coefficients)
        pull, weights = np.zeros_like(residuals), []
        for pair in pairs:
            difference = pair.differences(residuals)
            # The cap keeps clear of denormal numbers, which are slow.
            alike = np.exp(-np.minimum((difference / tolerance) ** 2 / 2, 30))
            weights.append(patches.weights[pair.first] * patches.weights[pair.second] * alike)
            pull[pair.first] += weights[-1] * difference
            pull[pair.second] -= weights[-1] * difference
        total = max(sum(float(weight.sum()) for weight in weights), 1.0)
        if factor is None:
            grams = (pair.basis.gram(w) for pair, w in zip(pairs, weights, strict=True))
            system = sum(grams, total * penalty) / total
            # Differences leave the field's level open, so a trace on the diagonal holds it.
            system.flat[:: len(system) + 1] += 1e-9 * system.max()
            factor = cho_factor(system, check_finite=False)
        slope = basis.project(pull) / total - penalty @ coefficients
        step = cho_solve(factor, slope, check_finite=False)
        # The best length under the present weights. Any up to twice that raises the objective.
        change = basis.evaluate(step)
        squares = [
            np.vdot(w, p.differences(change) ** 2) for p, w in zip(pairs, weights, strict=True)
        ]
        curvature = sum(squares) / total + step @ penalty @ step
        coefficients = coefficients + _OVERSHOOT * (slope @ step) / (curvature + 1e-300) * step
    return coefficients
