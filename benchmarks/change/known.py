"""Changes of a known size, made in a real scan."""

import numpy as np
from scipy import ndimage

from unshade import Segmented
from unshade.algorithms.core.grid import Grid, resample, smooth
from unshade.algorithms.core.morphology import distance, grown
from unshade.algorithms.core.volume import Array


def shrinking(region: Array, grid: Grid, loss: float, fade_mm: float) -> Array:
    """In voxels, where each voxel takes its value from, if a region shrinks towards its centre."""
    offsets = np.indices(grid.shape, np.float32)
    offsets -= np.argwhere(region).mean(0).astype(np.float32)[:, None, None, None]
    near = np.clip(1 - distance(region, grid.spacing, fade_mm) / fade_mm, 0, 1)
    return (
        offsets * smooth(near, grid.spacing, fade_mm / 4) * np.float32((1 - loss) ** (-1 / 3) - 1)
    )


def warped(image: Array, shift: Array) -> Array:
    """By cubic splines, which do not blur. Blanks stay blank."""
    moving = np.abs(shift).sum(0) > 0
    result = image.copy()
    places = np.array(np.nonzero(moving)) + shift[:, moving]
    result[moving] = np.maximum(ndimage.map_coordinates(image, places, mode="nearest"), 0)
    return np.where(image > 0, result, 0)


def true_change(weights: Array, shift: Array) -> float:
    """In %, of a region whose weights are given on the scan before it was warped."""
    voxels = Grid.of(weights.shape, (1, 1, 1))
    after = resample(weights, voxels, voxels, shift).sum(dtype=float)
    return 100 * (after / weights.sum(dtype=float) - 1)


def thinned(brain: Segmented, image: Array) -> tuple[Array, dict[str, float]]:
    """CSF takes a tenth of a voxel from the cortex's surface. Also the true changes in %."""
    grey, white, codes, corrected, field = (
        np.asarray(each.dataobj)
        for each in (*brain.probseg[:2], brain.aseg, brain.image, brain.field)
    )
    cortex, fluid = np.isin(codes, (3, 42)), 1 - grey - white
    wetter = ndimage.grey_dilation(fluid, footprint=ndimage.generate_binary_structure(3, 1))
    lost = 0.1 * (wetter - fluid) * grown(cortex) * grey / np.maximum(grey + white, 1e-3)
    step = np.median(corrected[cortex & (grey > 0.9)]) - np.median(corrected[codes == 4])
    wholes = {"parenchyma_ml": grey + white, "thickness_mm": cortex}
    truths = {k: -100 * lost.sum(dtype=float) / x.sum(dtype=float) for k, x in wholes.items()}
    return image - lost * step * field, truths
