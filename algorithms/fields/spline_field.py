"""A penalised spline for the log field, with its smoothness chosen by cross-validation."""

from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..core.threads import in_parallel
from ..core.volume import Array, Box, Spacing
from .bases import cubic_splines, roughness

# From a surface coil to a volume coil. Any stiffer, and ordinary fields would be cut short.
_CANDIDATES = np.geomspace(0.15, 1.0, 3)
_TOLERANCE = 1.003


class SplineField:
    """Cubic B-splines on a grid, fitted to samples on a subgrid of it."""

    def __init__(
        self, shape: tuple[int, ...], spacing: Spacing, subgrid: Box, knot_mm: float
    ) -> None:
        self.whole = cubic_splines(shape, spacing, knot_mm)
        self.sampled = self.whole.on(subgrid)
        # Fourth differences pass a coil's broad shapes whole, yet stop those of anatomy. The lower
        # orders only steady the spline where it has no samples. The units are such that a
        # smoothness of 1 suits a usual scan at any knot spacing.
        self._penalty = sum(
            weight * (30 / knot_mm) ** (2 * order - 3) * roughness(self.whole.counts, order)
            for order, weight in ((4, 1.5e-6), (2, 3e-9), (1, 3e-12))
        )

    def _normal_equations(self, values: Array, weights: Array) -> tuple[Array, Array]:
        weights = weights / weights.sum(dtype=float)
        return self.sampled.gram(weights), self.sampled.project(weights * values)

    def _solve(self, gram: Array, moments: Array, smoothness: float) -> Array:
        system = smoothness * self._penalty
        system += gram
        system.flat[:: len(system) + 1] += 1e-12
        # Transposed, the symmetric matrix has LAPACK's order, and is not copied.
        factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
        return cho_solve(factor, moments, check_finite=False)

    def fit(self, values: Array, weights: Array, smoothness: float) -> Array:
        return self._solve(*self._normal_equations(values, weights), smoothness)

    def choose_smoothness(self, values: Array, folds: Array) -> float:
        """The most smoothness at which a fit to either of two tissues still predicts the other.

        A field is shared by the tissues and anatomy is not, so this does not reward following
        anatomy, as leaving out voxels or blocks would. `folds` holds each tissue's weights.
        """
        folds = folds / folds.sum((1, 2, 3), keepdims=True, dtype=float)
        centred = [values - np.vdot(weights, values) for weights in folds]
        systems = in_parallel(lambda t: self._normal_equations(centred[t], folds[t]), range(2))

        def error(smoothness: float, known: int) -> float:
            """The other tissue's residual variance; splines sum to 1, so sums are means."""
            fit, (gram, moments) = self._solve(*systems[known], smoothness), systems[1 - known]
            return fit @ gram @ fit - 2 * fit @ moments - (gram @ fit).sum() ** 2

        trials = in_parallel(lambda trial: error(*trial), product(_CANDIDATES, range(2)))
        errors = sum(map(np.vdot, folds, np.square(centred))) + np.reshape(trials, (-1, 2)).sum(1)
        best = errors.argmin()
        rising = np.maximum.accumulate(errors[best:])
        # Interpolated, so that a small change in the scan cannot make the choice jump.
        return float(
            np.exp(np.interp(errors[best] * _TOLERANCE, rising, np.log(_CANDIDATES[best:])))
        )
