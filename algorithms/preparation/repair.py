"""Make raw voxels fit to compute with, and tell whether they picture anything."""

import numpy as np

from ..core.kernels import kernel
from ..core.layout import contiguous, copy_into
from ..core.ranks import percentile
from ..core.threads import over_slabs
from ..core.volume import Array, Box, UnusableImageError

_SPIKE = 5  # times the bright level; fat and vessels stay well under it


def thinned(image: Array, shift: int = 0) -> Array:
    """About 200,000 evenly spread voxels, or those `shift` further along the first axis."""
    step = max(1, round((image.size / 2e5) ** (1 / 3)))
    return image[shift::step, ::step, ::step]


def bright_level(image: Array) -> float:
    """A typical bright value, whatever the share of air, padding and spikes."""
    values = thinned(image).ravel("K")
    values = values[np.isfinite(values) & (values > 0)]
    if not values.size:
        return 0.0
    bright = values[values >= percentile(values, 98) / 4]
    return float(percentile(bright, 85))


def repaired(image: Array, box: Box, *, copy: bool = True) -> Array:
    """A box of the image, with NaN, infinite, negative and spiked voxels filled from neighbours.

    Without `copy`, a box that needs nothing comes as it lies in the image.
    """
    result, ceiling = image[box], np.float32(_SPIKE * bright_level(image))
    if copy:
        copy_into(result := np.empty(result.shape, np.float32), image[box])
    if result.size and not (result.min() >= 0 and result.max() <= ceiling):
        damaged, result = contiguous(result), np.empty(result.shape, np.float32)
        over_slabs(_fill, len(result), damaged, ceiling, result)
    return result


@kernel
def _fill(start: int, stop: int, image: Array, ceiling: float, result: Array) -> None:
    nx, ny, nz = image.shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                value = image[i, j, k]
                if not 0 <= value <= ceiling:
                    total, count = 0.0, 0
                    for a in range(max(i - 1, 0), min(i + 2, nx)):
                        for b in range(max(j - 1, 0), min(j + 2, ny)):
                            for c in range(max(k - 1, 0), min(k + 2, nz)):
                                if 0 <= image[a, b, c] <= ceiling:
                                    total += image[a, b, c]
                                    count += 1
                    # Among others as bright, it is no spike but tissue close to a coil.
                    genuine = ceiling < value < np.inf and (count < 18 or value * count < 3 * total)
                    value = min(value, 4 * ceiling) if genuine else total / max(count, 1)
                result[i, j, k] = value


def check_content(image: Array) -> None:
    """Raise unless neighbouring voxels resemble each other, as they do in any picture."""
    level = bright_level(image)
    if not level:
        raise UnusableImageError("it has no positive voxels; give the magnitude image of a head")
    pairs = [thinned(image[:-1]), thinned(image[1:])]
    first, second = (np.clip(np.nan_to_num(v.ravel() / level, posinf=0), 0, 2) for v in pairs)
    both = (first > 0) & (second > 0)
    if not both.any() or min(np.ptp(first[both]), np.ptp(second[both])) == 0:
        raise UnusableImageError(
            "its voxels all have one value; give the scan, not a mask or a blank"
        )
    if np.corrcoef(first[both], second[both])[0, 1] < 0.05:
        raise UnusableImageError("it holds only noise; check the acquisition and its conversion")
