"""Affine maps from a head's own template to each of its images, which favour none of them.

Every step treats all images alike (Reuter et al. 2012), so their order changes nothing.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.grid import Grid, resample
from ..core.volume import Array
from .appearance import blurred, mean_image, slopes, without_shading

_MOST_VOXELS = 60_000
_OUTLIER = 2.5  # robust σ, at which a voxel's weight has halved


@dataclass(frozen=True)
class Picture:
    """An image that is NaN where it shows nothing."""

    values: Array
    grid: Grid

    def on(self, grid: Grid, pose: Array, displacement: Array | None = None) -> Array:
        """The values at pose(p + displacement(p)), for each voxel p of a template's grid."""
        source = self.grid.moved(np.linalg.inv(pose))
        return resample(self.values, source, grid, displacement, outside=np.nan)

    def blurred(self, sigma_mm: float) -> "Picture":
        return Picture(blurred(self.values, self.grid.spacing, sigma_mm), self.grid)


def by_landmarks(landmarks: list[Array]) -> list[Array]:
    """Rigid maps, from the same (N, 3) points in each image's world."""
    first = landmarks[0] - landmarks[0].mean(0)
    poses = [_rigid(first, points) for points in landmarks]
    pairs = zip(landmarks, poses, strict=True)
    shape = np.mean([(points - pose[:3, 3]) @ pose[:3, :3] for points, pose in pairs], 0)
    poses = [_rigid(shape, points) for points in landmarks]
    mean = np.mean(poses, 0)
    mean[:3, :3] = _rotation(mean[:3, :3])
    return [pose @ np.linalg.inv(mean) for pose in poses]


def _rigid(centred: Array, points: Array) -> Array:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = _rotation((points - points.mean(0)).T @ centred), points.mean(0)
    return pose


def _rotation(matrix: Array) -> Array:
    """The nearest one that does not mirror."""
    left, _, right = np.linalg.svd(matrix)
    return (left * [1, 1, np.linalg.det(left @ right)]) @ right


def refined(
    pictures: Sequence[Callable[[], Picture]],
    poses: list[Array],
    scope: Array,
    grid: Grid,
    rounds: int,
) -> list[Array]:
    """Move each picture towards the mean of all, by robust Gauss-Newton steps within `scope`.

    Each picture is fetched by a call whenever it is needed, so only one need be in memory.
    """
    inside = np.flatnonzero(scope)
    inside = inside[:: 1 + len(inside) // _MOST_VOXELS]
    points = grid.world(np.column_stack(np.unravel_index(inside, grid.shape)))
    centred = np.column_stack([points - grid.centre, np.ones(len(points))])
    to_centre = np.eye(4)
    to_centre[:3, 3] = -grid.centre

    def moved() -> Iterator[Array]:
        return (picture().on(grid, pose) for picture, pose in zip(pictures, poses, strict=True))

    for _ in range(rounds):
        template = mean_image(moved())
        gradient = slopes(template, grid.spacing).reshape(3, -1)[:, inside].T
        design = (gradient[:, :, None] * centred[:, None, :]).reshape(-1, 12)
        steps = np.zeros((len(poses), 4, 4))
        for step, image in zip(steps, moved(), strict=True):
            misfit = template - without_shading(image, template, scope, grid)
            step[:3] = _robust_fit(design, misfit.ravel()[inside]).reshape(3, 4)
        steps -= steps.mean(0)  # which keeps the template where it is
        poses = [pose @ (np.eye(4) + s @ to_centre) for pose, s in zip(poses, steps, strict=True)]
    return poses


def _robust_fit(design: Array, misfit: Array) -> Array:
    known = ~np.isnan(misfit)
    if not known.any():
        return np.zeros(design.shape[1])
    design, misfit = design[known], misfit[known]
    sigma = 1.4826 * np.median(np.abs(misfit)) + 1e-6
    weighted = design.T / (1 + (misfit / (_OUTLIER * sigma)) ** 2)
    return np.linalg.lstsq(weighted @ design, weighted @ misfit, rcond=1e-10)[0]
