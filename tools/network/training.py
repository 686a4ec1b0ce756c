"""The training loop. A step's examples follow from the seed and the step, so a run can resume."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from unshade.algorithms.core.volume import Array

from .anatomies import Anatomy
from .model import Muon, UNet
from .scanning import example

_BATCH = 2
# Small pieces are quick. The last steps take larger ones, which are more like a whole head.
_SIDE, _LAST_SIDE, _LAST = 40, 56, 0.07
_KERNEL_RATE, _OTHER_RATE, _DECAY = 0.01, 0.003, 0.02
_WARM_STEPS, _STEADY = 40, 0.3  # after that share of the steps, the rates fall linearly to 0
_EASY = 0.45  # of the steps; the hardest heads come once the usual ones are learnt
_THINNING = 3  # neighbouring voxels teach much the same, and the loss is dear
_REPORT_STEPS = 100


def loss_of(logits: Tensor, shares: Tensor) -> Tensor:
    """Cross-entropy, plus a Dice with squares below, whose optimum is the shares too."""
    logits, shares = (part.flatten(0, -2)[::_THINNING].contiguous() for part in (logits, shares))
    logs = logits.log_softmax(-1)
    found, sizes = logs.exp(), (shares * shares).sum(0)
    dice = (2 * (found * shares).sum(0) + 1) / ((found * found).sum(0) + sizes + 1)
    return 1 - dice[sizes > 2].mean() - 1.5 * (logs * shares).sum() / len(logs)


def train(anatomies: list[Anatomy], features: Array, steps: int, seed: int, store: Path) -> UNet:
    """`store` is the checkpoint's file."""
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    net, first, losses = UNet(), 0, []
    inner = [net[name].weight for name in net if name not in ("fine_in", "atlas", "classes")]
    others = [p for p in net.parameters() if all(p is not kernel for kernel in inner)]
    optimisers = (Muon(inner, _KERNEL_RATE, _DECAY), torch.optim.Adam(others, betas=(0.9, 0.98)))
    if store.exists():
        first, *states = torch.load(store)
        for part, state in zip((net, *optimisers), states, strict=True):
            part.load_state_dict(state)
    for step in range(first, steps):
        random = np.random.default_rng([seed, step])
        side = _LAST_SIDE if step >= (1 - _LAST) * steps else _SIDE
        heads = random.choice(len(anatomies), _BATCH, replace=False)
        hard = step >= _EASY * steps
        batch = [example(anatomies[head], features, side, random, hard=hard) for head in heads]
        slots, atlas, shares = (torch.from_numpy(np.stack(p)) for p in zip(*batch, strict=True))
        loss = loss_of(net(slots, atlas), shares)
        net.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(net.parameters(), 2.0)
        pace = min((step + 1) / _WARM_STEPS, 1, (1 - step / steps) / (1 - _STEADY))
        for optimiser, rate in zip(optimisers, (_KERNEL_RATE, _OTHER_RATE), strict=True):
            optimiser.param_groups[0]["lr"] = pace * rate
            optimiser.step()
        losses.append(loss.item())
        if (step + 1) % _REPORT_STEPS == 0:
            print(f"step {step + 1} of {steps}: {np.mean(losses[-_REPORT_STEPS:]):.3f}", flush=True)
            torch.save([step + 1, *(part.state_dict() for part in (net, *optimisers))], store)
    return net
