"""Odd scans give the clean scan's answer, or say that they may not."""

import nibabel as nb
import numpy as np
import pytest
from heads import agreement, head, process, write
from scipy import ndimage
from scipy.spatial.transform import Rotation

from unshade.interfaces import RefusalError
from unshade.stages.methods import METHODS

WM = 800  # about the head's WM level


def sprinkled(values, fills, share=0.0005, seed=0):
    random = np.random.default_rng(seed)
    for fill in fills:
        values[random.random(values.shape) < share] = fill
    return values


def moved(affine, degrees=(0, 0, 0), shift=(0, 0, 0)):
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return nb.affines.from_matvec(turn, shift) @ affine


def padded(values, affine, widths):
    shift = nb.affines.from_matvec(np.eye(3), [-before for before, _ in widths])
    box = tuple(slice(a, a + n) for (a, _), n in zip(widths, values.shape, strict=True))
    return np.pad(values, widths), affine @ shift, box


def run(folder, values, affine, method="joint", **inputs):
    return process(write(folder / "odd.nii", values, affine), method, **inputs)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_outputs_contract(clean, method):
    result, (values, affine) = clean(method), head()
    mask = result["mask"] > 0
    np.testing.assert_allclose(result["preproc"] * result["field"], values, rtol=1e-5)
    assert abs(np.log(result["field"][mask]).mean()) < 1e-4
    inside = result["field"][mask]
    assert 0.9 * inside.min() < result["field"].min() <= result["field"].max() < 1.1 * inside.max()
    fractions = np.stack([result[name] for name in ("GM", "WM", "CSF")])
    np.testing.assert_allclose(fractions.sum(0), mask, atol=1e-4)
    np.testing.assert_array_equal(result["dseg"], (fractions.argmax(0) + 1) * mask)
    for name in ("mask", "dseg"):
        image = nb.load(result.files[name])
        assert (image.get_data_dtype(), image.dataobj.slope, image.dataobj.inter) == ("u1", 1, 0)
        np.testing.assert_array_equal(image.affine, affine)
    if method not in ("fcm", "none"):
        assert result.metrics["cjv_after"] < result.metrics["cjv_before"]
        assert result.flags == []


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_mixture_of_faults(tmp_path, clean, method):
    values, affine = head()
    values = sprinkled(values, [np.nan, np.inf, -np.inf, -50, 1000 * WM]) * np.float32(1e-6)
    values, affine, box = padded(
        values, moved(affine, shift=(500, -300, 90)), [(7, 2), (0, 9), (4, 0)]
    )
    order = np.array([[2, -1], [0, 1], [1, -1]])
    stored = nb.Nifti1Image(values, affine).as_reoriented(order)
    result = run(tmp_path, stored.get_fdata(), stored.affine, method)
    labels = nb.as_closest_canonical(nb.load(result.files["dseg"])).get_fdata()
    assert agreement(labels[box], clean(method)["dseg"]) > 0.97
    assert all(np.isfinite(result[name]).all() for name in result.files.keys() - {"warp"})
    assert result.flags == clean(method).flags


@pytest.mark.parametrize("seed", range(4))
def test_scale_type_origin_and_padding_change_nothing(tmp_path, clean, seed):
    random = np.random.default_rng(seed)
    values, affine = head()
    affine = moved(affine, shift=random.uniform(-500, 500, 3))
    values, affine, box = padded(values, affine, random.integers(0, 12, (3, 2)))
    scale, dtype = [(1e-6, "f4"), (1e3, "i4"), (7.0, "u2"), (np.pi, "f8")][seed]
    result = run(tmp_path, (values * scale).astype(dtype), affine)
    assert agreement(result["dseg"][box], clean()["dseg"]) > 0.99
    assert np.median(result["preproc"][result["dseg"] == 2]) == pytest.approx(scale * WM, rel=0.2)


@pytest.mark.parametrize(
    "degrees", [(30, 0, 0), (-30, 0, 0), (0, 30, 0), (0, 0, -30), (15, 15, 15)]
)
def test_oblique_headers(tmp_path, clean, degrees):
    values, affine = head()
    result = run(tmp_path, values, moved(affine, degrees))
    assert agreement(result["dseg"], clean()["dseg"]) > 0.99
    assert result.flags == []


@pytest.mark.parametrize("plane", [(0, 1), (1, 2), (0, 2)])
def test_head_turned_within_the_grid(tmp_path, clean, plane):
    values, affine = head()
    result = run(tmp_path, ndimage.rotate(values, 30, plane, order=3), affine)
    mask = ndimage.rotate(clean()["mask"].astype("f4"), 30, plane, order=1) > 0.5
    assert agreement(result["mask"], mask) > 0.93
    assert result.metrics["wm_ml"] == pytest.approx(clean().metrics["wm_ml"], rel=0.04)
    assert result.flags == []


def test_slight_shear(tmp_path, clean):
    values, affine = head()
    affine[0, 1] = 0.03
    result = run(tmp_path, values, affine)
    assert agreement(result["dseg"], clean()["dseg"]) > 0.99
    assert result.flags == []


