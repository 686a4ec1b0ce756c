"""Structures, lesions and the intracranial volume, in heads whose answers are known.

The head atlas was averaged from the maps of `anatomies`, so the head painted from one of them shows
that the stage recovers what it was taught, and nothing of new people. BrainWeb's model and the
demonstration head, which is made from the template, had no part in that atlas.
"""

import shutil

import nibabel as nb
import numpy as np
import pytest
from heads import agreement, head, process, read, write
from nibabel import orientations
from scipy import ndimage

from unshade import interfaces
from unshade.bidsapp import image as one_image
from unshade.workflows import Settings, init_unshade_wf

# FreeSurfer's codes, written out so that a slip in the label table shows.
SIDES = {
    "cerebral_wm": (2, 41),
    "cerebral_cortex": (3, 42),
    "cerebellar_cortex": (8, 47),
    "thalamus": (10, 49),
    "caudate": (11, 50),
    "putamen": (12, 51),
    "hippocampus": (17, 53),
    "amygdala": (18, 54),
}
GREY = (3, 42, 8, 47, 10, 49, 11, 50, 12, 51, 13, 52, 17, 53, 18, 54, 26, 58)
WHITE = (2, 41, 7, 46, 16, 77)
FLUID = (4, 43, 5, 44, 14, 15, 24, 31, 63)
DIENCEPHALON = (28, 60)
# Brightness in a T1w, and the codes of the label maps that have it.
ANATOMY_T1W = {
    100: (2, 41, 7, 46, 25, 57, 512),
    92: (16, 13, 52, *DIENCEPHALON),
    82: (10, 49, 12, 51, 30, 62),
    72: (11, 50, 26, 58),
    66: (3, 42, 8, 47, 17, 53, 18, 54),
    45: (136, 137, 163, 164, 502, 514),
    25: (4, 43, 5, 44, 14, 15, 24, 72, 506),
    8: (515,),
    70: (85, 507, 508, 509, 516, 530),
    110: (511,),
}
# Air, CSF, GM, WM, fat, muscle, skin, skull, vessels, connective tissue, dura and marrow.
BRAINWEB_T1W = np.array([0, 30, 70, 100, 150, 84, 52, 3, 53, 116, 42, 34], "f4")


