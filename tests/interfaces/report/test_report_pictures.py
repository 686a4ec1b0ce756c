"""A scan's pictures and curves, against what is known of the phantom."""

import itertools
import json
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from report_scans import (
    decode,
    draw,
    fit_record,
    phantom,
    report_inputs,
    save,
    shown,
    volume,
    world,
)

from unshade.algorithms.core.grid import Grid
from unshade.interfaces.report.drawing import Drawing
from unshade.interfaces.report.mosaic import Mosaic
from unshade.interfaces.report.viewer import voxels
from unshade.interfaces.report.viewer.overlays import viewer_data
from unshade.stages.errors import RefusalError
from unshade.stages.images.image import Image
from unshade.stages.settings import Settings
from unshade.workflows.report import init_report_wf

AXIS_ORDERS = [
    "".join(letters)
    for pairs in itertools.permutations(("LR", "PA", "IS"))
    for letters in itertools.product(*pairs)
]


def section_of(folder, inputs, **options):
    return json.loads(draw(folder, inputs, **options).read_text())


def tiles(layout, picture):
    for tile in layout["tiles"]:
        left, top, width, height = tile["box"]
        yield tile, picture[top : top + height, left : left + width]


def marked(spacing=(3.0, 3.0, 3.0)):
    """A dim brain with a bright block at the left, front and top."""
    image = 20.0 * phantom(spacing).volume.mask
    x, y, z = np.indices(image.shape) * np.reshape(spacing, (3, 1, 1, 1))
    image[(x > 25) & (x < 60) & (y > 110) & (y < 150) & (z > 85) & (z < 110)] = 100
    return image


def assert_marker_is_left_front_top(layout, picture, level):
    seen = set()
    for tile, pixels in tiles(layout, picture):
        rows, columns = np.nonzero(pixels > level)
        if rows.size:
            seen.add(tile["plane"])
            side = tile["sides"][int(columns.mean() > pixels.shape[1] / 2)]
            assert side == ("A" if tile["plane"] == "sagittal" else "L")
            assert rows.mean() < pixels.shape[0] / 2
            assert tile["plane"] != "sagittal" or "left" in tile["caption"]
    assert seen == {"axial", "coronal", "sagittal"}


@pytest.mark.parametrize("axes", AXIS_ORDERS)
def test_a_marker_on_the_left_is_drawn_on_the_side_labelled_left(tmp_path, axes):
    spacing = (4.0, 5.0, 6.0)
    mask = save(tmp_path / "mask.nii", phantom(spacing).volume.mask, world(spacing), axes)
    scan = Image.open(save(tmp_path / "scan.nii", marked(spacing), world(spacing), axes))
    mosaic = Drawing(mask, None).mosaic
    assert_marker_is_left_front_top(mosaic.layout(), mosaic.sample(scan.data, scan.grid), 60)


@pytest.mark.parametrize("axes", ["LIA", "PSR"])
def test_the_stored_pictures_do_not_depend_on_axis_order_or_scale(tmp_path, axes):
    plain = section_of(tmp_path / "a", report_inputs(tmp_path / "a"))
    scaled = 2.0**14 * phantom().volume.image
    other = section_of(tmp_path / "b", report_inputs(tmp_path / "b", axes=axes, image=scaled))
    assert other["layout"] == plain["layout"]
    assert other["viewer"]["to_world"] == plain["viewer"]["to_world"]
    for name in ("after", "field", "mask", "tissues", "atlas"):
        assert np.abs(volume(plain, name).astype(int) - volume(other, name)).mean() < 0.01
    assert np.abs(decode(plain["overview"]).astype(int) - decode(other["overview"])).mean() < 0.5


