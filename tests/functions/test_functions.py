"""`unshade.correct` and `unshade.segment`, as a script or a notebook uses them."""

import io
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import nibabel as nb
import numpy as np
import PIL.Image
import pytest
from heads import agreement, head, read

import unshade
from unshade.bidsapp import image as command

pytestmark = pytest.mark.filterwarnings("error::unshade.FlagWarning")


def values(image):
    return np.asarray(image.dataobj)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    """In FreeSurfer's order of axes, and stored with a scale factor."""
    turned = nb.Nifti1Image(*head(), dtype="i2").as_reoriented([[0, -1], [2, -1], [1, 1]])
    turned.to_filename(path := tmp_path_factory.mktemp("scan") / "head_T1w.nii.gz")
    return path


@pytest.fixture(scope="module")
def segmented(scan):
    return unshade.segment(scan, threads=1)


def assert_same_files(ours, theirs):
    for path in ours:
        if path.suffix == ".gz":
            np.testing.assert_array_equal(read(path), read(theirs / path.name), path.name)
            np.testing.assert_array_equal(nb.load(path).affine, nb.load(theirs / path.name).affine)
        else:
            assert path.read_text() == (theirs / path.name).read_text()


def test_segment_saves_what_the_command_writes(scan, segmented, tmp_path):
    assert command.main([str(scan), str(tmp_path), "--nprocs", "1"]) == 0
    files = segmented.save(tmp_path / "ours")
    assert {path.name for path in tmp_path.glob("*.nii.gz")} < {path.name for path in files}
    assert_same_files(files, tmp_path)
    assert segmented.metrics == json.loads((tmp_path / "head_metrics.json").read_text())


def test_coarse_voxels_give_parcels_and_the_reason_for_no_thickness(segmented):
    reason = "the voxels measure 3 mm, over 1.5 mm"
    assert (segmented.thickness, segmented.metrics["thickness_mm"]) == (None, None)
    assert segmented.unmeasured["thickness_mm"] == reason
    assert {(row["thickness_mm"], row["reason"]) for row in segmented.cortex} == {(None, reason)}
    total = sum(row["volume_ml"] for row in segmented.cortex if row["index"])
    assert total == pytest.approx(segmented.metrics["cerebral_cortex_ml"], abs=0.01)


def test_correct_gives_the_commands_results_for_another_method(scan, tmp_path):
    options = ["--bias-only", "--method", "em", "--nprocs", "1"]
    assert command.main([str(scan), str(tmp_path), *options]) == 0
    files = unshade.correct(nb.load(scan), method="em", threads=2).save(tmp_path / "ours")
    assert len(files) == 3
    assert_same_files(files, tmp_path)


def test_results_lie_on_the_inputs_grid_and_leave_it_alone():
    array, affine = head()
    affine[:3, 3] += 1 / 3  # which float32 cannot hold
    array[30, 30, 30] = np.nan
    image, before = nb.Nifti1Image(array := np.asfortranarray(array), affine), array.copy()
    result = unshade.correct(image, threads=1)
    for each in (result.image, result.field, result.mask):
        assert each.shape == image.shape
        np.testing.assert_array_equal(each.affine, affine)
    product = values(result.image) * values(result.field)
    np.testing.assert_allclose(product, np.nan_to_num(before), rtol=1e-5)
    np.testing.assert_array_equal(array, before)
    assert (result.flags, result.name) == ([], "image")


def test_channels_and_masks(segmented, scan):
    t2w, affine = head(4.0, "T2w")
    lesion = np.zeros(segmented.mask.shape, "u1")
    lesion[20:24, 22:26, 34:38] = 1
    result = unshade.segment(
        scan,
        channels={"T2w": nb.Nifti1Image(t2w, affine)},
        mask=segmented.mask,
        lesion_mask=nb.Nifti1Image(lesion, segmented.mask.affine),
        threads=1,
    )
    assert result.channels["T2w"].image.shape == result.channels["T2w"].field.shape == t2w.shape
    assert not values(result.dseg)[lesion > 0].any()
    assert result.metrics["lesion_ml"] == pytest.approx(64 * 0.027)
    assert agreement(values(result.dseg), values(segmented.dseg)) > 0.9
    np.testing.assert_allclose(sum(map(values, result.probseg)), values(result.dseg) > 0, atol=1e-3)


