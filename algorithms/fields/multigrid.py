"""Solve (W + λ₁H₁ + λ₂H₂)β = B for one value β per voxel, by Jacobi sweeps on nested grids.

W is diagonal, H₁ is the negative Laplacian in mm with mirrored edges, and H₂ = H₁².
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..core.kernels import kernel
from ..core.separable import along_axes
from ..core.threads import over_slabs
from ..core.volume import Array, Box, Spacing

# A grid of this many voxels is solved directly.
_COARSEST = 200
# Jacobi weights ω: the Chebyshev pair that damps the upper nine tenths of the spectrum.
_SWEEPS = (1 / 0.868, 1 / 0.232)
# An axis is halved only if its voxels are within this factor of the finest, as Jacobi sweeps do
# not smooth the error along a coarser axis.
_ALIKE = 1.5


class Level:
    """The penalty λ₁H₁ + λ₂H₂ on one grid, and the way to the next coarser one."""

    def __init__(
        self, shape: tuple[int, ...], spacing: Spacing, first: float, second: float
    ) -> None:
        self.shape, self.spacing, self.first, self.second = shape, spacing, first, second
        self._per_mm2 = np.where(np.greater(shape, 1), np.power(spacing, -2.0), 0).astype("f4")

    def penalty(self, field: Array) -> Array:
        """(λ₁H₁ + λ₂H₂)β."""
        laplacian = self._filter(field, 0, 1)
        return self._filter(laplacian, self.first, self.second)

    def energy(self, field: Array) -> float:
        """The two sums of squared differences, βᵀ(λ₁H₁ + λ₂H₂)β."""
        laplacian = self._filter(field, 0, 1)
        slopes, curvatures = np.vdot(field - field.mean(), laplacian), np.vdot(laplacian, laplacian)
        return self.first * float(slopes) + self.second * float(curvatures)

    def solve(self, weights: Array, target: Array, start: Array, cycles: int) -> Array:
        """Improve `start` by V-cycles, combined by conjugate gradients so that none overshoots."""
        system = _System(self, weights)

        def operator(function: Callable[[Array], Array]) -> LinearOperator:
            def flat(vector: Array) -> Array:
                return function(vector.reshape(self.shape)).ravel()

            return LinearOperator(shape=(start.size,) * 2, matvec=flat, dtype="f4")  # type: ignore

        residual = (target - system.apply(start)).ravel()
        step, _ = cg(operator(system.apply), residual, M=operator(system.cycle), maxiter=cycles)
        return start + step.reshape(self.shape)

    @cached_property
    def coarser(self) -> "Level":
        """The same box with half as many voxels along its finest axes."""
        sizes = [size for n, size in zip(self.shape, self.spacing, strict=True) if n > 2]
        halved = np.greater(self.shape, 2) & np.less(self.spacing, _ALIKE * min(sizes))
        shape = np.where(halved, np.add(self.shape, 1) // 2, self.shape)
        spacing = np.multiply(self.spacing, self.shape) / shape
        return Level(tuple(shape), tuple(spacing), self.first, self.second)

    def restrict(self, values: Array) -> Array:
        """Local means, on the coarser grid."""
        shrink = np.float32(np.prod(self.coarser.shape) / np.prod(self.shape))
        return along_axes(values, [matrix.T for matrix in self._interpolation]) * shrink

    def prolong(self, values: Array) -> Array:
        """Values of the coarser grid, interpolated on this one."""
        return along_axes(values, self._interpolation)

    @cached_property
    def _interpolation(self) -> list[Array]:
        return list(map(_between, self.shape, self.coarser.shape))

    @cached_property
    def stiffest(self) -> float:
        """A bound on the penalty's eigenvalues."""
        laplacian = 4 * float(self._per_mm2.sum())
        return self.first * laplacian + self.second * laplacian**2

    def _filter(self, values: Array, identity: float, laplacian: float) -> Array:
        result = np.empty_like(values)
        factors = self._per_mm2 * np.float32(laplacian)
        over_slabs(_filter, len(values), values, np.float32(identity), factors, result)
        return result


