"""Align and average the runs of one session, on the first one's grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...algorithms.change.appearance import blurred, likeness, slopes, without_shading
from ...algorithms.core.grid import Grid, resample
from ...algorithms.core.morphology import close, erode
from ...algorithms.core.parts import fill_holes
from ...algorithms.core.volume import Array, bounding_box
from ...algorithms.masking.foreground import foreground
from ...algorithms.registration.alignment import align_rigidly
from ..head import Head, refusing
from ..images.image import Image
from ..quality.flags import flag, merged
from .checks import SAME_HEAD, same_voxels

_CRANIUM_MM = 140.0  # from the top of the head; the jaw and the neck move by themselves
_SCALP_MM = 12.0
_NOISE_MM, _EDGES = 1.0, 90  # the percentile of the slopes from which one is an edge
_LEAST_SHARPNESS = 0.92  # of the best run's; still runs of one head differ by a few percent


@dataclass(frozen=True)
class Average:
    image: Image
    flags: list[str]


def average(runs: Sequence[Head]) -> Average:
    """A run is left out if it does not match the first, or if motion has blurred its edges."""
    first, left_out = runs[0].image, []
    grid, values = first.grid, first.intensities()
    with refusing(first.header.path):
        inner = _cranium(values, grid)
    box, aligned = bounding_box(inner, grid.spacing), {first.stem: values}
    for run in (head.image for head in runs[1:]):
        if not same_voxels(grid, run.grid):
            left_out.append(f"{run.stem} has other voxels")
            continue
        moved = _aligned(run, values, grid, inner)
        if likeness([values[box], moved[box]], inner[box], grid.spacing)[0, 1] > SAME_HEAD:
            aligned[run.stem] = without_shading(moved, values, inner, grid)
        else:
            left_out.append(f"{run.stem} does not match {first.stem}")

    sharpness = _sharpness([image[box] for image in aligned.values()], inner[box], grid)
    for name, share in zip(list(aligned), sharpness, strict=True):
        if share < _LEAST_SHARPNESS:
            left_out.append(f"{name} is {1 - share:.0%} less sharp")
            del aligned[name]
    kept = np.stack(list(aligned.values()))
    count, total = (~np.isnan(kept)).sum(0, dtype=np.float32), np.nansum(kept, 0)
    mean = np.where(count > 0, total / np.maximum(count, 1), values)
    doubts = [flag("run_left_out", "; ".join(left_out))] if left_out else []
    return Average(first.with_values(mean), merged(*(head.flags for head in runs), doubts))


def _cranium(values: Array, grid: Grid) -> Array:
    """Roughly what lies within the skull, before any atlas is known."""
    head = fill_holes(close(foreground(values, grid.spacing), grid.spacing, _SCALP_MM / 2))
    top = np.flatnonzero(head.any((0, 1)))[-1]
    inner = erode(head, grid.spacing, _SCALP_MM)
    inner[..., : max(top - round(_CRANIUM_MM / grid.spacing[2]), 0)] = False
    return inner if inner.any() else head


def _aligned(run: Image, fixed: Array, grid: Grid, inner: Array) -> Array:
    """By cubic splines, which blur it least. It is NaN beyond its field of view."""
    values = run.intensities()
    there = grid.moved(align_rigidly(fixed, grid, inner, values, run.grid)[0])
    indices = np.linalg.inv(run.grid.affine) @ there.affine
    moved = ndimage.affine_transform(values, indices, output_shape=grid.shape, mode="mirror")
    linear = resample(values, run.grid, there, outside=np.nan)
    # A blank stays blank, or a stripped scan would no longer be known for one.
    return np.where((linear > 0) & (fixed > 0), np.maximum(moved, 0), linear * 0)


def _sharpness(images: list[Array], inner: Array, grid: Grid) -> Array:
    """Each one's average edge strength (Aksoy et al. 2012), as a share of the best."""
    soft = (blurred(image, grid.spacing, _NOISE_MM) for image in images)
    inner = inner & ~np.isnan(images).any(0)
    edges = np.stack([np.linalg.norm(slopes(x, grid.spacing)[:, inner], axis=0) for x in soft])
    usual = edges.mean(0)
    strength = edges[:, usual >= np.percentile(usual, _EDGES)].mean(1)
    return strength / strength.max()
