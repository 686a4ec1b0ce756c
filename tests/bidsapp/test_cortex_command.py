"""The cortex of a simulated head whose voxels are just fine enough, through the command."""

import json

import numpy as np
import pytest
from heads import head, read, write
from scipy import ndimage

from unshade.algorithms.cortex.parcels import CODES, LOBE_PARCELS, NAMES
from unshade.algorithms.measures.morphometry import nearest_labels
from unshade.algorithms.registration.nonrigid import Warp
from unshade.bidsapp import image as command
from unshade.bidsapp.command.options import build_image_parser, settings_from
from unshade.stages.atlases.parcel_atlas import load_parcel_atlas
from unshade.stages.brain import Brain
from unshade.stages.cortex import measure_cortex
from unshade.stages.edits import follow_edits
from unshade.stages.files.text_files import read_table
from unshade.stages.head import Head
from unshade.stages.images.image import Image
from unshade.stages.images.transforms import read_warp
from unshade.stages.labelling import Labelling
from unshade.workflows import Settings, init_unshade_wf

SPACE = "MNI152NLin2009aSym"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """With an atlas of two regions, which hold only the middle of the right cortex."""
    folder, atlas = tmp_path_factory.mktemp("cortex"), load_parcel_atlas()
    x, y, _ = atlas.grid.points()
    regions = ((atlas.away_mm == 0) & (x > 10) & (abs(y) < 50)) * (1 + (y > 0)).astype("u1")
    write(folder / "two.nii", regions, atlas.grid.affine)
    (folder / "two.tsv").write_text("index\tname\n1\tback\n2\tfront\n")
    options = ["--output-spaces", SPACE, "--atlases", f"{folder}/two.nii:space-{SPACE}"]
    scan = write(folder / "head.nii", *head(1.5))
    arguments = [str(scan), str(folder / "out"), *options, "--fill-cortex", "--nprocs", "1"]
    assert command.main(arguments) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def inputs(out):
    """Those of `measure_cortex`."""
    names = ("desc-preproc_T1w", *(f"label-{t}_probseg" for t in ("GM", "WM", "CSF")))
    corrected, *probseg = (Image.open(out / f"head_{name}.nii.gz") for name in names)
    warp = read_warp(str(out / f"head_from-{SPACE}_to-T1w_mode-image_xfm.h5"))
    return corrected, probseg, Image.open(out / "head_desc-aseg_dseg.nii.gz"), warp


def stored(out, column):
    rows = read_table(out / "head_atlas-DKT_cortex.tsv")
    return {row["name"]: float(row[column].replace("n/a", "nan")) for row in rows}


def changed(inputs, change):
    corrected, probseg, aseg, _ = inputs
    maps = [image.with_values(change(image.data)) for image in (corrected, *probseg)]
    return maps[0], maps[1:], aseg.with_values(change(aseg.labels))


def test_the_thickness_follows_edited_labels_where_the_image_says_otherwise(out, inputs):
    """The left WM is drawn one voxel further into the cortex."""
    corrected, probseg, aseg, warp = inputs
    names = "dseg", "label-WMH_probseg", "desc-brain_mask"
    dseg, wmh, mask = (Image.open(out / f"head_{name}.nii.gz") for name in names)
    brain, found = Brain(Head([corrected], ["T1w"]), mask), Labelling(dseg, probseg, aseg, wmh)
    layer = (aseg.labels == 3) & ndimage.binary_dilation(aseg.labels == 2)
    drawn = aseg.with_values(np.where(layer, 2, aseg.labels).astype("u1"))
    edited = follow_edits(brain, found, drawn, None, mask_given=False)
    labels = edited.labelling
    after = measure_cortex(corrected, labels.probseg, labels.aseg, warp, None, edited.retyped)
    before = json.loads((out / "head_metrics.json").read_text())
    assert after.metrics["left_thickness_mm"] < before["left_thickness_mm"] - 0.75
    assert after.metrics["right_thickness_mm"] == pytest.approx(before["right_thickness_mm"], 0.02)
    left_ml = sum(row["volume_ml"] for row in after.rows if row["name"].startswith("ctx-lh"))
    lost_ml = layer.sum() * 1.5**3 / 1000
    assert left_ml == pytest.approx(before["left_cerebral_cortex_ml"] - lost_ml, abs=0.01)


def test_the_parcels_are_the_cortex_and_add_up_to_it(out):
    aseg, parcels = (read(out / f"head_desc-{name}_dseg.nii.gz") for name in ("aseg", "aparcaseg"))
    assert parcels.dtype == np.uint16
    sides = np.select([parcels > 2000, parcels > 1000], [42, 3], parcels.astype(int))
    np.testing.assert_array_equal(sides, aseg)
    named = {int(row["index"]) for row in read_table(out / "head_desc-aparcaseg_dseg.tsv")}
    assert set(CODES) <= set(np.unique(parcels)) - {0} <= named
    volumes, metrics = stored(out, "volume_ml"), json.loads((out / "head_metrics.json").read_text())
    for names in (NAMES, LOBE_PARCELS):
        total = sum(volumes[name] for name in names)
        assert total == pytest.approx(metrics["cerebral_cortex_ml"], abs=0.01)


