"""Multiply each axis of an image by a banded matrix, as in resizing it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .kernels import kernel
from .threads import over_slabs
from .vectors import LANES, filled, load, store
from .volume import Array, spans


@dataclass(frozen=True, eq=False)
class Banded:
    """A (new, old) matrix, which keeps the forms in which the kernels take it."""

    matrix: Array

    def __len__(self) -> int:
        return len(self.matrix)

    @cached_property
    def by_rows(self) -> tuple[Array, Array]:
        return spans(self.matrix != 0), np.ascontiguousarray(self.matrix, np.float32)

    @cached_property
    def by_blocks(self) -> tuple[Array, Array]:
        """Taken together, `LANES` rows draw on one band of the columns."""
        new, old = self.matrix.shape
        blocks = np.pad(self.matrix, ((0, -new % LANES), (0, 0))).reshape(-1, LANES, old)
        weights = np.ascontiguousarray(blocks.swapaxes(1, 2), np.float32)
        return spans((weights != 0).max(2)), weights


def along_axes(array: Array, matrices: Sequence[Array | Banded]) -> Array:
    """Multiply each of the last three axes by its (new, old) matrix."""
    steps = np.abs(array.strides)
    if array.ndim == 3 and steps[0] < steps[2] and np.prod(list(map(len, matrices))) < array.size:
        # In a file's order of axes, which is cheaper to turn around once the array is small.
        return np.ascontiguousarray(along_axes(array.T, matrices[::-1]).T)
    x, y, z = (each if isinstance(each, Banded) else Banded(each) for each in matrices)
    images = array.reshape(-1, *array.shape[-3:])
    # The last axis is the dearest, so it goes when the array is smallest.
    if len(x) * len(y) > images.shape[1] * images.shape[2]:
        result = _along_first(_along_last(images, z), x, y)
    else:
        result = _along_last(_along_first(images, x, y), z)
    return result.reshape(*array.shape[:-3], *result.shape[1:])


def _along_first(images: Array, x: Banded, y: Banded) -> Array:
    """Bytes and masks are converted on the way, which spares a copy of four times their size."""
    if images.dtype in (bool, np.uint8):
        images = np.ascontiguousarray(images).view(np.uint8)
    else:
        images = np.ascontiguousarray(images, np.float32)
    result = np.empty((len(images), len(x), len(y), images.shape[3]), np.float32)
    over_slabs(_mix_rows, len(images) * len(x), images, *x.by_rows, *y.by_rows, result)
    return result


def _along_last(images: Array, z: Banded) -> Array:
    result = np.empty((*images.shape[:3], len(z)), np.float32)
    lines = np.ascontiguousarray(images, np.float32).reshape(-1, images.shape[3])
    over_slabs(_mix_columns, len(lines), lines, *z.by_blocks, result.reshape(-1, len(z)))
    return result


@kernel
def _mix_rows(
    start: int,
    stop: int,
    images: Array,
    x_bands: Array,
    x: Array,
    y_bands: Array,
    y: Array,
    result: Array,
) -> None:
    _, _, ny, nz = images.shape
    plane = np.empty(ny * nz, np.float32)
    for index in range(start, stop):
        image, i = images[index // len(x)], index % len(x)
        for n in range(0, ny * nz, LANES):
            total = filled(0)
            for other in range(x_bands[i, 0], x_bands[i, 1]):
                total += x[i, other] * load(image, other * ny * nz + n)
            store(plane, n, total)
        out = result[index // len(x), i]
        for j in range(len(y)):
            for k in range(0, nz, LANES):  # what overruns a row is replaced by the next
                total = filled(0)
                for other in range(y_bands[j, 0], y_bands[j, 1]):
                    total += y[j, other] * load(plane, other * nz + k)
                store(out, j * nz + k, total)


@kernel
def _mix_columns(
    start: int, stop: int, lines: Array, bands: Array, weights: Array, result: Array
) -> None:
    out, old, new = result[start:stop], lines.shape[1], result.shape[1]
    for line in range(start, stop):
        for block in range(len(bands)):
            total = filled(0)
            for other in range(bands[block, 0], bands[block, 1]):
                total += lines[line, other] * load(weights, (block * old + other) * LANES)
            store(out, (line - start) * new + block * LANES, total)
