"""The network's layers in PyTorch, and their weights as plain arrays."""

import numpy as np
import torch
from torch import Tensor, nn

from unshade.algorithms.anatomy.network import CLASSES, CONTRASTS, Weights, forward

FINE, MIDDLE, COARSE = 16, 32, 64
# Each layer's inputs, outputs and side.
_LAYERS = {
    "fine_in": (len(CONTRASTS), FINE, 3),
    "down_middle": (FINE, MIDDLE, 2),
    "atlas": (len(CLASSES), MIDDLE, 1),
    "middle_in": (MIDDLE, MIDDLE, 3),
    "down_coarse": (MIDDLE, COARSE, 2),
    **{f"coarse_{name}": (COARSE, COARSE, 3) for name in ("a1", "a2", "b1", "b2")},
    "up_middle": (COARSE, MIDDLE, 2),
    "middle_out1": (MIDDLE, MIDDLE, 3),
    "middle_out2": (MIDDLE, MIDDLE, 3),
    "up_fine": (MIDDLE, FINE, 2),
    "fine_out": (FINE, FINE, 3),
    "classes": (FINE, len(CLASSES), 1),
}
_RESIDUAL = ("middle_in", "coarse_a2", "coarse_b2", "middle_out2")


class UNet(nn.ModuleDict):
    def __init__(self) -> None:
        super().__init__()
        for name, (inputs, outputs, side) in _LAYERS.items():
            up = name.startswith("up")
            kind = nn.ConvTranspose3d if up else nn.Conv3d
            self[name] = layer = kind(inputs, outputs, side, 2 if side == 2 else 1, (side - 1) // 2)
            gain = 0.3 if name in _RESIDUAL else 1.2
            nn.init.normal_(layer.weight, std=gain / (inputs * (1 if up else side**3)) ** 0.5)
            nn.init.zeros_(layer.bias)
        self.to(memory_format=torch.channels_last_3d)

    def forward(self, slots: Tensor, atlas: Tensor) -> Tensor:
        """All three have their features last."""
        inputs = (part.movedim(-1, 1) for part in (slots, atlas))
        return forward(lambda name, x: self[name](x), torch.relu_, *inputs).movedim(1, -1)

    def arrays(self) -> Weights:
        """Kernels as (side, side, side, in, out), in half precision."""
        arrays = {}
        for name, layer in self.items():
            order = (2, 3, 4, 0, 1) if name.startswith("up") else (2, 3, 4, 1, 0)
            arrays |= {name: layer.weight.permute(order), f"{name}_bias": layer.bias}
        return {k: np.ascontiguousarray(v.detach().numpy(), np.float16) for k, v in arrays.items()}


class Muon(torch.optim.Optimizer):
    """Momentum whose steps are made orthogonal (Jordan et al. 2024), which needs few examples.

    PyTorch's own takes no convolutions, and works in bfloat16, which most CPUs only emulate.
    """

    def __init__(self, kernels: list[Tensor], lr: float, decay: float) -> None:
        super().__init__(kernels, {"lr": lr, "decay": decay, "momentum": 0.92})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for kernel in group["params"]:
            mean = self.state[kernel].setdefault("mean", torch.zeros_like(kernel))
            mean.lerp_(kernel.grad, 1 - group["momentum"])
            x = kernel.grad.lerp(mean, group["momentum"]).flatten(1)
            x /= x.norm() + 1e-12
            for _ in range(5):  # Newton and Schulz's iteration, with the authors' coefficients
                gram = x @ x.T
                x = 3.4445 * x + (-4.775 * gram + 2.0315 * gram @ gram) @ x
            kernel.mul_(1 - group["lr"] * group["decay"])
            kernel.sub_(x.view(kernel.shape), alpha=group["lr"])
