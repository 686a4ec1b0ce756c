"""Pack a scan's volumes for the viewer, which `voxels.js` unpacks.

The viewer shows the scan's own voxels, in RAS order, so what it names is what the files hold. Each
volume is a byte for each voxel, with x running fastest.
"""

import base64
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from isal import isal_zlib

from ....algorithms.core.grid import Grid, resize
from ....algorithms.core.layout import contiguous
from ....algorithms.core.volume import Array, Box
from ....stages.images.image import Image
from .. import layers

_MARGIN_MM = 14
_START_MM = (-24, 0, 0)  # the sagittal plane then runs along a hippocampus, not the midline
_MOST_VOXELS = 8_000_000  # a large head at 1 mm; a finer scan is shown at about that size
_BLOCK = 8  # of a JPEG; slices start on one, so that none bleeds into the next
_QUALITIES = (88, 80, 68, 50, 30)
_LONGEST_RUN = 255


@dataclass(frozen=True)
class View:
    """`box` is the part of the scan that is shown, and `grid` the voxels in which it is."""

    box: Box
    grid: Grid
    to_file: Array

    @classmethod
    def around(cls, points: Array, scan: Image) -> "View":
        """Frame the (N, 3) world positions of a brain."""
        indices = Grid(scan.grid.shape, np.linalg.inv(scan.grid.affine)).world(points)
        box = tuple(
            slice(max(round(at.min() - _MARGIN_MM / mm), 0), round(at.max() + _MARGIN_MM / mm) + 1)
            for at, mm in zip(indices.T, scan.grid.spacing, strict=True)
        )
        grid = whole = scan.grid.crop(box)
        step_mm = 1.0
        while math.prod(grid.shape) > _MOST_VOXELS:
            grid, step_mm = whole.coarser(step_mm), 1.1 * step_mm
        return cls(box, grid, np.linalg.inv(scan.header.grid.affine) @ grid.affine)

    def geometry(self, brain: Array) -> dict[str, Any]:
        """`brain` is its (N, 3) world positions. The viewer starts beside their middle."""
        start = np.linalg.inv(self.grid.affine) @ [*(brain.mean(0) + _START_MM), 1]
        return {
            "start": np.clip(start[:3].round(), 0, np.subtract(self.grid.shape, 1))
            .astype(int)
            .tolist(),
            "shape": self.grid.shape,
            "spacing": self.grid.spacing,
            "to_world": self.grid.affine[:3].round(5).tolist(),
            "to_file": self.to_file[:3].round(5).tolist(),
        }

    def nearest(self, values: Array) -> Array:
        """The shown voxels of labels on the scan's grid."""
        values = values[self.box]
        for axis, (old, new) in enumerate(zip(values.shape, self.grid.shape, strict=True)):
            if old != new:
                values = values.take((2 * np.arange(new) + 1) * old // (2 * new), axis)
        return values

    def averaged(self, values: Array) -> Array:
        """The shown voxels of intensities on the scan's grid."""
        values = finite(values[self.box])
        return values if values.shape == self.grid.shape else resize(values, self.grid.shape)


def finite(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=0, neginf=0)


def exact(labels: Array) -> str:
    """The value of each run of equal voxels and then the length of each, deflated."""
    voxels = contiguous(labels.astype(np.uint8, copy=False).T, np.uint8)
    starts = np.empty(voxels.shape, bool)
    starts.ravel()[1:] = voxels.ravel()[1:] != voxels.ravel()[:-1]
    starts[..., ::_LONGEST_RUN] = True
    at = np.flatnonzero(starts)
    runs = np.concatenate([voxels.ravel()[at], np.diff(at, append=voxels.size).astype(np.uint8)])
    return base64.b64encode(isal_zlib.compress(runs.tobytes(), 2)).decode()


def sheet(levels: Array, most_bytes: int) -> dict[str, Any]:
    """All axial slices of levels from 0 to 255, as one JPEG of the best quality that fits."""
    slices = contiguous(np.clip(levels, 0, 255).astype(np.uint8).T, np.uint8)
    columns = math.isqrt(len(slices) - 1) + 1
    padding = [
        (0, -n % step) for n, step in zip(slices.shape, (columns, _BLOCK, _BLOCK), strict=True)
    ]
    slices = np.pad(slices, padding, "edge")
    _, height, width = slices.shape
    pixels = slices.reshape(-1, columns, height, width).swapaxes(1, 2).reshape(-1, columns * width)
    uri = ""
    for quality in _QUALITIES:
        if len(uri := layers.jpeg(pixels, quality)) <= most_bytes:
            break
    return {"uri": uri, "tile": [width, height]}