class _System:
    """A = W + λ₁H₁ + λ₂H₂ on one grid."""

    def __init__(self, grid: Level, weights: Array) -> None:
        self.grid, self.weights = grid, weights

    def apply(self, field: Array) -> Array:
        result = self.grid.penalty(field)
        result += self.weights * field
        return result

    def cycle(self, target: Array) -> Array:
        """Roughly A⁻¹B, by one V-cycle."""
        if target.size <= _COARSEST:
            return (self._inverse @ target.ravel()).astype(np.float32).reshape(target.shape)
        field = _SWEEPS[0] * self._step * target
        for omega in _SWEEPS[1:]:
            self._sweep(field, target, omega)
        residual = self.grid.restrict(target - self.apply(field))
        field += self.grid.prolong(self._coarser.cycle(residual))
        for omega in _SWEEPS:
            self._sweep(field, target, omega)
        return field

    def _sweep(self, field: Array, target: Array, omega: float) -> None:
        """One weighted Jacobi iteration (Li et al., eq. 14), with W + `stiffest` as its D."""
        excess = self.apply(field)
        excess -= target
        excess *= self._step
        excess *= omega
        field -= excess

    @cached_property
    def _step(self) -> Array:
        return 1 / (self.weights + self.grid.stiffest)

    @cached_property
    def _coarser(self) -> "_System":
        return _System(self.grid.coarser, self.grid.restrict(self.weights))

    @cached_property
    def _inverse(self) -> Array:
        units = np.eye(self.weights.size, dtype=np.float32).reshape(-1, *self.grid.shape)
        penalty = np.array([self.grid.penalty(unit).ravel() for unit in units], float)
        # A constant costs nothing, but float32 rounding of a stiff penalty would give it a cost.
        return np.linalg.inv(penalty + np.diag(self.weights.ravel() - penalty.sum(axis=0)))


def enlarge(values: Array, box: Box, shape: tuple[int, ...]) -> Array:
    """Values at the voxels `box` of a grid, interpolated at all its voxels."""
    axes = (
        _weights((np.arange(fine) - part.start) / part.step, coarse)
        for fine, part, coarse in zip(shape, box, values.shape, strict=True)
    )
    return along_axes(values, list(axes))


def _weights(positions: Array, length: int) -> Array:
    """(positions, length) quadratic B-spline weights: a kink would cost much under H₂."""
    distance = np.abs(np.clip(positions, -0.5, length - 0.5)[:, None] - np.arange(-1, length + 1))
    weights = (np.maximum(1.5 - distance, 0) ** 2 - 3 * np.maximum(0.5 - distance, 0) ** 2) / 2
    weights[:, 1] += weights[:, 0]
    weights[:, -2] += weights[:, -1]
    return weights[:, 1:-1].astype(np.float32)


def _between(fine: int, coarse: int) -> Array:
    """Interpolation between the centres of two rows of cells that span the same length."""
    if fine == coarse:
        return np.eye(fine, dtype=np.float32)
    return _weights((np.arange(fine) + 0.5) * coarse / fine - 0.5, coarse)


@kernel
def _filter(
    start: int, stop: int, values: Array, identity: float, factors: Array, result: Array
) -> None:
    """identity·values, minus the second differences along each axis times its factor."""
    nx, ny, nz = values.shape
    fx, fy, fz = factors[0], factors[1], factors[2]
    for x in range(start, stop):
        for y in range(ny):
            row, out = values[x, y], result[x, y]
            left, right = values[max(x - 1, 0), y], values[min(x + 1, nx - 1), y]
            back, front = values[x, max(y - 1, 0)], values[x, min(y + 1, ny - 1)]
            for z in range(nz):
                own = np.float64(row[z])  # differences must be exact, in whatever order
                out[z] = (
                    identity * own
                    + fx * ((own - left[z]) + (own - right[z]))
                    + fy * ((own - back[z]) + (own - front[z]))
                )
            for z in range(nz - 1):
                out[z] += fz * (row[z] - row[z + 1])
            for z in range(nz - 1):
                out[z + 1] += fz * (row[z + 1] - row[z])