def test_a_ball_is_round_in_every_plane_of_an_oblique_scan_with_thick_slices(tmp_path):
    turn = nb.eulerangles.euler2mat(0.4, -0.3, 0.5)
    affine = nb.affines.from_matvec(turn @ np.diag([1.5, 2.0, 5.0]), [500, 0, 0])
    offsets = (np.moveaxis(np.indices((100, 76, 30)), 0, -1) - [50, 38, 15]) @ affine[:3, :3].T
    radius = np.linalg.norm(offsets, axis=-1)
    mosaic = Drawing(save(tmp_path / "ball.nii", radius < 60, affine), None).mosaic
    image = Image.open(save(tmp_path / "scan.nii", 100 - radius, affine))
    for _, pixels in tiles(mosaic.layout(), mosaic.sample(image.data, image.grid) > 40):
        assert pixels.any(0).sum() == pytest.approx(pixels.any(1).sum(), rel=0.02)


@pytest.fixture(scope="module")
def section(tmp_path_factory):
    folder = tmp_path_factory.mktemp("section")
    return section_of(folder, report_inputs(folder))


def test_the_viewer_gives_back_the_scan_and_the_colour_bar_tells_its_field(tmp_path):
    inputs = report_inputs(tmp_path)
    section = section_of(tmp_path, inputs)
    brain, levels = volume(section, "mask") > 0, volume(section, "field")
    field = shown(section, inputs["results"][0]["biasfield"][0])[brain]
    stored = np.array(section["viewer"]["field"])[levels[brain]]
    assert stored == pytest.approx(field, rel=0.02)
    after, scan = volume(section, "after")[brain], shown(section, inputs["in_files"][0])[brain]
    assert np.corrcoef(after * stored, scan)[0, 1] > 0.99 > np.corrcoef(after, scan)[0, 1]

    bar = section["colour_bar"]
    edges = np.linspace(*np.log1p(np.array(bar["percent"])[[0, -1]] / 100), len(bar["colours"]) + 1)
    (fills,) = (x["fills"] for x in viewer_data(section)["layers"] if x["name"] == "field")
    colours = np.array(fills)[levels[brain]]
    bands = zip(bar["colours"], itertools.pairwise(edges), strict=True)
    found = [(field[colours == c], *limits) for c, limits in bands if c in colours]
    assert len(found) > 10
    assert all(low < np.log(values).mean() < high for values, low, high in found[1:-1])


def test_a_fine_scan_is_shown_in_fewer_voxels_that_keep_their_places(tmp_path, monkeypatch):
    monkeypatch.setattr(voxels, "_MOST_VOXELS", 40_000)
    inputs = report_inputs(tmp_path)
    section = section_of(tmp_path, inputs)
    tissues = volume(section, "tissues")
    assert 25_000 < tissues.size <= 40_000
    assert np.array_equal(tissues, shown(section, inputs["results"][0]["dseg"]))


