"""Dilation and connected parts of random masks, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from unshade.algorithms.core.morphology import dilate, distance, grown, highest
from unshade.algorithms.core.parts import counted_lesions, fill_holes, largest_part, parts_touching
from unshade.algorithms.core.volume import bounding_box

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


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("share", [0, 0.1, 0.3])
def test_lesions_also_join_by_their_corners(shape, share):
    mask = speckled(shape, share)
    labels, _ = ndimage.label(mask, np.ones((3, 3, 3)))
    large = np.bincount(labels[mask], minlength=1) >= 3
    kept, count = counted_lesions(mask, voxel_ml=0.005)
    assert count == large.sum() and np.array_equal(kept, large[labels])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("limit_mm", [3, 25])
def test_distances_are_exact_up_to_their_limit(shape, limit_mm):
    mask, spacing = speckled(shape, 0.003), (1.5, 1, 0.5)
    mask[0, -1, -1] = True
    exact, ours = ndimage.distance_transform_edt(~mask, spacing), distance(mask, spacing, limit_mm)
    np.testing.assert_allclose(np.minimum(ours, limit_mm), np.minimum(exact, limit_mm), rtol=1e-5)


@pytest.mark.parametrize("shape", [*SHAPES, (3, 17)])
@pytest.mark.parametrize("reach", [1, 4])
def test_the_highest_value_nearby(shape, reach):
    values = np.random.default_rng(0).normal(size=shape)
    assert np.array_equal(highest(values, reach), ndimage.maximum_filter(values, 2 * reach + 1))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("order", "CF")
def test_neighbours_and_boxes_in_either_order_of_memory(shape, order):
    mask = np.array(speckled(shape, 0.01), order=order)
    mask[0, -1, shape[2] // 2] = True
    assert np.array_equal(grown(mask), ndimage.binary_dilation(mask))
    assert [bounding_box(mask, (1, 1, 1))] == ndimage.find_objects(mask.astype(int))


def test_a_run_may_span_several_words():
    mask = np.zeros((2, 3, 200), bool)
    mask[0, 0, 63:193] = mask[1, 2, 0:64] = mask[1, 2, 128:] = True
    expected = np.zeros_like(mask)
    expected[0, 0] = mask[0, 0]
    assert np.array_equal(largest_part(mask), expected)
    assert np.array_equal(parts_touching(mask, ~expected), mask & ~expected)
