"""Find the head by trying every position, since headers and centres of mass both mislead."""

from typing import Any

import numpy as np
from scipy import fft

from ..core.grid import Grid, resample
from ..core.threads import in_parallel
from ..core.volume import Array

_STEP_MM = 7.0
_MIN_OVERLAP = 0.12  # of the template; a 30 mm slab has about twice that
# Pitch, roll and yaw in degrees, and scale. The affine fit closes the gaps between them.
_POSES = (
    *((pitch, 0, 0, scale) for pitch in (-15, 0, 15) for scale in (0.8, 0.9, 1.0)),
    *((pitch, 0, 0, 0.9) for pitch in (-45, -30, 30, 45)),
    *((pitch, turn, 0, 0.9) for pitch in (-15, 10) for turn in (-25, 25)),
    *((pitch, 0, turn, 0.9) for pitch in (-15, 10) for turn in (-25, 25)),
)


def candidates(
    image: Array, grid: Grid, template: Array, scope: Array, template_grid: Grid
) -> list[Array]:
    """Matrices from the template's world to the scan's, one per pose and the best first.

    Each is the peak of the masked normalised cross-correlation (Padfield 2012) over all shifts.
    """
    corners = grid.corners
    world = Grid.between(corners.min(0), corners.max(0), _STEP_MM)
    scan = resample(image, grid, world, outside=np.nan)
    seen = np.isfinite(scan).astype(np.float32)
    scan = np.nan_to_num(scan)
    radius = np.full(3, max(np.multiply(template_grid.shape, template_grid.spacing)) / 2 - 10)
    window = Grid.between(-radius, radius, _STEP_MM)
    half = window.shape[0] // 2
    # The template's centre stays near the scan, so half a window of padding stops wrap-around.
    size: Any = [fft.next_fast_len(max(n + half + 4, window.shape[0]), True) for n in world.shape]
    scan_spectra = np.asarray(fft.rfftn(np.stack([seen, scan, scan**2]), size))
    both = np.stack([template, scope])

    def best_shift(pose: tuple[float, ...]) -> tuple[float, Array]:
        posed = _pose(*pose)
        posed[:3, 3] = -posed[:3, :3] @ template_grid.centre
        values, weights = resample(both, template_grid.moved(posed), window)
        powers = np.stack([weights * values**power for power in range(3)])
        spectra = np.asarray(fft.rfftn(powers, size)).conj()
        products = scan_spectra[[0, 1, 0, 2, 0, 1]] * spectra[[0, 0, 1, 0, 2, 1]]
        count, sum_s, sum_t, sum_ss, sum_tt, sum_st = np.asarray(fft.irfftn(products, size))
        count = np.maximum(count, 1)
        var_s = np.maximum(sum_ss - sum_s**2 / count, 1e-3 * count)
        var_t = np.maximum(sum_tt - sum_t**2 / count, 1e-3 * count)
        overlap = count / weights.sum()
        # A small overlap matches by chance more easily.
        score = (sum_st - sum_s * sum_t / count) / np.sqrt(var_s * var_t) * overlap**0.25
        score[overlap < max(_MIN_OVERLAP, 0.6 * overlap.max())] = -1
        shift = np.array(np.unravel_index(score.argmax(), size))
        shift = (shift + half + 2) % size - half - 2
        posed[:3, 3] += world.world(shift) - window.affine[:3, 3]
        return float(score.max()), posed

    found = sorted(in_parallel(best_shift, _POSES), key=lambda pair: -pair[0])
    return [matrix for score, matrix in found if score > 0]


def _pose(pitch: float, roll: float, yaw: float, scale: float) -> Array:
    matrix = np.diag([scale, scale, scale, 1.0])
    for plane, angle in zip(([1, 2], [2, 0], [0, 1]), np.radians([pitch, roll, yaw]), strict=True):
        cos, sin = np.cos(angle), np.sin(angle)
        matrix[plane] = [[cos, -sin], [sin, cos]] @ matrix[plane]
    return matrix
