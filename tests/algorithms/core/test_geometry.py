"""Resampling, morphology and registration against SciPy and known transforms."""

from itertools import permutations

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from unshade.algorithms.core.grid import Grid, resample, resize, smooth
from unshade.algorithms.core.layout import contiguous
from unshade.algorithms.core.morphology import close, distance
from unshade.algorithms.core.parts import fill_holes
from unshade.algorithms.registration.alignment import register_atlas
from unshade.stages.atlases.templates import load_atlas


@pytest.mark.parametrize("angle", [0, 0.4])
def test_resampling_is_trilinear(angle):
    values = np.random.default_rng(0).random((20, 23, 18), "f4")
    matrix = np.diag([0.7, 1.3, 0.9, 1])
    matrix[:3] = Rotation.from_rotvec([angle, 0, angle]).as_matrix() @ matrix[:3]
    matrix[:3, 3] = (-2, 1.5, 0.3)
    ours = resample(values, Grid(values.shape, np.eye(4)), Grid((35, 19, 21), matrix), outside=None)
    theirs = ndimage.affine_transform(
        values, matrix, output_shape=ours.shape, order=1, mode="nearest"
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_smoothing_is_gaussian_and_resizing_averages():
    values = np.random.default_rng(0).random((40, 36, 140), "f4")
    inner = np.s_[12:-12, 12:-12, 12:-12]
    expected = ndimage.gaussian_filter(values, (3, 1.5, 2))
    np.testing.assert_allclose(smooth(values, (1, 2, 1.5), 3)[inner], expected[inner], atol=1e-4)
    means = values.reshape(20, 2, 12, 3, 140).mean((1, 3))
    np.testing.assert_allclose(resize(values, means.shape), means, atol=1e-5)


def test_morphology_matches_scipy():
    mask, spacing = np.random.default_rng(0).random((20, 22, 9)) < 0.01, (1.0, 0.7, 3.0)
    exact = ndimage.distance_transform_edt(~mask, spacing)
    ours = distance(mask, spacing, 4)
    np.testing.assert_allclose(ours[exact <= 4], exact[exact <= 4], rtol=1e-5)
    assert (ours[exact > 4] > 4).all()
    np.testing.assert_array_equal(fill_holes(~mask), ndimage.binary_fill_holes(~mask))


def test_closing_fills_a_slit_but_not_the_gap_to_the_edge():
    block = np.zeros((24, 24, 8), bool)
    block[2:-2, 2:-2, 1:-1] = True
    slit = block.copy()
    slit[12, 4:-4, 2:-2] = False
    np.testing.assert_array_equal(close(slit, (1.0, 1.0, 4.0), 9), block)


@pytest.mark.parametrize("t1w", [True, False])
def test_a_known_deformation_is_recovered(t1w):
    atlas = load_atlas(None)
    matrix = np.eye(4)
    matrix[:3] = (
        Rotation.from_rotvec([0.3, -0.1, 0.1]).as_matrix() @ np.diag([0.9, 0.97, 0.86, 1])[:3]
    )
    matrix[:3, 3] = (200, -90, 40)
    points = np.moveaxis(atlas.grid.world(np.moveaxis(np.indices(atlas.grid.shape), 0, -1)), -1, 0)
    bend = 3 * np.sin(points[[1, 2, 0]] / 25)
    source = atlas.image if t1w else np.tensordot([0.8, 0.55, 1.6], atlas.tissues[:3], 1)
    scan, grid = resample(source, atlas.grid, atlas.grid, bend), atlas.grid.moved(matrix)
    warp = register_atlas(scan * np.exp(points[0] / 200, dtype="f4"), grid, atlas, t1w=t1w)
    errors = np.linalg.norm(warp.to_scan(points, atlas.grid, grid) - (points + bend), axis=0)
    assert errors[resample(atlas.brain, atlas.grid, atlas.grid, bend) > 0.5].mean() < 1.2


@pytest.mark.parametrize("axes", list(permutations(range(3))))
def test_a_copy_is_the_same_from_any_order_in_memory(axes):
    source = np.random.default_rng(0).random((5, 6, 7)).transpose(axes)[::-1, 1:]
    copy = contiguous(source)
    assert copy.flags.c_contiguous and np.array_equal(copy, source.astype("f4"))
