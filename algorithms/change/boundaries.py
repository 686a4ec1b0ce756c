"""The borders between a template's tissues, and what an image shows of their shift.

A change of contrast, a blur and a shift all alter the voxels at a border, but each in a shape of
its own, so that a regression can tell them apart.
"""

from typing import NamedTuple

import numpy as np

from ..core.grid import Grid, coarse_voxels
from ..core.morphology import grown
from ..core.ranks import median
from ..core.volume import Array
from .appearance import blurred, without_shading

_WINDOW = (0.15, 0.85)  # of the way from one tissue's level to the other's
_PIAL_WINDOW = (0.15, 0.95)  # further towards GM, since narrow sulci show only there
_LEAST_CONTRAST = 0.1  # of WM's level; a fainter border is left to the deformation
_NOISE_VOXELS = 0.7


class Tissues(NamedTuple):
    """Masks of a head's template. `nuclei` is all GM but the cortex."""

    cortex: Array
    nuclei: Array
    white: Array
    ventricles: Array

    @property
    def brain(self) -> Array:
        return self.cortex | self.nuclei | self.white


class Levels(NamedTuple):
    grey: float
    white: float
    fluid: float

    @property
    def contrast(self) -> float:
        """The step from GM to WM, as a share of the whole range of the three."""
        return (self.white - self.grey) / (max(self) - min(self) + 1e-9)

    @classmethod
    def of(cls, image: Array, tissues: Tissues) -> "Levels":
        wholes = tissues.cortex, tissues.white, tissues.ventricles
        cores = tissues.cortex, ~grown(~tissues.white), ~grown(~tissues.ventricles)
        values = (image[c if c.any() else whole] for c, whole in zip(cores, wholes, strict=True))
        known = (each[~np.isnan(each)] for each in values)
        return cls(*(float(median(each)) if each.size else np.nan for each in known))


class Boundaries:
    """The brain's surface, ventricles included, and the cortex's border with WM.

    scope: the brain and the fluid next to it, which is all that is compared.
    """

    def __init__(self, template: Array, tissues: Tissues, grid: Grid, field: Grid) -> None:
        grey, white, fluid = Levels.of(template, tissues)
        brain, clean = tissues.brain, blurred(template, (1, 1, 1), _NOISE_VOXELS)
        self.scope = grown(grown(brain | tissues.ventricles)) & ~np.isnan(template)
        self._at = at = np.flatnonzero(self.scope)
        self._cells = coarse_voxels(at, grid.shape, field.shape)
        self._template, self._grid = template, grid

        level, nearest = clean.ravel()[at], min(grey, white, key=lambda own: abs(own - fluid))
        surface = (grown(brain) & (tissues.cortex | grown(grown(~brain)))).ravel()[at]
        ribbon = (grown(tissues.cortex) & grown(tissues.white) & ~tissues.nuclei).ravel()[at]
        self._surface = _window(level, fluid, nearest, _WINDOW) * surface
        self._ribbon = _window(level, grey, white, _WINDOW) * ribbon
        pial = surface & grown(tissues.cortex).ravel()[at]
        self._pial = _window(level, fluid, nearest, _PIAL_WINDOW) * pial

        # A narrow sulcus that widens looks like one that is sharper, so looks are fitted elsewhere.
        sulci = grown(grown(~brain & ~tissues.ventricles))
        self._solid = ~grown(~brain) & ~sulci
        # Every such voxel counts, as a sample of 100,000 would move the thickness by 0.1%.
        self._fitted = np.flatnonzero(~sulci.ravel()[at])
        slope, bends = _derivatives(clean, at)
        level = np.clip(level, min(grey, white, fluid), max(grey, white, fluid))
        self._looks = np.stack([np.ones_like(level), level, level**2, *bends])
        wet = np.maximum((level - grey) * np.sign(fluid - grey), 0) * tissues.cortex.ravel()[at]
        columns = *self._looks, slope * surface, slope * ribbon, wet
        self._design = np.stack([column[self._fitted] for column in columns], dtype=float)
        self._gram = self._design @ self._design.T

    def matched(self, moved: Array) -> Array:
        """An aligned image with the template's shading, contrast and sharpness."""
        expected = self._template.copy()
        expected.ravel()[self._at] += self._departure(moved)
        even = without_shading(moved, expected, self._solid, self._grid)
        even.ravel()[self._at] -= self._departure(even)
        return even

    def _departure(self, image: Array, *, sulci: bool = False) -> Array:
        """From the template, as far as contrast and sharpness explain it.

        sulci: allow for more fluid in sulci that are too narrow for a label, which would otherwise
            pass for a change in GM's level. That finds more of a thinning, but adds noise.
        """
        at = self._at[self._fitted]
        misfit = image.ravel()[at] - self._template.ravel()[at]
        unknown, used = self._design[:, np.isnan(misfit)], slice(None if sulci else -1)
        gram, moments = self._gram - unknown @ unknown.T, self._design @ np.nan_to_num(misfit)
        amounts = np.linalg.lstsq(gram[used, used], moments[used], rcond=1e-12)[0]
        return amounts[: len(self._looks)].astype(np.float32) @ self._looks

    def shifts(self, matched: Array, jacobian: Array) -> list[Array]:
        """The ml gained by the brain at its surface, and by WM from the cortex, on the field.

        This is the boundary shift integral (Freeborough and Fox 1997) of what the deformation has
        left. It is linearised about the template, so that an image's noise does not bias it.
        """
        misfit = self._misfit(matched)
        return [self._summed(misfit * each, jacobian) for each in (self._surface, self._ribbon)]

    def thickening(self, matched: Array, jacobian: Array) -> Array:
        """As `shifts`, the ml that the cortex gained at both borders, narrow sulci included."""
        misfit = self._misfit(matched, self._departure(matched, sulci=True))
        return self._summed(misfit * (self._pial - self._ribbon), jacobian)

    def _misfit(self, matched: Array, looks: Array | float = 0) -> Array:
        return np.nan_to_num(matched.ravel()[self._at] - self._template.ravel()[self._at] - looks)

    def _summed(self, shares: Array, jacobian: Array) -> Array:
        cells = np.bincount(self._cells, shares, jacobian.size).reshape(jacobian.shape)
        return cells * jacobian * self._grid.voxel_ml


def _window(level: Array, start: float, end: float, window: tuple[float, float]) -> Array:
    """The share of a voxel that passes from one tissue to the other, per unit of brightness."""
    if not abs(end - start) > _LEAST_CONTRAST:
        return np.zeros_like(level)
    share = (level - start) / (end - start)
    inside = (share > window[0]) & (share < window[1])
    return inside / np.float32((end - start) * (window[1] - window[0]))


def _derivatives(image: Array, at: Array) -> tuple[Array, Array]:
    """At flat indices: the gradient's length, and the second difference along each axis."""
    flat, strides = image.ravel(), (image.shape[1] * image.shape[2], image.shape[2], 1)
    before, after = (
        np.stack([flat.take(at + sign * stride, mode="clip") for stride in strides])
        for sign in (-1, 1)
    )
    slope = np.linalg.norm(after - before, axis=0) / 2
    return np.nan_to_num(slope), np.nan_to_num(before + after - 2 * flat[at])