def test_voxel_size_changes_volumes_little(tmp_path, clean):
    values, affine = head(1.5)
    thick = values[:, :, : values.shape[2] // 2 * 2].reshape(*values.shape[:2], -1, 2).mean(-1)
    result = run(tmp_path, thick, affine @ np.diag([1, 1, 2, 1]))
    for name in ("gm_ml", "wm_ml"):
        assert result.metrics[name] == pytest.approx(clean().metrics[name], rel=0.05)


CONTENT = {
    "vessels": lambda values: sprinkled(values, [3 * WM], 0.003),
    "clipped": lambda values: np.minimum(values, np.percentile(values, 98)),
    "defaced": lambda values: (
        values * ~((np.indices(values.shape)[1] > 58) & (np.indices(values.shape)[2] < 18))
    ),
}


@pytest.mark.parametrize("case", CONTENT)
def test_changed_content(tmp_path, clean, case):
    values, affine = head()
    result = run(tmp_path, CONTENT[case](values), affine)
    assert agreement(result["dseg"], clean()["dseg"]) > 0.97
    assert result.flags == []


def test_long_neck(tmp_path, clean):
    values, affine, box = padded(*head(), [(0, 0), (0, 0), (34, 0)])
    x, y, z = np.indices(values.shape)
    neck = (np.hypot(x - 32, y - 32) < 19) & (z < 37)
    values[neck] = np.random.default_rng(0).normal(0.7 * WM, 30, neck.sum())
    assert agreement(run(tmp_path, values, affine)["mask"][box], clean()["mask"]) > 0.99


@pytest.mark.parametrize("background", [0, np.nan])
def test_stripped_scan_is_not_eroded_even_at_the_edge(tmp_path, clean, background):
    values, affine = head()
    mask = clean()["mask"] > 0
    box = ndimage.find_objects(mask.astype(int))[0]
    result = run(tmp_path, np.where(mask, values, np.float32(background))[box], affine)
    assert result.strategy == "stripped"
    np.testing.assert_array_equal(result["mask"], mask[box])
    assert agreement(result["dseg"], clean()["dseg"][box]) > 0.97
    assert result.flags == []


def test_corrected_scan_gets_a_flat_field(tmp_path, clean):
    result = run(tmp_path, clean()["preproc"], head()[1])
    assert result["field"][result["mask"] > 0].std() < 0.01


def test_top_cut_off_is_flagged(tmp_path):
    values, affine = head()
    assert run(tmp_path, values[:, :, :52], affine).flags == ["partial_coverage"]


def test_slab_is_flagged(tmp_path):
    values, affine = head()
    assert "partial_coverage" in run(tmp_path, values[:, :, 33:43], affine).flags


def test_t2w_under_a_t1w_name_is_refused(tmp_path):
    with pytest.raises(RefusalError, match=r"^odd\.nii: no brain with T1w contrast"):
        run(tmp_path, *head(contrast="T2w"))


@pytest.mark.parametrize("seed", range(2))
def test_what_is_no_head_is_refused(tmp_path, seed):
    values, affine = head()
    texture = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=values.shape), 1 + seed
    )
    ball = np.linalg.norm(np.indices(values.shape).T - 32, axis=-1).T < 26
    with pytest.raises(RefusalError, match=r"^odd\.nii: no brain"):
        run(tmp_path, ball * (5 + texture / texture.std()), affine)


@pytest.mark.parametrize("method", METHODS)
def test_lesion_is_left_out_and_reported_apart(tmp_path, clean, method):
    values, affine = head()
    lesion = np.zeros(values.shape, bool)
    lesion[38:46, 34:46, 38:45] = True
    values[lesion] = 0.85 * WM
    result = run(
        tmp_path,
        values,
        affine,
        method,
        lesion=write(tmp_path / "roi.nii", lesion.astype("u1"), affine),
    )
    metrics = result.metrics
    assert metrics["lesion_ml"] == pytest.approx(lesion.sum() * 0.027, abs=1e-3)
    parts = sum(metrics[f"{name}_ml"] for name in ("gm", "wm", "csf", "lesion"))
    assert parts == pytest.approx(metrics["brain_ml"], rel=1e-4)
    assert not result["dseg"][lesion].any()
    assert agreement(result["dseg"][~lesion], clean(method)["dseg"][~lesion]) > 0.97


@pytest.mark.parametrize("grid", ["nearly the same", "finer"])
def test_given_mask_is_used(tmp_path, clean, grid):
    values, affine = head()
    mask = expected = ndimage.binary_erosion(clean()["mask"]).astype("u1")
    own = moved(affine, shift=(1e-5, 0, 0))
    if grid == "finer":
        mask = np.kron(mask, np.ones((3, 3, 3), "u1"))
        own = affine @ nb.affines.from_matvec(np.eye(3) / 3, [-1 / 3] * 3)
    result = run(tmp_path, values, affine, mask=write(tmp_path / "mask.nii", mask, own))
    assert result.strategy == "given"
    np.testing.assert_array_equal(result["mask"], expected)


@pytest.mark.parametrize(
    ("factor", "shift", "cause"),
    [(0, 0, "is empty"), (1, 400, "lies outside"), (1, 135, "misses the brain")],
)
def test_useless_mask_is_refused(tmp_path, clean, factor, shift, cause):
    values, affine = head()
    mask = write(
        tmp_path / "mask.nii", clean()["mask"] * factor, moved(affine, shift=(shift, 0, 0))
    )
    with pytest.raises(RefusalError, match=rf"^mask\.nii: this mask {cause}"):
        run(tmp_path, values, affine, mask=mask)


def test_results_repeat_with_any_thread_count(tmp_path, clean):
    result = run(tmp_path, *head(), threads=3)
    for name in result.files.keys() - {"warp"}:
        np.testing.assert_array_equal(result[name], clean()[name])
