"""Measure how well the anatomy that the network sees explains the image that it was shown."""

from dataclasses import dataclass

import numpy as np

from ..anatomy.adaptation import Prediction
from ..anatomy.network import BRIGHTEST
from ..core.grid import smooth
from ..core.parts import largest_part

_THINNING, _FEWEST = 7, 200  # of the voxels that give the levels
_REGION_MM = 4.0
_FADED = 0.85  # of the predicted brightness


@dataclass(frozen=True)
class NetworkFit:
    """explained: the share of the brain's variance that one level for each class explains.
    faded_ml: the largest region of healthy GM and WM that is much darker than those levels.
    """

    explained: float
    faded_ml: float

    @classmethod
    def measure(cls, prediction: Prediction) -> "NetworkFit":
        image, grid = np.minimum(prediction.image, BRIGHTEST), prediction.grid
        brain = (prediction.share("GM", "WM", "CSF") > 0.9) & (image > 0)
        some = np.flatnonzero(brain)[::_THINNING]
        shares = prediction.probabilities.reshape(-1, brain.size).take(some, 1).astype(float)
        if len(values := image.take(some)) < _FEWEST:
            return cls(0.0, 0.0)
        # The ridge holds a class that the scan lacks at 0.
        levels = np.linalg.solve(shares @ shares.T + np.eye(len(shares)), shares @ values)
        explained = 1 - np.var(values - levels @ shares) / (np.var(values) + 1e-9)

        healthy = (prediction.share("GM", "WM") - prediction.share("wmh") > 0.5) & (image > 0)
        predicted = np.tensordot(levels.astype(np.float32), prediction.probabilities, 1)
        found, expected = smooth(np.stack([image, predicted]) * healthy, grid.spacing, _REGION_MM)
        faded = largest_part(healthy & (found < _FADED * expected))
        return cls(float(explained), np.count_nonzero(faded) * grid.voxel_ml)
