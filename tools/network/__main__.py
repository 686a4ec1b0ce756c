"""Train the network, and store its weights and PyTorch's answer to a small input."""

import argparse
from pathlib import Path

import numpy as np
import torch

from unshade.algorithms.anatomy.network import CLASSES, CONTRASTS
from unshade.algorithms.core.threads import threads
from unshade.stages.atlases.network import load_features, write_weights
from unshade.stages.atlases.templates import load_atlas

from ..label_maps import label_maps
from .anatomies import prepared
from .model import UNet
from .training import train

ROOT = Path(__file__).parents[2]
ANSWER = ROOT / "tests/algorithms/anatomy/pytorch_answer.npz"
_SHAPE = (8, 12, 16)


def write_answer(net: UNet) -> None:
    """From the weights as they are stored, in half precision."""
    random = np.random.default_rng(0)
    image = random.uniform(0, 1.2, _SHAPE).astype(np.float16)
    features = random.uniform(0, 0.4, (len(CLASSES), *np.array(_SHAPE) // 2)).astype(np.float16)
    slots = np.multiply.outer(np.eye(len(CONTRASTS)), image).transpose(0, 2, 3, 4, 1)
    atlas = np.stack([np.moveaxis(features, 0, -1)] * len(CONTRASTS))
    with torch.no_grad():
        logits = net.half().float()(*(torch.tensor(x, dtype=torch.float32) for x in (slots, atlas)))
    answer = logits.softmax(-1).movedim(-1, 1).numpy().astype(np.float16)
    np.savez_compressed(ANSWER, image=image, features=features, probabilities=answer)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=8000)
    options = parser.parse_args()
    checkpoint = ROOT / f"build/network-{options.seed}-{options.steps}.pt"
    checkpoint.parent.mkdir(exist_ok=True)
    template, features = load_atlas(None, tissues=False), load_features()
    with threads(1):
        anatomies = [one for path in label_maps() if (one := prepared(path, template))]
    net = train(anatomies, features, options.steps, options.seed, checkpoint)
    write_weights(net.arrays())
    write_answer(net)
    checkpoint.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
