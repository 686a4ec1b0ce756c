"""A small U-Net that says what is likely where in one head. docs/network.md is its model card.

It sees one channel at 2 mm, in the template's pose. `tools/network` trains it, with the same
`forward` on PyTorch's layers. Here, a layer's values are (X, features, Y, Z), and its kernel
is (side, side, side, in, out).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.grid import Grid
from ..core.threads import in_parallel, over_slabs
from ..core.volume import Array
from .atlas import HeadAtlas, Priors
from .convolution import convolved
from .labels import INDEX, INTRACRANIAL, LABELS

CONTRASTS = ("T1w", "T2w", "FLAIR", "PDw")  # by how well they show the anatomy
CLASSES = ("air", *INTRACRANIAL)  # the first stands for all that is outside the skull's cavity
ROWS = np.array([INDEX[name] for name in CLASSES], np.uint8)
CLASS_OF = np.array([CLASSES.index(x.name) if x.name in CLASSES else 0 for x in LABELS], np.uint8)
GRID = Grid.between(np.array([-87, -120, -80]), np.array([87, 86, 94]), 2.0)
BRIGHTEST = 3.0  # times the brain; fat and vessels are cut off here

Weights = dict[str, Array]


def forward(
    layer: Callable[[str, Any], Any], relu: Callable[[Any], Any], x: Any, atlas: Any
) -> Any:
    """The logits, from the image in its contrast's slot and from `atlas_features`."""
    fine = relu(layer("fine_in", x))
    middle = relu(layer("down_middle", fine) + layer("atlas", atlas))
    middle = relu(middle + layer("middle_in", middle))
    coarse = relu(layer("down_coarse", middle))
    for block in "ab":
        inner = relu(layer(f"coarse_{block}1", coarse))
        coarse = relu(coarse + layer(f"coarse_{block}2", inner))
    middle = relu(middle + layer("up_middle", coarse))
    middle = relu(middle + layer("middle_out2", relu(layer("middle_out1", middle))))
    fine = relu(fine + layer("up_fine", middle))
    return layer("classes", relu(layer("fine_out", fine)))


def atlas_features(atlas: HeadAtlas) -> Array:
    """(classes, X, Y, Z) roots of the unwarped atlas at 4 mm, which tell the network its place."""
    return np.sqrt(by_class(atlas.at(GRID.coarser(4.0).points())))


def by_class(priors: Priors) -> Array:
    """(classes, ...) probabilities."""
    return priors.grouped(CLASS_OF)


def predict(weights: Weights, image: Array, contrast: str, features: Array) -> Array:
    """(classes, X, Y, Z) probabilities, for an unshaded image whose brain is near 1."""
    # The other contrasts' slots are empty, so their weights can be left out.
    weights = weights | {"fine_in": weights["fine_in"][..., [CONTRASTS.index(contrast)], :]}

    def layer(name: str, x: Array) -> Array:
        kernel, bias = weights[name], weights[f"{name}_bias"][:, None]
        if len(kernel) == 2:
            return (_double if name.startswith("up") else _halve)(x, kernel, bias)
        return (convolved if len(kernel) == 3 else _mix)(x, kernel, bias)

    inputs = np.minimum(image, BRIGHTEST)[:, None], features.swapaxes(0, 1)
    logits = forward(layer, _relu, *inputs)
    result = np.empty((len(CLASSES), *image.shape), np.float32)

    def softmax(plane: int) -> None:
        odds = logits[plane]
        np.exp(np.subtract(odds, odds.max(0), out=odds), out=odds)
        np.divide(odds, odds.sum(0), out=result[:, plane])

    in_parallel(softmax, range(len(logits)))
    return result


def _relu(x: Array) -> Array:
    over_slabs(lambda start, stop: np.maximum(x[start:stop], 0, out=x[start:stop]), len(x))
    return x


def _by_planes(compute: Callable[[int, Array], object], shape: tuple[int, ...]) -> Array:
    """Each plane is computed alone, so that the number of threads cannot change its rounding."""
    result = np.empty(shape, np.float32)
    in_parallel(lambda plane: compute(plane, result[plane]), range(len(result)))
    return result


def _mix(x: Array, kernel: Array, bias: Array) -> Array:
    """A convolution of one voxel."""
    matrix = kernel.reshape(-1, len(bias)).T

    def compute(plane: int, out: Array) -> None:
        np.add(matrix @ x[plane].reshape(x.shape[1], -1), bias, out=out.reshape(len(bias), -1))

    return _by_planes(compute, (len(x), len(bias), *x.shape[2:]))


def _halve(x: Array, kernel: Array, bias: Array) -> Array:
    """A convolution of 2 × 2 × 2 with a stride of 2."""
    nx, _, ny, nz = (length // 2 for length in x.shape)
    blocks = x.reshape(nx, 2, -1, ny, 2, nz, 2).transpose(0, 1, 4, 6, 2, 3, 5)
    return _mix(blocks.reshape(nx, -1, ny, nz), kernel, bias)


def _double(x: Array, kernel: Array, bias: Array) -> Array:
    """The transpose of `_halve`."""
    nx, features, ny, nz = x.shape

    def compute(plane: int, out: Array) -> None:
        source = x[plane // 2].reshape(features, -1)
        for j, k in np.ndindex(2, 2):
            out[:, j::2, k::2] = (kernel[plane % 2, j, k].T @ source + bias).reshape(-1, ny, nz)

    return _by_planes(compute, (2 * nx, len(bias), 2 * ny, 2 * nz))
