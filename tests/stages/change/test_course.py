"""Known changes of one head are found, whatever else differs between its sessions."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from sessions import CAUSES, SHORTFALL, TURNED, first, labelled, labels, refolded, step, visit

from unshade.algorithms.core.grid import resample
from unshade.algorithms.core.threads import threads
from unshade.bidsapp.demo import shading
from unshade.stages.change.checks import check_protocol
from unshade.stages.change.course import follow
from unshade.stages.change.tables import change_rows, lesion_rows
from unshade.stages.images.image import Image
from unshade.stages.images.transforms import read_warp


def percent(found, key="parenchyma_ml"):
    return 100 * (found.ratios[key] - 1)


def traced(visits, scratch):
    """The course, and the most bytes that it took to find it."""
    tracemalloc.start()
    try:
        course = follow([replace(each, scratch=scratch) for each in visits])
        return course, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    return traced([first(years=0), visit(loss=0.03, years=2)], tmp_path_factory.mktemp("two"))


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    third = replace(CAUSES["contrast_change"](), label="ses-3")
    return traced([first(), visit(loss=0.03), third], tmp_path_factory.mktemp("three"))


@pytest.fixture(scope="module")
def loss(two):
    return two[0]


def test_a_loss_within_the_skull_is_found(loss):
    (found,) = loss.steps
    assert found.flags == []
    for key in ("parenchyma_ml", "cerebral_wm_ml", "thalamus_ml"):
        assert percent(found, key) == pytest.approx(-3, rel=SHORTFALL)
    local = found.growth().on(loss.template.grid)
    assert -3.6 < local[(local != 0) & (loss.template.data > 0.9)].mean() < -1.5  # in WM


def test_swapped_sessions_give_the_opposite_change_on_any_number_of_threads(loss):
    with threads(2):
        (back,) = follow([visit(loss=0.03), first()]).steps
    for key, ratio in loss.steps[0].ratios.items():
        assert ratio is None or ratio * back.ratios[key] == pytest.approx(1, abs=2e-4), key


def test_the_table_has_the_rate_and_values_that_agree_with_the_change(loss):
    row = change_rows(loss)[0]
    assert (row["measure"], row["from_session"], row["years"]) == ("parenchyma_ml", "ses-1", 2)
    assert row["percent_per_year"] == pytest.approx(row["percent"] / 2, abs=1e-4)
    assert row["to_value"] / row["from_value"] == pytest.approx(1 + row["percent"] / 100)
    level = np.sqrt(row["to_value"] * row["from_value"])
    assert level == pytest.approx(labelled().metrics["parenchyma_ml"])


def test_the_stored_transforms_lead_from_the_template_to_each_session(loss, tmp_path):
    template = loss.template
    for session in (loss.steps[0].earlier, loss.steps[0].later):
        loss.placements[session.label].write(tmp_path / "to.h5", tmp_path / "from.h5")
        image, brain = session.images[0], session.mask.data > 0
        back = read_warp(tmp_path / "from.h5").to_scan(template.data, template.grid, image.grid)
        assert np.corrcoef(back[brain], image.data[brain])[0, 1] > 0.95


def test_the_template_lies_halfway(loss):
    one, other = (placement.pose for placement in loss.placements.values())
    assert (one @ other)[:3, :3] == pytest.approx(np.eye(3), abs=0.01)


def test_drift_shading_and_gain_are_no_change():
    field = shading(first().images[0].grid) ** 0.3
    found = step(visit(change=lambda x: 3 * x * field, world=TURNED @ np.diag([1.01] * 3 + [1])))
    assert found.flags == []
    assert found.drift == pytest.approx(1.01**3, abs=2e-3)
    assert abs(percent(found)) < 0.2
    assert found.lesions.numbers == dict.fromkeys(found.lesions.numbers, 0)


def test_another_grid_and_order_of_axes_is_no_change():
    later = visit()
    grid = later.images[0].grid.crop((slice(None, 1, -1), slice(2, None), slice(None)))

    def regridded(image):
        return Image.on_grid(np.rint(resample(image.data, image.grid, grid)), grid)

    image, mask, aseg = map(regridded, (*later.images, later.mask, later.aseg))
    assert abs(percent(step(replace(later, images=[image], mask=mask, aseg=aseg)))) < 0.2


def test_another_head_is_stepped_over_and_spoils_nothing(loss):
    course = follow([first(), visit("odd", change=refolded), visit(loss=0.03)])
    refused, measured = course.steps
    assert (refused.later.label, refused.flags, refused.ratios) == ("odd", ["other_head: odd"], {})
    assert measured.ratios == loss.steps[0].ratios
    assert change_rows(course)[0]["percent"] is lesion_rows(course)[0]["new_ml"] is None


def test_a_flagged_session_hardly_moves_the_change_between_the_others(loss, three):
    one, two = three[0].steps
    assert (one.flags, two.flags[0][:15]) == ([], "contrast_change")
    assert percent(one) == pytest.approx(percent(loss.steps[0]), abs=0.15)


def test_other_voxels_in_a_further_channel_are_flagged():
    one = first()
    (image,) = one.images
    thick = Image.on_grid(image.data[..., ::2], image.grid.crop(np.s_[:, :, ::2]))
    pair = (replace(one, images=[image, x], contrasts=["T1w", "FLAIR"]) for x in (image, thick))
    assert check_protocol(*pair) == ["protocol_change: the FLAIR's voxel size"]


def test_a_further_session_takes_no_further_memory(two, three):
    assert three[1] < 1.02 * two[1]


def test_a_measure_that_a_session_lacks_is_withheld():
    later = visit()
    found = step(replace(later, metrics=later.metrics | {"brainstem_ml": None, "flags": ["noise"]}))
    assert (found.ratios["brainstem_ml"], found.flags) == (None, ["noise"])


def test_a_new_lesion_is_found_on_the_later_grid_and_is_gone_when_swapped():
    depth = ndimage.distance_transform_edt(labels()[1] == 2)
    centre = np.array(np.unravel_index(depth.argmax(), depth.shape))[:, None, None, None]
    lesion = np.linalg.norm(np.indices(depth.shape) - centre, axis=0) < 1.8
    later = visit(change=lambda image: image * (1 - 0.4 * lesion))
    found = step(later).lesions
    new = found.image().labels == 1
    assert 2 * (new & lesion).sum() / (new.sum() + lesion.sum()) > 0.7
    ml = pytest.approx(new.sum() * 0.027)
    assert found.numbers == {"new_count": 1, "new_ml": ml, "gone_count": 0, "gone_ml": 0}
    back = follow([later, first()]).steps[0].lesions.numbers
    assert (back["new_count"], back["gone_count"]) == (0, 1)
