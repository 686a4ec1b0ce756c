"""Make images of one head look alike, so that only its shape tells them apart.

An image is near 1 in WM, and NaN where it shows nothing.
"""

from collections.abc import Iterable

import numpy as np

from ..core.grid import Grid, resize, smooth
from ..core.volume import Array, Spacing

_SHADING_MM = 8.0  # wider than any fold, and narrower than what a field's fit leaves
_SPARSE = (slice(None, None, 2),) * 3


def mean_image(images: Iterable[Array]) -> Array:
    """NaN where fewer than two show anything, as there is then nothing to compare."""
    total = count = np.float32(0)
    for image in images:
        known = ~np.isnan(image)
        total, count = total + np.where(known, image, 0), count + known
    return np.where(count > 1, total / np.maximum(count, 1), np.nan)


def blurred(image: Array, spacing: Spacing, sigma_mm: float) -> Array:
    """A Gaussian blur of what is known, which stays within that."""
    known = ~np.isnan(image)
    total, weight = smooth(np.stack([np.where(known, image, 0), known]), spacing, sigma_mm)
    return np.where(known, total / np.maximum(weight, 1e-6), np.nan)


def slopes(image: Array, spacing: Spacing) -> Array:
    """The (3, X, Y, Z) gradient per mm, and 0 where it is unknown."""
    gradient = np.array(np.gradient(image, *map(np.float32, spacing)))
    gradient[:, np.isnan(image)] = 0
    gradient[np.isnan(gradient)] = 0
    return gradient


def without_shading(image: Array, template: Array, weights: Array, grid: Grid) -> Array:
    """Divided by its smooth ratio to the template (after Lewis and Fox 2004)."""
    ours, theirs = image[_SPARSE], template[_SPARSE]
    both = np.stack([ours, theirs]) * weights[_SPARSE]
    both[:, np.isnan(ours + theirs)] = 0
    coarse = grid.coarser(_SHADING_MM / 2)
    sums = resize(both, coarse.shape)
    totals = sums.sum((1, 2, 3), keepdims=True) + np.float32(1e-9)
    # Far from any weight, the ratio becomes that of the whole image.
    sums = smooth(sums, coarse.spacing, _SHADING_MM) + np.float32(1e-4) * totals / totals.mean()
    return image * resize(sums[1] / sums[0], image.shape)


def likeness(images: Iterable[Array], mask: Array, spacing: Spacing) -> Array:
    """The correlation of each pair's folds within a mask. Only one head has the same folds."""
    details = [(image - blurred(image, spacing, 4))[mask] for image in images]
    table = np.eye(len(details))
    for a, b in zip(*np.triu_indices(len(details), 1), strict=True):
        both = ~np.isnan(details[a] + details[b])
        one, other = details[a][both].astype(float), details[b][both].astype(float)
        table[a, b] = table[b, a] = one @ other / (np.sqrt((one @ one) * (other @ other)) + 1e-12)
    return table
