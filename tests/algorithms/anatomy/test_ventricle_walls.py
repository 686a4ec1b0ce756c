"""The ventricles' border, in profiles whose share of fluid is known."""

import numpy as np
import pytest

from unshade.algorithms.anatomy.ventricle_walls import with_walls_settled

GREY = 0.55  # where fluid is 0 and WM is 1


def settled(solidity, first_guess, axis=0, expected=1):
    def block(profile):
        return np.moveaxis(np.tile(np.float32(profile)[:, None, None], (1, 5, 5)), 0, axis)

    blocks = map(block, (first_guess, solidity, [expected] * len(solidity)))
    found = with_walls_settled(*blocks, (1.0, 1.0, 1.0))
    return (np.moveaxis(found, axis, 0)[:, 2, 2] > 0.5).astype(int).tolist()


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("first_guess", [0, 1])
@pytest.mark.parametrize(("wall", "ventricle"), [(1, 1), (GREY, 0)])
def test_one_brightness_is_mostly_fluid_beside_wm_and_mostly_tissue_beside_gm(
    wall, ventricle, first_guess, axis
):
    found = settled([0, 0, 0, 0.42, wall, wall, wall], [1, 1, 1, first_guess, 0, 0, 0], axis)
    assert found == [1, 1, 1, ventricle, 0, 0, 0]


def test_a_wall_is_no_brighter_than_the_atlas_expects():
    assert settled([0, 0, 0, 0.42, 1, 1, 1], [1, 1, 1, 0, 0, 0, 0], expected=GREY)[3] == 0


def test_a_thin_septum_parts_the_ventricles():
    assert settled([0, 0, 0, 0.5, 0, 0, 0], [1, 1, 1, 0, 1, 1, 1]) == [1, 1, 1, 0, 1, 1, 1]


def test_a_plexus_inside_the_ventricle_stays_in_it():
    assert settled([0, 0, 0.5, 0.5, 0.5, 0, 0], [1] * 7) == [1] * 7
