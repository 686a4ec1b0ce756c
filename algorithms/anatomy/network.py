"""A small U-Net that says what is likely where in one head. docs/network.md is its model card.

It sees one channel at 2 mm, in the template's pose. `tools/network` trains it, with the same
`forward` on PyTorch's layers. Features here are (X, Y, Z, features), so that layers are products.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.grid import Grid
from ..core.threads import in_parallel
from ..core.volume import Array
from .atlas import HeadAtlas
from .labels import INDEX, INTRACRANIAL, LABELS

CONTRASTS = ("T1w", "T2w", "FLAIR", "PDw")  # by how well they show the anatomy
CLASSES = ("air", *INTRACRANIAL)  # the first stands for all that is outside the skull's cavity
ROWS = np.array([INDEX[name] for name in CLASSES], np.uint8)
CLASS_OF = np.array([CLASSES.index(x.name) if x.name in CLASSES else 0 for x in LABELS], np.uint8)
GRID = Grid.between(np.array([-87, -120, -80]), np.array([87, 86, 94]), 2.0)
BRIGHTEST = 3.0  # times the brain; fat and vessels are cut off here

Weights = dict[str, Array]


def forward(layer: Callable[[str, Any], Any], relu: Callable[[Any], Any], x: Any, atlas: Any) -> Any:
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
    """(classes, X, Y, Z) roots of the unwarped atlas at 4 mm, which tell the network where it is."""
    priors = atlas.at(GRID.coarser(4.0).points())
    return np.sqrt(priors.expected(*(k == CLASS_OF for k in range(len(CLASSES)))))


def predict(weights: Weights, image: Array, contrast: str, features: Array) -> Array:
    """(classes, X, Y, Z) probabilities, for an unshaded image whose brain is near 1."""
    slots = np.zeros((*image.shape, len(CONTRASTS)), np.float32)
    slots[..., CONTRASTS.index(contrast)] = np.minimum(image, BRIGHTEST)

    def layer(name: str, x: Array) -> Array:
        kind = _halve if name.startswith("down") else _double if name.startswith("up") else _convolve
        return kind(x, weights[name], weights[f"{name}_bias"])

    logits = forward(layer, lambda x: np.maximum(x, 0, out=x), slots, np.moveaxis(features, 0, -1))
    result = np.empty((len(CLASSES), *image.shape), np.float32)

    def softmax(plane: int) -> None:
        odds = np.ascontiguousarray(np.moveaxis(logits[plane], -1, 0))
        odds = np.exp(odds - odds.max(0))
        result[:, plane] = odds / odds.sum(0)

    in_parallel(softmax, range(len(logits)))
    return result


def _convolve(x: Array, kernel: Array, bias: Array) -> Array:
    """`kernel` is (side, side, side, in, out). Each plane is one product, whichever thread has it."""
    side, (_, ny, nz, _) = len(kernel), x.shape
    padded = np.pad(x, [(side // 2,) * 2] * 3 + [(0, 0)]) if side > 1 else x
    windows = np.moveaxis(sliding_window_view(padded, (side,) * 3, (0, 1, 2)), 3, -1)
    matrix, result = kernel.reshape(-1, len(bias)), np.empty((*x.shape[:3], len(bias)), np.float32)

    def multiply(plane: int) -> None:
        products = windows[plane].reshape(ny * nz, -1) @ matrix
        np.add(products.reshape(ny, nz, -1), bias, out=result[plane])

    in_parallel(multiply, range(len(x)))
    return result


def _halve(x: Array, kernel: Array, bias: Array) -> Array:
    """A convolution of 2 × 2 × 2 with a stride of 2."""
    nx, ny, nz = (length // 2 for length in x.shape[:3])
    blocks = x.reshape(nx, 2, ny, 2, nz, -1).transpose(0, 2, 4, 1, 3, 5).reshape(nx, ny, nz, -1)
    return _convolve(blocks, kernel.reshape(1, 1, 1, -1, len(bias)), bias)


def _double(x: Array, kernel: Array, bias: Array) -> Array:
    """The transpose of `_halve`."""
    nx, ny, nz, features = x.shape
    matrix = np.moveaxis(kernel, 3, 0).reshape(1, 1, 1, features, -1)
    blocks = _convolve(x, matrix, np.tile(bias, 8)).reshape(nx, ny, nz, 2, 2, -1)
    return blocks.transpose(0, 3, 1, 4, 2, 5).reshape(2 * nx, 2 * ny, 2 * nz, -1)
