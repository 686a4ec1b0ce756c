"""Fewer of a brain's voxels, on which a smooth field is found sooner and about as well."""

from dataclasses import dataclass, replace

import numpy as np

from .grid import Grid, resize
from .ranks import median
from .threads import in_parallel
from .volume import Array, Box, Spacing, UnusableImageError, Volume

# With fewer voxels than this, a field with hundreds of coefficients follows the sample's noise.
ENOUGH_FOR_A_FIELD = 10_000


@dataclass(frozen=True)
class Sample:
    """The voxels of `mask`, on the subgrid that `box` picks, with its `spacing` in mm."""

    box: Box
    mask: Array
    spacing: Spacing

    @classmethod
    def of(
        cls, volume: Volume, step_mm: float = 0, whole_axis: int | None = None, fewest: int = 0
    ) -> "Sample":
        """Voxels about `step_mm` apart, except along `whole_axis`; all, if that leaves too few."""
        sizes = volume.spacing
        steps = [1 if a == whole_axis else max(1, round(step_mm / s)) for a, s in enumerate(sizes)]
        lengths = zip(volume.mask.shape, steps, strict=True)
        box = tuple(slice((length - 1) % step // 2, None, step) for length, step in lengths)
        if fewest and np.count_nonzero(volume.mask[box]) < fewest:
            return cls.of(volume)
        return cls(box, volume.mask[box], tuple(np.multiply(sizes, steps).tolist()))

    def where(self, kept: Array) -> "Sample":
        """Only the voxels that are true in `kept`, which is on the subgrid."""
        return replace(self, mask=self.mask & kept)

    def take(self, images: Array) -> Array:
        """(..., voxels) values from (..., X, Y, Z) images on the whole grid."""
        if images.ndim > 3:
            return in_mask(images[:, *self.box], self.mask)
        return images[self.box][self.mask]

    def spread(self, values: Array, dtype: type = np.float32) -> Array:
        """(..., voxels) values laid out on the subgrid, with zeros between."""
        return on_grid(values, self.mask, dtype)

    def positions_in(self, mask: Array) -> Array:
        """Where the sample's voxels are in `image[mask]`, for a mask that holds them all."""
        chosen = np.zeros_like(mask)
        chosen[self.box] = self.mask
        return np.flatnonzero(chosen[mask])


def in_mask(images: Array, mask: Array) -> Array:
    """(images, voxels in the mask) values. `images[:, mask]` is several times as slow."""
    return np.stack(in_parallel(lambda image: image[mask], images))


def on_grid(values: Array, mask: Array, dtype: type = np.float32) -> Array:
    """(..., voxels in the mask) values as images, which are zero elsewhere."""
    images = np.empty((*values.shape[:-1], *mask.shape), dtype)

    def spread(index: tuple[int, ...]) -> None:
        images[index] = 0
        images[index][mask] = values[index]

    in_parallel(spread, np.ndindex(values.shape[:-1]))
    return images


def typical_level(volume: Volume, channel: int = 0) -> np.float32:
    """The median of a channel's signal in the mask."""
    values = Sample.of(volume, 3).take(volume.channels[channel])
    if not (values > 0).any():
        raise UnusableImageError("its brain mask holds no signal; check the mask")
    return median(values[values > 0])


def coarsened(volume: Volume, step_mm: float, keep: int | None = None) -> Volume:
    """With voxels no finer than about `step_mm`, except along the axis `keep`."""
    old = volume.mask.shape
    shape = Grid.of(old, volume.spacing).coarser(step_mm).shape
    shape = tuple(
        o if a == keep or n > 0.85 * o else n
        for a, (o, n) in enumerate(zip(old, shape, strict=True))
    )
    if shape == old:
        return volume
    return replace(
        volume,
        channels=resize(volume.channels, shape),
        mask=resize(volume.mask, shape) > 0.75,
        spacing=tuple(s * o / n for s, o, n in zip(volume.spacing, old, shape, strict=True)),
        priors=None if volume.priors is None else resize(volume.priors, shape),
        nuclei=None if volume.nuclei is None else resize(volume.nuclei, shape),
    )
