"""The parcels' atlas, the vote, and other atlases that are made to fill the cortex."""

import numpy as np
import pytest

from unshade.algorithms.core.grid import Grid
from unshade.algorithms.cortex.filling import filled
from unshade.algorithms.cortex.meninges import remove_meninges
from unshade.algorithms.cortex.parcels import CODES, LOBE_PARCELS, PARCELS, ParcelAtlas
from unshade.algorithms.cortex.views import side_views
from unshade.algorithms.registration.nonrigid import Warp
from unshade.stages.atlases.parcel_atlas import load_parcel_atlas

MM = (1.0, 1.0, 1.0)


def test_landmarks_lie_in_their_parcels_on_both_sides():
    landmarks = {
        "insula": (38, 2, 0),
        "superiorfrontal": (8, 30, 50),
        "pericalcarine": (10, -82, 6),
        "middletemporal": (62, -20, -14),
    }
    for mirror in (1, -1):
        rows, _ = load_parcel_atlas().at(np.multiply([*landmarks.values()], (mirror, 1, 1)).T)
        assert [PARCELS[row].name for row in rows] == list(landmarks)


def test_each_parcel_is_in_the_atlas_and_in_one_lobe():
    atlas = load_parcel_atlas()
    assert np.bincount(atlas.nearest[atlas.away_mm == 0]).min() > 1000
    assert sorted(np.concatenate([*LOBE_PARCELS.values()])) == list(range(len(CODES)))


def two_banks():
    """WM, 6 mm of cortex in a shut sulcus, and WM again. The last rows are hippocampus."""
    codes = np.full((22, 40, 20), 2, "u1")
    codes[8:14], codes[8:14, 34:] = 3, 17
    return codes, (codes == 2).astype("f4")


def test_regions_fill_the_cortex_and_do_not_cross_a_sulcus():
    codes, white = two_banks()
    regions = np.zeros(codes.shape, "u2")
    regions[8:12, :30], regions[12:14, :30] = 7, 700  # 7 spills over onto the far bank
    regions[:7], regions[8:14, 33:] = 2, 3  # WM and the hippocampus, which must not grow
    found = filled(regions, codes, white, MM)
    assert (found[7:11, :34] == 7).all()
    assert (found[11:15, :34] == 700).all()
    assert not found[:7].any()
    assert not found[codes == 17].any()


def test_a_side_without_regions_is_not_filled_from_the_other():
    codes, white = two_banks()
    codes[11:14, :34] = 42
    found = filled((codes == 3).astype("u1"), codes, white, MM)
    assert (found[codes == 3].all(), found[codes == 42].any()) == (True, False)


@pytest.mark.parametrize(("voxel_mm", "left"), [(1.0, [6, 7, 8, 9, 10]), (2.0, range(6, 14))])
def test_grey_is_dura_only_if_it_is_far_from_both_wm_and_the_parcels(voxel_mm, left):
    codes = np.repeat(np.array([2, 3, 24], "u1"), [6, 8, 2])[:, None, None] * np.ones((5, 5), "u1")
    fractions, grid = (
        np.stack([codes == c for c in (3, 2, 24)]).astype("f4"),
        Grid.of(codes.shape, (voxel_mm,) * 3),
    )
    away = np.full(codes.shape, 5, "u1")
    away[8:11] = 2  # so the innermost two layers are far from the parcels, too
    atlas = ParcelAtlas(grid, np.zeros_like(away), away)
    remove_meninges(codes, fractions, grid, Warp(np.eye(4), np.zeros_like(fractions), grid), atlas)
    assert np.flatnonzero(codes[:, 2, 2] == 3).tolist() == list(left)
    np.testing.assert_array_equal(fractions, [codes == code for code in (3, 2, 24)])


def test_views_show_the_near_side_with_the_front_where_it_belongs():
    core, values = np.zeros((2, 20, 30, 20), "u1")
    core[6:14, 4:26, 4:16] = 1
    values[3:6, 15:, 10:], values[14:17] = 1, 2  # the left's upper front, and all of the right
    left, right = side_views(core, [values])
    assert (left.values[0][6, 8], left.values[0][6, 22], left.values[0][13, 8]) == (1, 0, 0)
    assert (right.values[0][6:14, 6:24] == 2).all()
    assert left.light[10, 15] > left.light[0, 0] == 0
