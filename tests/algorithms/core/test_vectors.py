"""The loops that work on whole vectors, at lengths that end within one, against plain NumPy."""

from itertools import product

import numpy as np
import pytest
from scipy import ndimage

from unshade.algorithms.anatomy.convolution import convolved
from unshade.algorithms.core.grid import Grid, at_points, resample, smooth
from unshade.algorithms.core.kernels import kernel
from unshade.algorithms.core.separable import along_axes
from unshade.algorithms.core.vectors import LANES, larger, load, root, store, total
from unshade.algorithms.preparation.denoising import non_local_means

SHAPES = [(5, 6, 7), (3, 4, LANES), (4, 3, LANES + 1), (2, 5, 3 * LANES - 1), (9, 8, 1), (1, 1, 5)]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, "f4")


@kernel
def roots(source, at, target):
    values = root(larger(2 * load(source, at) - 1, 0))
    store(target, at, values)
    return total(values)


@pytest.mark.parametrize("at", [-2 * LANES, -3, 0, 8, 9, 39, 40])
def test_nothing_beyond_an_array_is_read_or_written(at):
    source, target = np.full(40 + 4 * LANES, 5, "f4"), np.zeros(40 + 4 * LANES, "f4")
    inner = slice(2 * LANES, -2 * LANES)
    reached = (np.arange(40) >= at) & (np.arange(40) < at + LANES)
    assert roots(source[inner], at, target[inner]) == 3 * reached.sum()
    assert np.array_equal(target, np.pad(3 * reached, 2 * LANES))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("sigma", [0.6, 12.1])
def test_a_blur_is_the_weighted_mean_of_what_is_inside(shape, sigma):
    values, mask = noise(2, *shape), noise(*shape, seed=1) < 0.02
    offsets = np.abs(np.arange(-60, 61)) / sigma
    expected, inside = values.astype(float), np.ones(values.shape)
    for axis, array in product((1, 2, 3), (expected, inside)):
        weights = np.exp(-(offsets**2) / 2) * (offsets < 4)
        array[:] = ndimage.convolve1d(array, weights, axis, mode="constant")
    whole = smooth(values, (1, 1, 1), sigma)
    np.testing.assert_allclose(whole, expected / inside, atol=1e-5)
    assert np.array_equal(smooth(values, (1, 1, 1), sigma, mask)[:, mask], whole[:, mask])


@pytest.mark.parametrize(("old", "new"), list(product(SHAPES[::2], SHAPES[1::2])))
@pytest.mark.parametrize("kind", ["f4", "f8", "u1", bool])
def test_each_axis_is_multiplied_by_its_matrix(old, new, kind):
    values = np.asfortranarray(3 * noise(*old) // 1, kind)
    matrices = [np.maximum(noise(n, o) - 0.7, 0) for n, o in zip(new, old, strict=True)]
    expected = np.einsum("ijk,ai,bj,ck->abc", values.astype(float), *matrices, optimize=True)
    np.testing.assert_allclose(along_axes(values, matrices), expected, rtol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_mask_or_its_points_get_the_same_samples_as_the_whole_grid(shape):
    values, grid, mask = noise(2, *shape), Grid.of(shape, (1, 2, 3)), noise(*shape, seed=1) < 0.3
    shift = 4 * noise(3, *shape, seed=2) - 2
    voxels = (grid.points() + shift)[:, mask] / np.c_[[1, 2, 3]]
    expected = [ndimage.map_coordinates(part, voxels, order=1, mode="nearest") for part in values]
    masked = resample(values, grid, grid, shift, outside=None, within=mask)
    np.testing.assert_allclose(masked[:, mask], expected, atol=1e-4)
    points = grid.points_in(mask) + shift[:, mask]
    np.testing.assert_allclose(at_points(values, grid, points), expected, atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_layer_of_the_network_is_a_plain_convolution(shape):
    x, weights, bias = noise(2, *shape), noise(3, 3, 3, 2, 3, seed=1), noise(3, 1, seed=2)
    found = convolved(x.swapaxes(0, 1), weights, bias)
    for out in range(3):
        parts = (ndimage.correlate(x[n], weights[..., n, out], mode="constant") for n in range(2))
        np.testing.assert_allclose(found[:, out], sum(parts) + bias[out], atol=1e-4)


def test_non_local_means_weighs_each_neighbour_by_its_patch():
    image, sigma, inner = noise(14, 110, 45), 0.2, np.s_[3:-3, 3:-3, 3:-3]
    sums, weights = 1.5 * image, np.full(image.shape, 1.5)
    for offset in product(range(-2, 3), repeat=3):
        if 0 < np.linalg.norm(offset) <= 2.5:
            other = np.roll(image, offset, (0, 1, 2))
            excess = ndimage.uniform_filter((image - other) ** 2, 3) / (2 * sigma**2) - 1
            match = np.maximum(1 - np.maximum(excess, 0) / 0.5 / 8, 0) ** 8
            sums, weights = sums + match * other, weights + match
    found = non_local_means(image, sigma, (1, 1, 1), reach=2.5, strength=0.5)
    np.testing.assert_allclose(found[inner], (sums / weights)[inner], atol=1e-5)
    mask = np.zeros(image.shape, bool)
    mask[6:9, 50:60, 20:30] = True
    near = non_local_means(image, sigma, (1, 1, 1), reach=2.5, strength=0.5, within=mask)
    np.testing.assert_allclose(near[mask], found[mask], atol=1e-6)
