"""The map between a scan and a template, and the smooth warp that is its first nonrigid part."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.grid import Grid, at_points, resample, resize
from ..core.volume import Array
from .flow import Schedule, follow, pull
from .inverse import inverted
from .similarity import Metric

_FIELD_MM = 4.0  # enough for the ventricles and the lobes; the fine warp does the rest
# The images' voxel size, the iterations, and the smoothing of each step, coarse to fine.
_LEVELS = ((4.0, 14, 12.0), (4.0, 16, 6.0), (2.7, 6, 4.0))
_ELASTIC_MM = 2.4  # the smoothing of the whole field after each step
_STEP_VOXELS = 0.35  # under half a voxel, so that each step is invertible


@dataclass(frozen=True)
class Warp:
    """The map between a scan and a template: scan = affine(p) where template = p + displacement(p).

    displacement: (3, X, Y, Z) in mm, on `grid`, which lies in the template's world.
    """

    affine: Array
    displacement: Array
    grid: Grid

    def at(self, scan_grid: Grid) -> "Warp":
        """The same map, with its displacement sampled at the voxels of a scan."""
        aligned = scan_grid.moved(np.linalg.inv(self.affine))
        return Warp(self.affine, resample(self.displacement, self.grid, aligned), aligned)

    def to_scan(self, array: Array, template_grid: Grid, scan_grid: Grid) -> Array:
        sampled = self.at(scan_grid)
        return resample(array, template_grid, sampled.grid, sampled.displacement)

    def places(self, scan_grid: Grid) -> Array:
        """(3, X, Y, Z) position in the template's world of each voxel of a scan."""
        aligned = scan_grid.moved(np.linalg.inv(self.affine))
        return aligned.points(resample(self.displacement, self.grid, aligned, outside=None))

    def places_in(self, scan_grid: Grid, mask: Array) -> Array:
        """As `places`, but (3, N) for the voxels of a mask."""
        points = scan_grid.moved(np.linalg.inv(self.affine)).points_in(mask)
        return points + at_points(self.displacement, self.grid, points)

    def on_left(self, scan_grid: Grid, mask: Array) -> Array:
        """For each voxel of a mask, whether it lies in the template's left half."""
        aligned = scan_grid.moved(np.linalg.inv(self.affine))
        shift = resample(self.displacement[0], self.grid, aligned, outside=None, within=mask)
        return aligned.points_in(mask)[0] + shift[mask] < 0

    def then(self, onward: "Warp") -> "Warp":
        """The map to a second template, given the map from this one's template to that."""
        grid, between = onward.grid, onward.grid.moved(onward.affine)
        first = resample(self.displacement, self.grid, between, outside=None)
        first = np.tensordot(np.linalg.inv(onward.affine[:3, :3]).astype(np.float32), first, 1)
        second = resample(onward.displacement, grid, grid, first, outside=None)
        return Warp(self.affine @ onward.affine, first + second, grid)

    def inverse_displacement(self) -> Array:
        """v such that p = template + v(template)."""
        return inverted(self.displacement, self.grid)


def deform(
    scan: Array, template: Array, scope: Array, grid: Grid, metric: Metric
) -> tuple[Array, Grid]:
    """The displacement that moves the template onto a scan on its grid, NaN where it is unknown."""
    field_grid = grid.coarser(_FIELD_MM)
    displacement = np.zeros((3, *field_grid.shape), np.float32)
    for voxel_mm, steps, fluid_mm in _LEVELS:
        force = _force(scan, template, scope, grid.coarser(voxel_mm), metric)
        step_mm = _STEP_VOXELS * voxel_mm
        schedule = Schedule(steps, step_mm, fluid_mm, _ELASTIC_MM, eagerness=None, last_step=1)
        displacement = follow(force, displacement, field_grid, schedule)
    return displacement, field_grid


def _force(
    scan: Array, template: Array, scope: Array, level: Grid, metric: Metric
) -> Callable[[Array], Array]:
    """The force on a displacement, when the images are compared on the grid `level`."""
    known = np.isfinite(scan)
    fixed = resize(np.where(known, scan, 0), level.shape)
    usable = resize(known, level.shape) > 0.95
    moving = resize(np.stack([template, scope]), level.shape)

    def force(displacement: Array) -> Array:
        moved, weights = resample(moving, level, level, resize(displacement, level.shape))
        _, slope = metric(fixed, moved, weights * usable)
        return resize(pull(slope, moved), displacement.shape[1:])

    return force