def test_several_threads_may_call_at_once(scan, segmented):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda count: unshade.correct(scan, threads=count), (1, 2, 3)))
    for result in results:
        np.testing.assert_array_equal(values(result.field), values(segmented.field))


def test_a_flag_is_also_a_warning_that_points_at_the_caller(scan, segmented, tmp_path):
    (path := tmp_path / "a.nii.gz").write_bytes(scan.read_bytes())
    (tmp_path / "a.json").write_text("{")
    with pytest.warns(unshade.FlagWarning, match=r"^a.nii.gz: sidecar_unreadable: .*Mend") as seen:
        result = unshade.correct(path, mask=segmented.mask, method="none")
    assert [warning.filename for warning in seen] == [__file__]
    assert result.flags[0].startswith("sidecar_unreadable")


def test_a_notebook_shows_the_structures(segmented):
    picture = np.array(PIL.Image.open(io.BytesIO(segmented._repr_png_())))
    assert 0.1 < np.mean(np.ptp(picture, axis=-1) > 20) < 0.6
    assert repr(segmented).startswith("<Segmented head_T1w: T1w, ")


def test_no_file_no_nipype_and_no_setting(scan, tmp_path):
    program = """
import sys, unshade
assert not {"numpy", "nibabel", "typing"} & (set(sys.modules) - loaded)
import logging, os, warnings, nibabel, numba, numpy, scipy.linalg, scipy.ndimage, threadpoolctl
segment = unshade.segment
def state():
    pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    return pools, dict(os.environ), numpy.geterr(), warnings.filters[:], logging.root.handlers[:]
threadpoolctl.threadpool_limits(2)
before = state()
segment(sys.argv[1], threads=2)._repr_png_()
assert state() == before
assert "nipype" not in sys.modules
"""
    run = subprocess.run(
        [sys.executable, "-c", "import sys; loaded = set(sys.modules)" + program, scan],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert [*tmp_path.iterdir(), *scan.parent.iterdir()] == [scan]


def as_image(array):
    return nb.Nifti1Image(array, head()[1])


HEAD = head()[0]
REFUSED = {
    "an array": (HEAD, {}, "A ndarray is no image; give a path or a NiBabel image"),
    "no file": ("missing.nii", {}, "^missing.nii: there is no such file"),
    "complex": (as_image(HEAD.astype("c8")), {}, "^image: its voxels are complex"),
    "a blank": (as_image(0 * HEAD), {}, "^image: it has no positive voxels"),
    "a slice": (as_image(HEAD[:, :, 30]), {}, 'one slice.*contrast="other"'),
    "a series": (as_image(np.stack([HEAD] * 2, -1)), {}, '2 volumes.*contrast="other"'),
    "a T2w": (as_image(head(3.0, "T2w")[0]), {}, 'no brain with T1w.*contrast="other"'),
    "a contrast": (as_image(HEAD), {"contrast": "bold"}, "'bold' is not a contrast.*other"),
    "other": (as_image(HEAD), {"contrast": "other"}, r"use unshade\.correct"),
    "a method": (as_image(HEAD), {"method": "n4"}, "'n4' is not a method; choose from joint"),
    "a list": (as_image(HEAD), {"channels": [as_image(HEAD)]}, "name each further scan"),
    "a twin": (as_image(HEAD), {"channels": {"T1w": as_image(HEAD)}}, "that is not T1w"),
    "threads": (as_image(HEAD), {"threads": 0}, "threads is 0"),
    "a mask": (as_image(HEAD), {"mask": as_image(0 * HEAD)}, "this mask is empty"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_input_is_refused_with_the_cure(case):
    image, options, message = REFUSED[case]
    with pytest.raises(unshade.RefusalError, match=message):
        unshade.segment(image, **options)
