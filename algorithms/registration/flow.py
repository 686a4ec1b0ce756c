"""Grow a warp by composing small, smooth steps (greedy diffeomorphic matching)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.grid import Grid, resample, smooth
from ..core.kernels import inner, kernel
from ..core.threads import over_slabs
from ..core.volume import Array

# A voxel's step slows as its volume shrinks to the second share, and stops at the first.
_CRUSHED, _SQUEEZED = 0.2, 0.45


@dataclass(frozen=True)
class Schedule:
    """step_mm: the longest step. fluid_mm, elastic_mm: the smoothing of each step, and of the sum.

    eagerness: how soon a force, relative to the usual one at the start, gives the longest step.
        Steps then saturate, so that a few strong edges do not hold the rest of the image back.
        With None, steps are in proportion to the force, which suits a first, coarse warp.
    last_step: as a share of the first; steps of one length end by swinging about the best fit.
    """

    steps: int
    step_mm: float
    fluid_mm: float
    elastic_mm: float
    eagerness: float | None = 0.7
    last_step: float = 0.3


def follow(
    force: Callable[[Array], Array], displacement: Array, grid: Grid, schedule: Schedule
) -> Array:
    """Move a (3, X, Y, Z) displacement along the force it meets. `grid` has the world's axes."""
    spacing, knee = np.array(grid.spacing, np.float32), None
    for step_mm in (np.linspace(1, schedule.last_step, schedule.steps) * schedule.step_mm).tolist():
        step = smooth(force(displacement), grid.spacing, schedule.fluid_mm)
        if np.ptp(spacing) > 0.1 * spacing.min():  # forces are slopes per voxel, and steps are mm
            step *= (spacing.min() / spacing)[:, None, None, None]
        if schedule.eagerness is None:
            step *= step_mm / (np.sqrt((step**2).sum(0).max()) + 1e-30)
            step += resample(displacement, grid, grid, step, outside=None)
        else:
            if not (knee := knee or _usual_size(step) / schedule.eagerness):
                break
            limits = np.float32(knee), np.float32(step_mm)
            over_slabs(_compose, grid.shape[0], step, displacement, spacing, *limits)
        displacement = smooth(step, grid.spacing, schedule.elastic_mm)
    return displacement


def _usual_size(force: Array) -> float:
    """The mean length, weighted by itself, so that the empty background does not count."""
    sizes = np.linalg.norm(force[:, ::2, ::2, ::2], axis=0).astype(float)
    return float((sizes**2).sum() / (sizes.sum() + 1e-300))


def pull(slope: Array, moved: Array) -> Array:
    """The force on an image: its gradient, times the similarity's slope by its values."""
    force = np.zeros((3, *moved.shape), np.float32)
    over_slabs(_pull, len(moved), slope, moved, force)
    return force


def jacobian(displacement: Array, grid: Grid) -> Array:
    """How much p + displacement(p) enlarges each voxel. `grid` has the world's axes."""
    result = np.empty(grid.shape, np.float32)
    over_slabs(_jacobian, len(result), displacement, np.array(grid.spacing, np.float32), result)
    return result


@kernel
def _pull(start: int, stop: int, slope: Array, moved: Array, force: Array) -> None:
    nx, ny, nz = moved.shape
    for i in range(max(start, 1), min(stop, nx - 1)):
        for j in range(1, ny - 1):
            pairs = (
                (moved[i + 1, j, 1:], moved[i - 1, j, 1:]),
                (moved[i, j + 1, 1:], moved[i, j - 1, 1:]),
                (moved[i, j, 2:], moved[i, j]),
            )
            for axis in range(3):
                (after, before), out, by = pairs[axis], force[axis, i, j, 1:], slope[i, j, 1:]
                for k in range(nz - 2):
                    out[k] = by[k] * (after[k] - before[k])


@kernel
def _jacobian(start: int, stop: int, displacement: Array, spacing: Array, result: Array) -> None:
    slopes = np.zeros((3, 3, result.shape[2]), np.float32)
    for i in range(start, stop):
        for j in range(result.shape[1]):
            _differentiate(displacement, spacing, i, j, slopes, result[i, j])


@inner
def _differentiate(u: Array, spacing: Array, i: int, j: int, slopes: Array, volumes: Array) -> None:
    """Along one row: the derivatives of p + u(p), by component and axis, and their determinant."""
    _, nx, ny, nz = u.shape
    for part in range(3):
        pairs = (
            (u[part, min(i + 1, nx - 1), j], u[part, max(i - 1, 0), j], slopes[part, 0]),
            (u[part, i, min(j + 1, ny - 1)], u[part, i, max(j - 1, 0)], slopes[part, 1]),
            (u[part, i, j, 2:], u[part, i, j], slopes[part, 2, 1:]),
        )
        for axis in range(3):
            after, before, out = pairs[axis]
            scale, own = np.float32(0.5) / spacing[axis], np.float32(part == axis)
            for k in range(len(after)):
                out[k] = scale * (after[k] - before[k]) + own
    slopes[2, 2, 0] = slopes[2, 2, nz - 1] = 1
    s = slopes
    for k in range(nz):
        volumes[k] = (
            s[0, 0, k] * (s[1, 1, k] * s[2, 2, k] - s[1, 2, k] * s[2, 1, k])
            - s[0, 1, k] * (s[1, 0, k] * s[2, 2, k] - s[1, 2, k] * s[2, 0, k])
            + s[0, 2, k] * (s[1, 0, k] * s[2, 1, k] - s[1, 1, k] * s[2, 0, k])
        )


@kernel
def _compose(
    start: int, stop: int, step: Array, u: Array, spacing: Array, knee: float, most: float
) -> None:
    """Limit each step s, and replace it by s + u(p + s). Steps are short, so first order serves."""
    nz = step.shape[3]
    slopes, limited = np.zeros((3, 3, nz), np.float32), np.empty((3, nz), np.float32)
    scales = np.empty(nz, np.float32)
    zero, one = np.float32(0), np.float32(1)
    for i in range(start, stop):
        for j in range(step.shape[2]):
            _differentiate(u, spacing, i, j, slopes, scales)
            x, y, z = step[0, i, j], step[1, i, j], step[2, i, j]
            for k in range(nz):
                volume = scales[k] if scales[k] < one else one / scales[k]
                room = (volume - np.float32(_CRUSHED)) / np.float32(_SQUEEZED - _CRUSHED)
                room = zero if room < zero else one if room > one else room
                a, b, c = x[k] / knee, y[k] / knee, z[k] / knee
                scales[k] = most * room / np.sqrt(one + a * a + b * b + c * c) / knee
            for part in range(3):
                for k in range(nz):
                    limited[part, k] = step[part, i, j, k] * scales[k]
            for part in range(3):
                out, old, by = step[part, i, j], u[part, i, j], slopes[part]
                for k in range(nz):
                    moved = by[0, k] * limited[0, k] + by[1, k] * limited[1, k]
                    out[k] = old[k] + moved + by[2, k] * limited[2, k]
