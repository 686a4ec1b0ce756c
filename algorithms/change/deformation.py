"""The small deformation that is left between an image and its head's own template."""

import numpy as np

from ..core.grid import Grid, resize, smooth
from ..core.volume import Array
from .appearance import slopes

_LARGEST_MISFIT = 0.15  # of WM's level; more is a lesion or a vessel, or takes several rounds
_FLAT = 2e-4  # a squared slope per mm that is mostly noise
_OVERSHOOT = 1.6  # under 2, at which steps would swing ever wider


class Matcher:
    """Moves images onto one template by least squares, linearised in the template's gradient.

    The normal equations are gathered on the coarser grid `field`, and solved there by smooth
    steps, as in Lucas and Kanade (1981). Their number and their width set how fine the result is.
    """

    def __init__(self, template: Array, scope: Array, grid: Grid, field: Grid) -> None:
        self._template, self._field = template, field
        self._gradient = gradient = slopes(template, grid.spacing) * scope
        self._curvature = {
            (a, b): resize(gradient[a] * gradient[b], field.shape)
            for a in range(3)
            for b in range(a, 3)
        }

    def step(self, moved: Array, sigma_mm: float, iterations: int) -> Array:
        """What to add to the displacement by which an image was `moved`, in mm."""
        field, curvature = self._field, self._curvature
        misfit = np.clip(self._template - moved, -_LARGEST_MISFIT, _LARGEST_MISFIT)
        misfit[np.isnan(misfit)] = 0
        force = resize(self._gradient * misfit, field.shape)
        trace = smooth(curvature[0, 0] + curvature[1, 1] + curvature[2, 2], field.spacing, sigma_mm)
        pace, total = _OVERSHOOT / (trace + np.float32(_FLAT)), np.zeros_like(force)
        for _ in range(iterations):
            step = smooth(force, field.spacing, sigma_mm)
            step *= pace
            total += step
            for a, b in np.ndindex(3, 3):
                force[a] -= curvature[min(a, b), max(a, b)] * step[b]
        return total


def stretch_along(displacement: Array, direction: Array, grid: Grid) -> Array:
    """How much p + displacement(p) lengthens a (3, X, Y, Z) unit vector, to first order."""
    along = np.stack([(slopes(part, grid.spacing) * direction).sum(0) for part in displacement])
    return 1 + (along * direction).sum(0)
