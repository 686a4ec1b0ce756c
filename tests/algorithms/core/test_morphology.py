"""Dilation and connected parts of random masks, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from unshade.algorithms.core.morphology import dilate
from unshade.algorithms.core.parts import fill_holes, largest_part, parts_touching

# The last axis is packed into words of 64 voxels, so its lengths lie around that.
SHAPES = [(9, 8, 7), (5, 6, 63), (4, 5, 64), (3, 4, 130), (20, 21, 1), (1, 9, 12), (9, 1, 12)]


def speckled(shape, share, seed=0):
    return np.random.default_rng(seed).random(shape) < share


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("spacing", [(1, 1, 1), (0.7, 1.2, 3), (4, 1, 0.45)])
@pytest.mark.parametrize("radius_mm", [0, 1, 2.1, 5])
def test_a_dilation_holds_all_voxels_within_the_radius(shape, spacing, radius_mm):
    mask = np.asfortranarray(speckled(shape, 0.01))
    mask[0, -1, -1] = mask[-1, 0, 0] = True
    within = ndimage.distance_transform_edt(~mask, spacing) <= radius_mm + 1e-9
    assert np.array_equal(dilate(mask, spacing, radius_mm), within)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("share", [0, 0.3, 0.5, 0.8, 1])
def test_parts_join_by_their_faces(shape, share):
    mask, seeds = speckled(shape, share), speckled(shape, 0.02, seed=1)
    labels, _ = ndimage.label(mask)
    sizes = np.bincount(labels[mask], minlength=2)
    assert np.array_equal(largest_part(mask), mask & (labels == sizes.argmax()))
    assert np.array_equal(parts_touching(mask, seeds), np.isin(labels, labels[seeds & mask]))
    solid = ndimage.binary_fill_holes(mask.squeeze()).reshape(shape)
    assert np.array_equal(fill_holes(mask), solid)