def test_the_table_the_metrics_and_both_maps_tell_one_thickness(out):
    mm, areas = (stored(out, column) for column in ("thickness_mm", "area_mm2"))
    # The head is an average, whose blurred folds show no ribbon in a few parcels.
    known = [name for name in NAMES if mm[name] > 0]
    assert len(known) > 45
    mean = np.average([mm[name] for name in known], weights=[areas[name] for name in known])
    assert json.loads((out / "head_metrics.json").read_text())["thickness_mm"] == pytest.approx(
        mean, abs=0.05
    )
    native, spaces = read(out / "head_desc-cortex_thickness.nii.gz"), ("", f"space-{SPACE}_")
    assert native[native > 0].mean() == pytest.approx(mean, rel=0.15)
    source, there = (Image.open(out / f"head_{s}desc-cortex_thickness.nii.gz") for s in spaces)
    warp = read_warp(str(out / f"head_from-T1w_to-{SPACE}_mode-image_xfm.h5")).at(there.grid)
    nearest = nearest_labels(source.data, source.grid, warp)
    both = (nearest > 0) & (there.data > 0)
    assert both.sum() > 0.9 * np.count_nonzero(nearest)
    assert abs((there.data - nearest)[both].mean()) < 0.01  # so its edges have not faded
    assert set(CODES) <= set(
        np.unique(read(out / f"head_space-{SPACE}_desc-aparcaseg_dseg.nii.gz"))
    )
    assert (
        json.loads((out / "head_atlas-DKT_cortex.json").read_text())["thickness_mm"]["Units"]
        == "mm"
    )


def test_an_atlas_fills_its_side_of_the_cortex(out):
    total = sum(float(row["gm_ml"]) for row in read_table(out / "head_atlas-two_volumes.tsv"))
    right = json.loads((out / "head_metrics.json").read_text())["right_cerebral_cortex_ml"]
    assert total == pytest.approx(right, rel=0.08)
    assert json.loads((out / "head_atlas-two_volumes.json").read_text())["CortexFilled"]


def test_the_page_shows_and_cites_it(out):
    page = (out / "head.html").read_text(encoding="utf-8")
    assert page.count("on lateral and medial views") == 2
    for words in ("Cortical thickness: ", "pericalcarine", "Dahnke et al., 2013", "Manera"):
        assert words in page


def test_a_mirrored_head_swaps_its_sides(inputs, monkeypatch):
    """Every parcel is compared, since one that is just half seen could be withheld on one side."""
    monkeypatch.setattr("unshade.algorithms.cortex.regional._LEAST_SEEN", 0)
    plain = measure_cortex(*inputs)
    corrected, probseg, aseg = changed(inputs, lambda values: values[::-1])
    swapped = np.select(
        [aseg.labels == 3, aseg.labels == 42], [42, 3], aseg.labels.astype(int)
    ).astype("u1")
    warp, mirror = inputs[-1], np.diag([-1.0, 1, 1, 1])
    shift = warp.displacement[:, ::-1] * np.float32([-1, 1, 1])[:, None, None, None]
    mirrored = Warp(mirror @ warp.affine @ mirror, shift, warp.grid)
    found = measure_cortex(corrected, probseg, aseg.with_values(swapped), mirrored)
    for column in ("thickness_mm", "volume_ml"):
        ours, theirs = (np.array([row[column] for row in x.rows[:62]]) for x in (found, plain))
        # The warp's grid is 0.05 mm off the midline, so its mirror image is not exact.
        np.testing.assert_allclose(np.roll(ours, 31), theirs, rtol=0.03)
        assert np.mean(abs(np.roll(ours, 31) - theirs)) < np.mean(abs(ours - theirs)) / 2


def test_what_is_cut_off_or_in_a_lesion_is_withheld_and_the_rest_is_not(out, inputs):
    x, y, z = inputs[0].grid.points()
    lesion = (x + 45) ** 2 + (y + 75) ** 2 + (z - 10) ** 2 < 20**2
    *images, aseg = changed(inputs, lambda values: values * ((y < 50) & ~lesion))
    found = measure_cortex(*images, aseg, inputs[-1], aseg.with_values(lesion))
    rows, sound = {row["name"]: row for row in found.rows}, stored(out, "thickness_mm")
    cut, lesioned = rows["ctx-rh-rostralmiddlefrontal"], rows["ctx-lh-lateraloccipital"]
    assert (cut["volume_ml"], cut["thickness_mm"], lesioned["thickness_mm"]) == (None,) * 3
    assert ("lacks" in cut["reason"], "lesion mask" in lesioned["reason"]) == (True, True)
    for name in ("ctx-rh-lateraloccipital", "ctx-lh-precentral", "lobe-rh-parietal"):
        assert rows[name]["thickness_mm"] == pytest.approx(sound[name], abs=0.05)
    assert found.metrics["thickness_mm"] is None
    assert "lacks" in found.unmeasured["thickness_mm"]


def test_it_can_be_turned_off():
    def nodes(*options):
        settings = settings_from(
            build_image_parser().parse_args(["in.nii", "out", *options]), methods=("joint",)
        )
        return set(init_unshade_wf(settings=settings).list_node_names())

    left_out = nodes() - nodes("--no-cortex")
    assert "joint_wf.cortex_wf.measure" in left_out
    assert all("cortex_wf" in name or "first_channel" in name for name in left_out)


def test_filling_needs_an_atlas():
    with pytest.raises(ValueError, match="applies only to atlases"):
        Settings(fill_cortex=True)
