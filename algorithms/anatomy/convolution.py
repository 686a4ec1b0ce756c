"""A layer of 3 × 3 × 3 kernels, in half the multiplications that its definition takes.

Along X it is Winograd's F(4, 3): six products give four planes (Lavin and Gray 2016, eq. 15). The
taps along Z are stacked before each product, and those along Y are summed after it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.kernels import kernel
from ..core.threads import in_parallel
from ..core.vectors import LANES, filled, load, store
from ..core.volume import Array

# The paper's Bᵀ, G and Aᵀ, which transform the planes, the taps and the products.
_PLANES = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ],
    np.float32,
)
_TAPS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_PRODUCTS = np.array(
    [[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]], np.float32
)
_EVERYWHERE = 1  # the product that counts once in each plane, and so can carry the bias


def convolved(x: Array, weights: Array, bias: Array) -> Array:
    """From (X, in, Y, Z) values and (3, 3, 3, in, out) weights, with zeros beyond the edges."""
    (nx, features, ny, nz), (done, read) = x.shape, _PRODUCTS.shape
    row, outputs = nz + 2, len(bias)
    matrices = np.einsum("px,xyzio->poyiz", _TAPS, weights).astype(np.float32)
    matrices = matrices.reshape(read, 3 * outputs, 3 * features)
    biases = np.outer(np.arange(read) == _EVERYWHERE, bias).astype(np.float32)
    result = np.empty((nx + -nx % done, outputs, ny, nz), np.float32)

    def compute(first: int) -> None:
        padded = np.zeros((read, features, ny + 3, row), np.float32)
        planes = x[max(first - 1, 0) : first - 1 + read]
        padded[int(first == 0) :][: len(planes), :, 1 : 1 + ny, 1:-1] = planes
        mixed = np.empty((read, features, (ny + 3) * row), np.float32)
        _mix(_PLANES, padded, mixed)
        shifted = sliding_window_view(mixed, (ny + 2) * row, 2)[:, :, :3]
        products = np.empty((read, outputs, ny, nz), np.float32)
        for matrix, columns, own, out in zip(matrices, shifted, biases, products, strict=True):
            _sum_rows(matrix @ columns.reshape(3 * features, -1), own, out)
        _mix(_PRODUCTS, products, result[first : first + done].reshape(done, outputs, -1))

    in_parallel(compute, range(0, nx, done))
    return result[:nx]


@kernel
def _mix(matrix: Array, planes: Array, result: Array) -> None:
    """As `np.tensordot(matrix, planes, 1)`, without its copies and the matrix's zeros."""
    size = result[0].size
    for new in range(len(matrix)):
        out = result[new]
        for n in range(0, size, LANES):
            total = filled(0)
            for old in range(len(planes)):
                if matrix[new, old] != 0:
                    total += matrix[new, old] * load(planes, old * size + n)
            store(out, n, total)


@kernel
def _sum_rows(product: Array, bias: Array, result: Array) -> None:
    """`product` has a padded plane for each output and each tap along Y."""
    outputs, ny, nz = result.shape
    area, row = product.shape[1], nz + 2
    for output in range(outputs):
        out = result[output]
        for j in range(ny):
            for k in range(0, nz, LANES):  # what overruns a row is replaced by the next
                total = filled(bias[output])
                for tap in range(3):
                    total += load(product, (3 * output + tap) * area + (j + tap) * row + k)
                store(out, j * nz + k, total)
