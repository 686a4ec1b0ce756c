"""The baseline without correction: a field of 1."""

from dataclasses import dataclass

import numpy as np

from ..core.volume import Fit, Volume


@dataclass(frozen=True)
class Parameters:
    """There are none."""


def fit(volume: Volume, parameters: Parameters = Parameters()) -> Fit:
    return Fit(np.zeros_like(volume.channels))
