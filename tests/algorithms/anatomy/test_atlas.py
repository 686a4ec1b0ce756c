"""The label table, the atlas's look-up and the volumes, against answers worked out by hand."""

import numpy as np
import pytest
from scipy import ndimage

from unshade.algorithms.anatomy.atlas import KEPT, HeadAtlas, Priors
from unshade.algorithms.anatomy.labels import LABELS, among, named_codes
from unshade.algorithms.core.grid import Grid
from unshade.algorithms.measures.volumes import cut_off, structure_volumes
from unshade.algorithms.registration.nonrigid import Warp
from unshade.stages.atlases.head_atlas import load_head_atlas

WORLD = Grid.between(np.array([-96, -126, -87]), np.array([96, 102, 105]), 3.0)
IDENTITY = Warp(np.eye(4), np.zeros((3, *WORLD.shape), np.float32), WORLD)


def test_each_code_has_one_name_and_the_left_has_the_lower():
    names = {code: name for code, name, _ in named_codes()}
    assert len(names) == len(set(names.values())) == len(named_codes())
    assert [names[code] for code in (17, 53, 16, 77)] == [
        *("left_hippocampus", "right_hippocampus", "brainstem", "wmh")
    ]
    assert all(list(label.codes) == sorted(label.codes) for label in LABELS)
    assert all(bool(label.codes) == bool(label.tissue) for label in LABELS)


def test_the_look_up_interpolates_linearly_and_mirrors_the_left():
    rng = np.random.default_rng(0)
    shares = rng.multinomial(255, [1 / KEPT] * KEPT, (5, 6, 7))
    order = np.argsort(-shares)
    priors = Priors(order.astype("u1"), np.take_along_axis(shares, order, -1).astype("u1"))
    atlas = HeadAtlas(Grid.of((5, 6, 7), (2.0, 2.0, 2.0)), priors)
    voxels = rng.uniform(0, 3.9, (3, 200))
    points = atlas.grid.world(voxels.T).T * [rng.choice([-1, 1], 200), np.ones(200), np.ones(200)]
    found = atlas.at(points).expected(*np.eye(len(LABELS))[:KEPT])
    for label in range(KEPT):
        expected = ndimage.map_coordinates(shares[..., label] / 255, voxels, order=1)
        np.testing.assert_allclose(found[label], expected, atol=1 / 255)


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("thalamus", (11, -18, 7)),
        ("putamen", (25, 4, 1)),
        ("caudate", (13, 14, 9)),
        ("hippocampus", (28, -20, -16)),
        ("brainstem", (0, -26, -33)),
        ("cerebral_wm", (26, -12, 34)),
        ("eye", (33, 58, -36)),
    ],
)
def test_the_atlas_has_its_structures_at_their_usual_mni_coordinates(name, point):
    assert load_head_atlas().at(np.array([point]).T).expected(among(name))[0, 0] > 0.7


def test_a_total_is_its_sides_and_the_ventricles_have_their_horns():
    codes = np.repeat(np.uint8([0, 4, 5, 43, 17, 16, 77, 2]), [9, 10, 2, 7, 3, 6, 5, 8])
    volumes = {name: ml for name, ml in structure_volumes(codes, 0.5).items() if ml}
    assert volumes == {
        **{"ventricles": 9.5, "left_ventricles": 6, "right_ventricles": 3.5, "brainstem": 3},
        **{"hippocampus": 1.5, "left_hippocampus": 1.5, "cerebral_wm": 4, "left_cerebral_wm": 4},
    }


@pytest.mark.parametrize("blank", [False, True])
def test_a_scan_that_lacks_the_far_left_lacks_only_left_structures(blank):
    image, grid, atlas = np.ones(WORLD.shape, np.float32), WORLD, load_head_atlas()
    assert cut_off(atlas, IDENTITY, image, image, grid, skull=True) == {}
    start = (96 - 45) // 3
    if blank:
        image[:start] = 0
    else:
        image, grid = image[start:], grid.crop((slice(start, None), slice(None), slice(None)))
    missing = cut_off(atlas, IDENTITY, image, np.ones_like(image), grid, skull=True)
    assert set(missing) >= {"icv", "left_cerebral_cortex", "cerebral_cortex"}
    assert not [name for name in missing if "right" in name or "thalamus" in name]


def test_the_atlas_has_no_plexus_in_the_septum():
    atlas = load_head_atlas()
    plexus = atlas.priors.expected(among("choroid_plexus"))[0]
    assert plexus[:3].max() == 0 < plexus[10:].max()


def test_the_nearest_voxel_is_the_interpolated_one_at_its_centre():
    atlas, rng = load_head_atlas(), np.random.default_rng(0)
    centres = rng.integers(-70, 70, (3, 2000)).astype("f4")
    beside = centres + rng.uniform(-0.45, 0.45, centres.shape).astype("f4")
    tables = np.eye(len(LABELS))
    assert np.allclose(atlas.near(beside).expected(*tables), atlas.at(centres).expected(*tables))
