"""Look at one hemisphere from the side, with no mesh: each line of sight stops at the WM.

The outer part of the cortex is left off, so the sulci lie open.
"""

from dataclasses import dataclass

import numpy as np

from ..core.grid import smooth
from ..core.morphology import highest
from ..core.volume import Array, Box

_ROUNDING_MM, _SOLID = 1.0, 0.15  # this share of blurred WM lies about 1 mm into the cortex
_PAINT_MM = (0, -1, 1, -2)  # the depths behind the surface at which its value is sought, in turn
_LIGHT = np.array([-0.35, 0.0, 0.94])  # down, right and towards the eye
_AMBIENT, _SHADOW_MM = 0.55, 30.0


@dataclass(frozen=True)
class View:
    """2-D arrays, with the top of the head first and a pixel for each mm.

    light: from 0 to 1; 0 beside the brain. values: of the cortex in sight; 0 where there is none.
    """

    light: Array
    values: list[Array]


def side_views(core: Array, values: list[Array]) -> tuple[View, View]:
    """From the left and from the right of a hemisphere, on a grid of 1 mm in RAS order.

    core: its WM, and all that WM encloses. values: images to paint; 0 outside its cortex.
    """
    solid = smooth(core, (1, 1, 1), _ROUNDING_MM)
    left, right = (np.s_[:, ::-1, ::-1], np.s_[::-1, :, ::-1])
    return _view(solid, values, left), _view(solid, values, right)


def _view(solid: Array, values: list[Array], turn: Box) -> View:
    """Along the first axis, once the arrays have been turned."""

    def at(volume: Array, depth: Array) -> Array:
        return np.take_along_axis(volume[turn], np.clip(depth, 0, len(volume) - 1)[None], 0)[0].T

    inside = solid[turn] > _SOLID
    first, seen = inside.argmax(0), inside.any(0).T
    before, after = at(solid, first - 1), at(solid, first)
    depth = first.T - np.clip((after - _SOLID) / np.maximum(after - before, 1e-6), 0, 1)
    depth = np.where(seen, depth, len(solid))
    normals = np.stack([*np.gradient(depth), np.ones_like(depth)], -1)
    facing = np.maximum(normals @ _LIGHT, 0) / np.linalg.norm(normals, axis=-1)
    sunk = np.minimum((depth + highest(-depth, 4)) / _SHADOW_MM, 0.5)

    def paint(volume: Array) -> Array:
        found = [at(volume, first + step) for step in _PAINT_MM]
        return np.select([each > 0 for each in found], found) * seen

    light = (_AMBIENT + (1 - _AMBIENT) * facing) * (1 - sunk) * seen
    return View(light, list(map(paint, values)))