def test_a_noisy_image_is_packed_to_fit_and_a_long_run_exactly():
    noise = np.random.default_rng(0).uniform(0, 255, (50, 60, 40))
    best = len(voxels.sheet(noise, 10**9)["uri"])
    assert len(voxels.sheet(noise, best * 2 // 3)["uri"]) <= best * 2 // 3
    labels = np.zeros((700, 2, 3), np.uint8)
    labels[600:, 1] = 255
    packed = {"shape": labels.shape, "exact": {"labels": voxels.exact(labels)}}
    assert np.array_equal(volume({"viewer": packed}, "labels"), labels)


def test_the_curves_show_the_field_before_and_none_after(section):
    across = section["profiles"][0]
    assert across["before"][-1] - across["before"][0] > 12  # the field rises to the right
    assert max(abs(v) for profile in section["profiles"] for v in profile["after"]) < 1.5
    histograms = section["histograms"]
    for tissue, signal in {"GM": 70, "WM": 100, "CSF": 28}.items():
        peak = histograms["intensity"][np.argmax(histograms["after"][tissue])]
        assert peak == pytest.approx(signal, abs=2)
    assert max(histograms["after"]["WM"]) > 1.5 * max(histograms["before"]["WM"])
    assert sum(map(sum, histograms["after"].values())) == pytest.approx(100, abs=0.5)


def test_a_further_channel_is_drawn_where_its_alignment_puts_it(tmp_path):
    inputs = report_inputs(tmp_path)
    alignment = nb.affines.from_matvec(nb.eulerangles.euler2mat(0.5), [70, -40, 10])
    first = inputs["results"][0]["preproc"][0]
    moved = save(tmp_path / "T2w.nii", nb.load(first).get_fdata(), alignment @ world(), "PIL")
    inputs["in_files"].append(moved)
    inputs["results"][0]["preproc"].append(moved)
    inputs["alignments"] = [np.eye(4).tolist(), alignment.tolist()]
    section = section_of(tmp_path, inputs, channels=("T1w", "T2w"))
    first, second = (volume(section, name).ravel() for name in ("after", "channel1"))
    assert np.corrcoef(first, second)[0, 1] > 0.999


def test_methods_are_compared_by_dice_and_by_a_map(tmp_path):
    inputs, labels = report_inputs(tmp_path), phantom().labels
    changed = np.isin(labels, (1, 2)) & (marked() == 100)
    dseg = save(tmp_path / "other.nii", np.where(changed, 0, labels), world())
    inputs["results"].append(inputs["results"][0] | {"fit": fit_record("em"), "dseg": dseg})
    section = section_of(tmp_path, inputs)
    (pair,) = section["dice"]
    wm, lost = (labels == 2).sum(), (labels[changed] == 2).sum()
    assert pair["methods"] == ["joint", "em"]
    assert (pair["WM"], pair["CSF"]) == pytest.approx((2 * (wm - lost) / (2 * wm - lost), 1))
    assert section["disputed_ml"] == pytest.approx(changed.sum() * 0.027)
    differing = shown(section, dseg) != shown(section, inputs["results"][0]["dseg"])
    assert np.array_equal(volume(section, "differences"), 2 * differing)


def test_a_scan_with_gaps_and_no_white_matter_is_still_drawn(tmp_path):
    image = phantom().volume.image.copy()
    image[20:24], image[30, 30] = np.nan, np.inf
    inputs = report_inputs(tmp_path, image=image)
    result = inputs["results"][0]
    result["dseg"] = inputs["brain_mask"]
    result["metrics"] |= {"cjv_after": None, "wm_ml": 0.0}
    section = section_of(tmp_path, inputs)
    assert section["profiles"] == []
    assert np.isfinite(list(section["histograms"]["before"].values())).all()
    assert ">n/a<" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_a_gap_darkens_only_itself(gap):
    grid = Grid((60, 60, 60), np.diag([3.0, 3, 3, 1]))
    mosaic = Mosaic.around(np.array([[30.0] * 3, [150.0] * 3]))
    cube = np.pad(np.ones((40, 40, 40), np.float32), 10)
    with_gaps = np.where(cube > 0, cube, gap)
    assert np.array_equal(mosaic.sample(with_gaps, grid), mosaic.sample(cube, grid))


def test_an_empty_mask_is_refused(tmp_path):
    inputs = report_inputs(tmp_path)
    inputs["brain_mask"] = save(tmp_path / "empty.nii", 0 * phantom().labels, world())
    with pytest.raises(RefusalError, match=r"sub-01_T1w\.nii: its brain mask is empty"):
        draw(tmp_path, inputs)


def test_the_stage_runs_as_a_workflow_and_passes_its_settings_on(tmp_path):
    workflow = init_report_wf(settings=Settings(output_spaces=("MNI305",)))
    workflow.base_dir = str(tmp_path)
    workflow.inputs.inputnode.trait_set(**report_inputs(tmp_path))
    workflow.inputs.inputnode.registration = {"template": "OASIS30ANTs"}
    (node,) = workflow.run().nodes
    page = Path(node.result.outputs.report).read_text(encoding="utf-8")
    assert "The OASIS30ANTs atlas from TemplateFlow" in page
    assert "resampled to MNI305" in page