def halved(values):
    """The mean of each block of eight voxels."""
    even = values[tuple(slice(size // 2 * 2) for size in values.shape)]
    return sum(even[i::2, j::2, k::2] for i, j, k in np.ndindex(2, 2, 2)) / np.float32(8)


def scanned(path, signal, affine):
    """Process a 1 mm signal as a shaded and noisy 2 mm scan."""
    values = halved(signal)
    values *= np.linspace(0.85, 1.15, values.shape[1], dtype="f4")[:, None]
    noise = np.random.default_rng(0).normal(0, 2, (2, *values.shape))
    values = np.hypot(values + noise[0], noise[1]).astype("f4")
    coarser = nb.affines.from_matvec(2 * np.eye(3), [0.5] * 3)
    return process(write(path, values, affine @ coarser), anatomy=True)


def near(affine, shape, centre, radii):
    """An ellipsoid in the world."""
    points = nb.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    return (((points - centre) / radii) ** 2).sum(-1) < 1


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


@pytest.fixture(scope="module")
def painted(data, tmp_path_factory):
    """A label map, and the result for the head that is painted from it."""
    image = nb.load(data / "anatomies/head13.nii.gz")
    codes, signal = np.asarray(image.dataobj).astype("u2"), np.zeros(600, "f4")
    for level, own in ANATOMY_T1W.items():
        signal[list(own)] = level
    return codes, scanned(tmp_path_factory.mktemp("map") / "head.nii", signal[codes], image.affine)


@pytest.fixture(scope="module")
def brainweb(data, tmp_path_factory):
    """BrainWeb's labels at 1 mm, their affine, and the result for them as they are."""
    image = nb.load(data / "brainweb/models/subject04.nii.gz").slicer[::2, ::2, ::2]
    labels, path = np.asarray(image.dataobj), tmp_path_factory.mktemp("brainweb") / "head.nii"
    return labels, image.affine, scanned(path, BRAINWEB_T1W[labels], image.affine)


def lopsided():
    """The demonstration head, with its left lateral ventricle widened."""
    values, affine = head()
    fluid = near(affine, values.shape, (-16, -15, 25), (11, 30, 8))
    values[fluid] = np.random.default_rng(0).normal(190, 24, fluid.sum())
    return values, affine


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("plain") / "head.nii", *lopsided())
    return path, process(path, anatomy=True)


@pytest.mark.parametrize("name", SIDES)
def test_a_painted_structure_has_its_volume_and_place_on_each_side(painted, name):
    codes, found = painted
    for side, code in zip(("left", "right"), SIDES[name], strict=True):
        truth = codes == code
        assert found.metrics[f"{side}_{name}_ml"] == pytest.approx(truth.sum() / 1000, rel=0.15)
        assert dice(found["aseg"] == code, halved(truth.view("u1")) >= 0.5) > 0.75


def test_a_painted_head_has_its_intracranial_volume_and_no_lesions(painted):
    codes, found = painted
    inside = (codes > 0) & (codes < 500) | (codes == 514)
    assert found.metrics["icv_ml"] == pytest.approx(inside.sum() / 1000, rel=0.04)
    assert found.metrics["icv_ml"] == pytest.approx(found["icv_mask"].sum() * 0.008)
    assert found.metrics["wmh_ml"] < 1
    assert found.unmeasured == {}


def test_a_head_that_the_atlas_has_not_seen_has_its_intracranial_volume(brainweb):
    labels, _, found = brainweb
    inside = np.isin(labels, (1, 2, 3, 8))  # CSF, GM, WM and vessels
    assert found.metrics["icv_ml"] == pytest.approx(inside.sum() / 1000, rel=0.04)


def test_the_intracranial_volume_stays_as_the_brain_shrinks(brainweb, tmp_path):
    labels, affine, whole = brainweb
    brain = ndimage.binary_fill_holes(np.isin(labels, (2, 3)))
    centre, scale = np.array(ndimage.center_of_mass(brain)), 1 / 0.95
    smaller = ndimage.affine_transform(labels * brain, [scale] * 3, centre * (1 - scale), order=0)
    room = brain | (labels == 1)
    shrunk = np.where(room, np.maximum(smaller, 1), labels)
    found = scanned(tmp_path / "shrunk.nii", BRAINWEB_T1W[shrunk], affine).metrics
    before, after = (each["gm_ml"] + each["wm_ml"] for each in (whole.metrics, found))
    assert after / before == pytest.approx(0.95**3, abs=0.03)
    assert found["icv_ml"] == pytest.approx(whole.metrics["icv_ml"], rel=0.02)


def test_painted_lesions_are_found_and_count_as_white_matter(brainweb, tmp_path):
    labels, affine, healthy = brainweb
    deep = ndimage.binary_erosion(labels == 3, iterations=2)
    lesions = deep & near(affine, labels.shape, (26, -12, 32), (8, 26, 9))
    lesions |= deep & near(affine, labels.shape, (-25, 8, 28), (7, 14, 8))
    found = scanned(tmp_path / "head.nii", np.where(lesions, 70, BRAINWEB_T1W[labels]), affine)
    added = {name: found.metrics[name] - healthy.metrics[name] for name in ("wmh_ml", "gm_ml")}
    lesion_ml, core = lesions.sum() / 1000, halved(lesions.view("u1")) == 1
    assert lesion_ml > 8
    assert healthy.metrics["wmh_ml"] < 2
    assert added["wmh_ml"] == pytest.approx(lesion_ml, rel=0.3)
    assert abs(added["gm_ml"]) < 0.3 * lesion_ml
    assert np.mean(found["aseg"][core] == 77) > 0.8
    assert (found["dseg"][found["aseg"] == 77] == 2).all()
    assert (found["WM"] >= found["wmh"] - 1e-4).all()


@pytest.mark.parametrize("axes", ["RAS", "LIA", "PSR"])
def test_left_is_left_in_any_order_of_axes(plain, tmp_path, axes):
    path, found = plain
    if axes != "RAS":
        order = orientations.ornt_transform(*map(orientations.axcodes2ornt, ("RAS", axes)))
        nb.load(path).as_reoriented(order).to_filename(tmp_path / "head.nii")
        found = process(tmp_path / "head.nii", anatomy=True)
    assert found.metrics["left_ventricles_ml"] > found.metrics["right_ventricles_ml"] + 3
    aseg = nb.load(found.files["aseg"])
    assert "".join(nb.aff2axcodes(aseg.affine)) == axes
    for codes in SIDES.values():
        left, right = (np.argwhere(found["aseg"] == code).mean(0) for code in codes)
        assert nb.affines.apply_affine(aseg.affine, left)[0] < -5
        assert nb.affines.apply_affine(aseg.affine, right)[0] > 5


def test_the_tissues_and_the_structures_of_the_default_agree(plain):
    dseg, aseg = plain[1]["dseg"], plain[1]["aseg"]
    assert np.array_equal(dseg > 0, aseg > 0)
    assert set(np.unique(aseg[dseg == 1])) <= {*GREY, *DIENCEPHALON}
    assert set(np.unique(aseg[dseg == 2])) <= {*WHITE, *DIENCEPHALON}
    assert set(np.unique(aseg[dseg == 3])) <= {*FLUID}
    assert plain[1]["icv_mask"][dseg > 0].all()


def test_a_published_method_keeps_its_labels_and_gets_structures(plain, tmp_path):
    path, joint = plain
    found = process(path, "em", anatomy=True)
    brain = found["mask"] > 0
    own = interfaces.Segmentation(
        in_files=[path], mask_file=found.files["mask"], model_file=found.files["model"]
    ).run(cwd=str(tmp_path))  # without the atlas
    assert np.array_equal(found["dseg"], read(own.outputs.dseg_file))
    assert np.array_equal(found["aseg"] > 0, brain)
    assert (found["dseg"][np.isin(found["aseg"], GREY)] == 2).any()  # the atlas overruled it there
    for code in (*SIDES["thalamus"], *SIDES["putamen"], *SIDES["hippocampus"]):
        assert dice(found["aseg"] == code, joint["aseg"] == code) > 0.8


def test_a_stripped_scan_has_structures_but_no_intracranial_volume(plain, tmp_path):
    values, affine = lopsided()
    path = write(tmp_path / "brain.nii", values * (plain[1]["mask"] > 0), affine)
    found = process(path, anatomy=True)
    assert found.unmeasured == {"icv_ml": "the scan came without its skull"}
    assert found.metrics["icv_ml"] is None and "icv_mask" not in found.files
    assert found.metrics["thalamus_ml"] == pytest.approx(plain[1].metrics["thalamus_ml"], rel=0.1)


def test_what_the_scan_cuts_off_is_not_measured(plain, tmp_path):
    image = nb.load(plain[0])
    first = round((-42 - image.affine[2, 3]) / 3)  # through the cerebellum, below the hippocampus
    image.slicer[:, :, first:].to_filename(tmp_path / "slab.nii")
    found = process(tmp_path / "slab.nii", anatomy=True)
    missing = {name for name, value in found.metrics.items() if value is None}
    assert missing == set(found.unmeasured)
    assert missing >= {"icv_ml", "brainstem_ml", "cerebellar_cortex_ml"}
    assert all("the scan lacks" in reason for reason in found.unmeasured.values())
    for name in ("hippocampus_ml", "thalamus_ml", "ventricles_ml"):
        assert found.metrics[name] == pytest.approx(plain[1].metrics[name], rel=0.1)


def test_a_given_lesion_mask_stays_out_of_every_label(plain, tmp_path):
    values, affine = lopsided()
    lesion = near(affine, values.shape, (28, -10, 32), (9, 20, 9))
    values[lesion] *= 0.65
    mask = write(tmp_path / "lesion.nii", lesion.view("u1"), affine)
    found = process(write(tmp_path / "head.nii", values, affine), lesion=mask, anatomy=True)
    for name in ("dseg", "aseg", "wmh", "WM"):
        assert not found[name][lesion].any()
    assert found["icv_mask"][lesion].all()
    assert found.metrics["lesion_ml"] == pytest.approx(lesion.sum() * 0.027)
    assert found.metrics["wmh_ml"] < plain[1].metrics["wmh_ml"] + 0.5


def test_bias_only_runs_no_anatomy_and_gives_the_same_field(plain, tmp_path):
    nodes = init_unshade_wf(settings=Settings(bias_only=True)).list_node_names()
    assert not [name for name in nodes if "anatomy" in name or "segment" in name]
    assert one_image.main([str(plain[0]), str(tmp_path), "--bias-only", "--nprocs", "1"]) == 0
    assert not [path for word in ("aseg", "icv", "WMH") for path in tmp_path.glob(f"*{word}*")]
    field = read(tmp_path / "head_desc-biasfield_T1w.nii.gz")
    np.testing.assert_allclose(field, plain[1]["field"], rtol=1e-5)


def test_another_template_carries_the_atlas_over(plain, data, tmp_path, monkeypatch):
    """The template is moved far from the atlas's own space, so that a warp left out would show."""
    name = "MNI152NLin2009cAsym"
    pose = nb.affines.from_matvec(0.9 * nb.eulerangles.euler2mat(x=0.15), [12, -15, 10])
    (folder := tmp_path / f"tpl-{name}").mkdir()
    for source in (data / "templateflow" / folder.name).glob("*.nii.gz"):
        image = nb.load(source)
        write(folder / source.name, image.get_fdata(dtype="f4"), pose @ image.affine)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    found = process(shutil.copy(plain[0], tmp_path), template=name, anatomy=True)
    for code in (*SIDES["thalamus"], *SIDES["putamen"], *SIDES["hippocampus"]):
        assert dice(found["aseg"] == code, plain[1]["aseg"] == code) > 0.8
    assert found.metrics["icv_ml"] == pytest.approx(plain[1].metrics["icv_ml"], rel=0.02)


def test_priors_without_the_warp_give_tissues_but_no_structures(plain, tmp_path):
    """Those of release 0.1.0 are five volumes and nothing else."""
    path, found = plain
    priors = nb.load(found.files["priors"])
    assert priors.shape[3] == 5
    inputs = {
        "in_files": [path],
        "mask_file": found.files["mask"],
        "field_files": found.files["field"],
        "priors_file": write(tmp_path / "priors.nii", priors.get_fdata(dtype="f4"), priors.affine),
    }
    labels = interfaces.Segmentation(**inputs).run(cwd=str(tmp_path)).outputs
    assert agreement(read(labels.dseg_file), found["dseg"]) > 0.9
    assert not labels.structures
    assert labels.flags == ["no_warp"]
    with pytest.raises(interfaces.RefusalError, match="run AtlasRegistration again"):
        interfaces.Anatomy(**inputs, probseg_files=labels.probseg_files).run(cwd=str(tmp_path))


def test_the_warps_own_port_outlives_a_node_that_saves_the_priors_again(plain, tmp_path):
    path, found = plain
    priors = nb.load(found.files["priors"])
    atlas = {
        "priors_file": write(tmp_path / "priors.nii", priors.get_fdata(dtype="f4"), priors.affine),
        "warp_file": found.files["warp"],
    }
    inputs = {"mask_file": found.files["mask"], "field_files": found.files["field"], **atlas}
    labels = interfaces.Segmentation(in_files=[path], **inputs).run(cwd=str(tmp_path)).outputs
    assert labels.flags == []
    np.testing.assert_array_equal(read(labels.structures["aseg"]), found["aseg"])
    assert found.measure(**atlas) == found.metrics


def test_another_tools_tissues_get_their_structures(plain, tmp_path):
    path, found = plain
    anatomy = interfaces.Anatomy(
        in_files=[path],
        mask_file=found.files["mask"],
        field_files=found.files["field"],
        priors_file=found.files["priors"],
        probseg_files=[found.files[name] for name in ("GM", "WM", "CSF")],
    )
    aseg = read(anatomy.run(cwd=str(tmp_path)).outputs.aseg_file)
    assert agreement(aseg, found["aseg"]) > 0.95
