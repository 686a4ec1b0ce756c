"""Smooth functions as products of one basis per axis, fitted by weighted least squares."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from math import factorial, prod

import numpy as np

from ..core.volume import Array, Box, Spacing


@dataclass(frozen=True)
class Basis:
    """One (voxels, functions) matrix per axis. Coefficients are flat, in C order."""

    axes: tuple[Array, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(matrix.shape[1] for matrix in self.axes)

    def on(self, box: Box) -> "Basis":
        """The same functions, sampled at some of the voxels."""
        return Basis(tuple(matrix[part] for matrix, part in zip(self.axes, box, strict=True)))

    def evaluate(self, coefficients: Array) -> Array:
        """The function at every voxel, as float32."""
        matrices = [matrix.T.astype(np.float32) for matrix in self.axes]
        return _contract(coefficients.reshape(self.counts).astype(np.float32), matrices)

    def project(self, values: Array) -> Array:
        """Φᵀv, for one value per voxel."""
        return _contract(values, list(self.axes)).ravel()

    def gram(self, weights: Array) -> Array:
        """ΦᵀWΦ, for one weight per voxel, without ever forming Φ."""
        products, entries = self._pairs
        return _contract(weights, products).take(entries)

    @cached_property
    def _pairs(self) -> tuple[list[Array], Array]:
        """Each axis's distinct products of two functions, and which make each entry of ΦᵀWΦ.

        They are few, as the order of a pair does not matter and most splines do not overlap.
        """
        products, entries = [], np.zeros((1, 1), np.intp)
        for matrix in self.axes:
            pairs = (matrix[:, :, None] * matrix[:, None, :]).reshape(len(matrix), -1)
            distinct, which = np.unique(pairs, axis=1, return_inverse=True)
            which = which.reshape(matrix.shape[1], 1, -1)
            entries = entries[:, None, :, None] * distinct.shape[1] + which
            entries = entries.reshape(len(entries) * len(which), -1)
            products.append(distinct)
        return products, entries


def _contract(array: Array, matrices: list[Array]) -> Array:
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 0))
    return array


def cubic_splines(shape: tuple[int, ...], spacing: Spacing, knot_mm: float) -> Basis:
    """Cubic B-splines with knots `knot_mm` apart, centred on the grid so that a flip keeps them."""
    return Basis(tuple(_splines(n, size / knot_mm) for n, size in zip(shape, spacing, strict=True)))


def _splines(length: int, knots_per_voxel: float) -> Array:
    if length == 1:
        return np.ones((1, 1))
    count = int(np.ceil((length - 1) * knots_per_voxel - 1e-6)) + 3
    positions = (np.arange(length) - (length - 1) / 2) * knots_per_voxel
    distance = np.abs(positions[:, None] - (np.arange(count) - (count - 1) / 2))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def roughness(counts: tuple[int, ...], order: int) -> Array:
    """P such that cᵀPc sums the squared differences of one order, mixed ones included."""
    terms = []
    for orders in product(range(order + 1), repeat=len(counts)):
        if sum(orders) == order:
            steps = [np.diff(np.eye(n), k, axis=0) for n, k in zip(counts, orders, strict=True)]
            ways = factorial(order) / prod(map(factorial, orders))
            first, *rest = (step.T @ step for step in steps)
            terms.append((ways * first, reduce(np.kron, rest, np.ones((1, 1)))))
    # The sum of the terms' Kronecker products, as one product of matrices.
    firsts, others = map(np.array, zip(*terms, strict=True))
    summed = np.tensordot(firsts, others, (0, 0))
    return summed.transpose(0, 2, 1, 3).reshape(prod(counts), -1)
