"""The file of the network's weights, which `make network` trains, and its fixed input."""

from functools import cache
from pathlib import Path

import numpy as np

from ...algorithms.anatomy.network import CLASSES, Weights, atlas_features
from ...algorithms.core.volume import Array
from .head_atlas import load_head_atlas

_PATH = Path(__file__).with_name("assets") / "network.npz"


@cache
def load_weights() -> Weights:
    with np.load(_PATH) as stored:
        if tuple(stored["names"]) != CLASSES:
            raise RuntimeError("the label table has changed since the training: `make network`")
        return {name: stored[name].astype(np.float32) for name in stored if name != "names"}


@cache
def load_features() -> Array:
    return atlas_features(load_head_atlas())


def write_weights(weights: Weights) -> None:
    np.savez(_PATH, names=CLASSES, **weights)  # pyright: ignore[reportArgumentType]
