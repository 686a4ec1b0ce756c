"""Which slices a picture shows, and the sampling of an image on them.

Slices lie along the world's axes, so oblique scans and thick slices come out upright and true to
scale. The subject's left is on the left.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...algorithms.core.grid import Grid, resample
from ...algorithms.core.threads import in_parallel
from ...algorithms.core.volume import Array

WIDTH = 1080  # pixels
_MARGIN_MM = 14


class _Plane(NamedTuple):
    name: str
    axes: tuple[int, int, int]  # the world's axes through, up and across the slice
    sides: str
    cuts: tuple[float, ...]  # as shares of the brain's extent


_PLANES = (
    _Plane("axial", (2, 1, 0), "LR", (0.2, 0.38, 0.53, 0.68, 0.84)),
    _Plane("coronal", (1, 2, 0), "LR", (0.17, 0.34, 0.5, 0.65, 0.82)),
    _Plane("sagittal", (0, 2, 1), "PA", (0.17, 0.36, 0.53, 0.78)),
)


class _Tile(NamedTuple):
    plane: _Plane
    cut: float
    centre: Array
    left: int
    top: int
    width: int
    height: int


@dataclass(frozen=True)
class Mosaic:
    """One row of slices for each plane."""

    tiles: list[_Tile]
    pixel_mm: float
    height: int

    @classmethod
    def around(cls, points: Array) -> "Mosaic":
        """Frame the (N, 3) world positions of a brain."""
        low, high = np.array([(axis.min(), axis.max()) for axis in points.T]).T
        span = high - low + 2 * _MARGIN_MM
        pixel_mm = max(max(len(p.cuts) * span[p.axes[2]] for p in _PLANES), 4 * span[2]) / WIDTH
        tiles, top = [], 0
        for plane in _PLANES:
            through, up, _ = plane.axes
            width, height = WIDTH // len(plane.cuts), round(span[up] / pixel_mm)
            for column, cut in enumerate(plane.cuts):
                centre = (low + high) / 2
                centre[through] = low[through] + cut * (high - low)[through]
                tiles.append(_Tile(plane, cut, centre, column * width, top, width, height))
            top += height
        return cls(tiles, pixel_mm, top)

    def sample(self, values: Array, grid: Grid) -> Array:
        """A 3-D image as a (height, WIDTH) picture, 0 beyond its field of view."""
        values, grid = _in_memory_order(values, grid)
        if not np.isfinite(values).all():  # resampling would spread a gap along its whole row
            values = np.nan_to_num(values, posinf=0, neginf=0)
        values = np.ascontiguousarray(values, np.float32)
        picture = np.zeros((self.height, WIDTH), np.float32)

        def draw(tile: _Tile) -> None:
            left, top, width, height = tile[3:]
            plane = resample(values, grid, self._plane(tile))
            picture[top : top + height, left : left + width] = plane[0]

        in_parallel(draw, self.tiles)
        return picture

    def sample_labels(self, labels: Array, grid: Grid) -> Array:
        """As `sample`, but each pixel takes its nearest voxel's value."""
        picture = np.zeros((self.height, WIDTH), labels.dtype)
        for tile in self.tiles:
            left, top, width, height = tile[3:]
            to_index = np.linalg.inv(grid.affine) @ self._plane(tile).affine
            rows, columns = np.ogrid[:height, :width]
            voxels = [
                np.rint(down * rows + (across * columns + start)).astype(np.intp)
                for _, down, across, start in to_index[:3]
            ]
            within = [np.clip(at, 0, size - 1) for at, size in zip(voxels, grid.shape, strict=True)]
            seen = np.equal(voxels, within).all(0)
            picture[top : top + height, left : left + width] = labels[*within] * seen
        return picture

    def _plane(self, tile: _Tile) -> Grid:
        step, width, height = self.pixel_mm, tile.width, tile.height
        affine = np.eye(4)
        affine[:3, :3] = np.eye(3)[:, tile.plane.axes] * [step, -step, step]
        affine[:3, 3] = tile.centre - affine[:3, :3] @ [0, (height - 1) / 2, (width - 1) / 2]
        return Grid((1, height, width), affine)

    def layout(self) -> dict[str, Any]:
        """What the page needs to label the slices, as JSON."""
        return {"width": WIDTH, "height": self.height, "tiles": list(map(_labelled, self.tiles))}


def _labelled(tile: _Tile) -> dict[str, Any]:
    through = tile.plane.axes[0]
    caption = f"{'xyz'[through]} = {round(tile.centre[through])}".replace("-", "−")
    if through == 0:
        side = "middle" if abs(tile.cut - 0.5) < 0.05 else "left" if tile.cut < 0.5 else "right"
        caption = f"{caption}, {side}"
    box = [tile.left, tile.top, tile.width, tile.height]
    return {"plane": tile.plane.name, "sides": tile.plane.sides, "caption": caption, "box": box}


def _in_memory_order(values: Array, grid: Grid) -> tuple[Array, Grid]:
    """The same image with its axes as they lie in memory, which spares `resample` a slow copy."""
    flips = tuple(slice(None, None, -1 if stride < 0 else 1) for stride in values.strides)
    values, grid = values[flips], grid.crop(flips)
    order = np.argsort(values.strides)[::-1]
    values = values.transpose(order)
    return values, Grid(values.shape, grid.affine[:, [*order, 3]])
