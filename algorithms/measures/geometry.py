"""Signs that a scan's voxels do not lie where its header says, which falsifies every volume."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.grid import Grid, resize, smooth
from ..core.volume import Array, Spacing

_IN_PLANE_MM = 3.0  # averages the noise away, and leaves the folds
_FOLDS_MM = 4.0  # the σ of the local level, over which the folds stand out
_LEAST_AREA = 0.3  # of the brain's widest slice; towards its ends, slices differ erratically
_BESIDE_MM = 12.0  # reaches across two thick slices, if those were repeated to make thin ones
_UNRELATED = 1.5  # the weight of a pair's own correlation, which a wide gap takes to 0
# A usual brain's width, length and height, over the template's.
_USUAL_SIZE = np.array([0.905, 0.94, 0.84])


@dataclass(frozen=True)
class Step:
    """The sharpest break between two slices. `index` is the first of them along `axis`.

    drop: the correlation of the folds in the pairs of slices around it, less 1.5 times its own.
        Of those pairs the second worst counts, since resampling may skip a slice here and there.
    """

    drop: float
    axis: int
    index: int

    @classmethod
    def find(cls, image: Array, brain: Array, spacing: Spacing) -> "Step":
        image, brain = image.copy("K"), brain & (image > 0)  # or each axis would copy the crop
        steps = [cls(0.0, 0, 0)]
        for axis in np.flatnonzero(np.greater(image.shape, 1)).tolist():
            alike = _correlations(image, brain, spacing, axis)
            reach = max(round(_BESIDE_MM / spacing[axis]), 2)
            padded = np.pad(alike, reach, constant_values=np.nan)
            around = np.delete(sliding_window_view(padded, 2 * reach + 1), reach, 1)
            drops = np.sort(around)[:, 1] - _UNRELATED * np.maximum(alike, 0)
            drops[np.isnan(drops + around[:, reach - 1] + around[:, reach])] = 0
            steps.append(cls(float(drops.max()), axis, int(drops.argmax())))
        return max(steps, key=lambda step: step.drop)


def _correlations(image: Array, brain: Array, spacing: Spacing, axis: int) -> Array:
    """Of the folds in each slice and the next, whatever their gains. NaN where there are few."""
    shape = list(Grid.of(image.shape, spacing).coarser(_IN_PLANE_MM).shape)
    shape[axis] = image.shape[axis]
    values, known = resize(image, tuple(shape)), resize(brain, tuple(shape)) > 0.99
    apart = tuple(10 * _FOLDS_MM if n == axis else _IN_PLANE_MM for n in range(3))  # in plane
    total, weight = smooth(np.stack([values * known, known]), apart, _FOLDS_MM)
    folds = (values * weight / (total + 1e-30) - 1) * known
    folds, known = (np.moveaxis(x, axis, 0).reshape(shape[axis], -1) for x in (folds, known))
    first, second = folds[:-1] * known[1:], folds[1:] * known[:-1]
    norms = np.sqrt((first**2).sum(1) * (second**2).sum(1)) + 1e-30
    areas = (known[:-1] & known[1:]).sum(1)
    return np.where(areas > _LEAST_AREA * areas.max(), (first * second).sum(1) / norms, np.nan)


def stretches(affine: Array, grid: Grid) -> Array:
    """Along each of a scan's axes, how long the head is for its other two, over a usual head.

    `affine` leads from the template's world to the scan's.
    """
    axes = grid.affine[:3, :3] / grid.spacing
    logs = -np.log(np.linalg.norm(np.linalg.solve(affine[:3, :3] / _USUAL_SIZE, axes), axis=0))
    return np.exp(logs - (logs.sum() - logs) / 2)
