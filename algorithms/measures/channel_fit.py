"""Measure whether a further channel shows the first one's brain, and in another way."""

from dataclasses import dataclass

import numpy as np

from ..core.grid import smooth
from ..core.morphology import erode
from ..core.volume import Array, Spacing

_DEPTH_MM = 6.0  # the outlines of any two brains agree
_NOISE_MM, _SHADING_MM = 1.5, 8.0
_FEWEST = 1000


@dataclass(frozen=True)
class ChannelFit:
    """edges: the mean squared cosine between their gradients, weighted by both strengths. It is
        1/3 for unrelated images and 1 for the same edges, whatever the contrasts.
    correlation: of their brightness, without its shading.
    """

    edges: float
    correlation: float

    @classmethod
    def measure(cls, first: Array, other: Array, brain: Array, spacing: Spacing) -> "ChannelFit":
        """From aligned images with voxels of about 2 mm. NaN if they share too little."""
        images = np.nan_to_num(np.stack([first, other]))
        inner = erode(brain & ~np.isnan(other), spacing, _DEPTH_MM) & (images > 0).all(0)
        if np.count_nonzero(inner) < _FEWEST or min(brain.shape) < 2:
            return cls(np.nan, np.nan)
        images /= images[:, inner].mean(1)[:, None, None, None]
        a, b = (
            np.array([slope[inner] for slope in np.gradient(image, *spacing)])
            for image in smooth(images, spacing, _NOISE_MM)
        )
        strengths = np.sqrt((a**2).sum(0) * (b**2).sum(0)) + 1e-12
        edges = ((a * b).sum(0) ** 2 / strengths).sum() / strengths.sum()
        *local, weight = smooth(np.stack([*images * inner, inner]), spacing, _SHADING_MM)[:, inner]
        x, y = images[:, inner] * weight / local - 1
        return cls(float(edges), float(x @ y / (np.sqrt((x @ x) * (y @ y)) + 1e-12)))
