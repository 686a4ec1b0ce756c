"""Paint a known loss of cortex into a real head, guided by FreeSurfer's labels alone."""

import numpy as np
from scipy import ndimage

WHITE = (2, 41, 77, 251, 252, 253, 254, 255)
OUTSIDE = (0, 24, 8, 47)
BLUR_VOXELS = 0.4  # the scanner's


def thinned(image: np.ndarray, labels: np.ndarray, codes: list[int], mm: float) -> np.ndarray:
    """Turn the outer `mm` of some parcels into CSF. The voxels must measure 1 mm.

    The pial surface runs between a voxel of cortex and one outside the brain, and, where a sulcus
    is shut, between two voxels of cortex whose nearest WM lies in opposite directions.
    """
    white, chosen = np.isin(labels, WHITE), np.isin(labels, codes)
    outside, cortex = np.isin(labels, OUTSIDE), labels > 1000
    nearest = ndimage.distance_transform_edt(~white, return_distances=False, return_indices=True)
    normals = (np.indices(labels.shape) - nearest).astype(np.float32)
    normals /= np.maximum(np.linalg.norm(normals, axis=0), 1)
    # A tilted surface shows more faces of voxels than it has area.
    area = 1 / np.maximum(np.abs(normals).sum(0), 1)
    lost = np.zeros(labels.shape, np.float32)
    for axis in range(3):
        for step in (-1, 1):
            facing = (normals * np.roll(normals, step, axis + 1)).sum(0) < 0
            pial = np.roll(outside, step, axis) | np.roll(cortex, step, axis) & facing
            half = mm / 2 * area * (chosen & pial)
            lost += half + np.roll(half, -step, axis)  # on either side of the face
    fluid = np.median(image[ndimage.binary_erosion(np.isin(labels, (4, 43)))])
    return image - (np.median(image[chosen]) - fluid) * ndimage.gaussian_filter(lost, BLUR_VOXELS)
