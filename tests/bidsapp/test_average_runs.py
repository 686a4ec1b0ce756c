"""`--average-runs`: the average itself, and its place among a dataset's results."""

import json

import nibabel as nb
import numpy as np
import pytest
from app_datasets import group, group_rows, make_dataset, place, save_image, unshade
from scipy import ndimage
from sessions import averaged, raw, refolded, shaken, signal

from unshade.bidsapp.demo import shading
from unshade.interfaces.stages import runs as runs_interface
from unshade.stages.change.runs import Average
from unshade.stages.head import Head
from unshade.stages.images.image import Image


def test_runs_in_other_poses_and_gains_average_to_less_noise():
    first, second = raw(1, world=np.eye(4)), raw(2)
    found = averaged(first, nb.Nifti1Image(2 * second.get_fdata(), second.affine))
    clean, grid = signal(0)
    errors = [
        (x - clean * shading(grid))[clean > 400] for x in (found.image.data, first.get_fdata())
    ]
    assert found.flags == []
    assert np.sqrt(np.mean(errors[0] ** 2)) < 0.85 * errors[1].std()


@pytest.mark.parametrize("moved_first", [True, False])
def test_a_run_that_moved_is_left_out_wherever_it_stands(moved_first):
    runs = [raw(1, world=np.eye(4)), shaken(raw(2, world=np.eye(4)))]
    found = averaged(*(runs[::-1] if moved_first else runs))
    assert len(found.flags) == 1 and f"run-{1 if moved_first else 2} is" in found.flags[0]
    brain = ndimage.binary_erosion(signal(0)[0] > 400)
    still, moved = (np.corrcoef(found.image.data[brain], r.get_fdata()[brain])[0, 1] for r in runs)
    assert still > max(moved, 0.95)


def test_another_head_or_other_voxels_are_left_out():
    first = raw(1)
    stranger = nb.Nifti1Image(refolded(raw(2).get_fdata()), first.affine)
    found = averaged(first, stranger, raw(3).slicer[:, :, ::2])
    assert found.flags == ["run_left_out: run-2 does not match run-1; run-3 has other voxels"]
    assert found.image.data == pytest.approx(first.get_fdata(), rel=1e-5)


def test_the_average_takes_the_place_of_its_runs(events, bids, out, caplog):
    make_dataset(bids, "sub-01_acq-b_run-1_T1w", "sub-02_run-1_T1w", "sub-02_run-2_T1w")
    for run in (1, 2):
        raw(run).to_filename(place(bids, f"sub-01_run-{run}_T1w.nii.gz"))
        place(bids, f"sub-02_run-{run}_T1w.json").write_text(json.dumps({"EchoTime": run}))
    assert unshade(bids, out, "--average-runs") == group(bids, out) == 0
    names = ["sub-01_T1w", "sub-01_acq-b_run-1_T1w", "sub-02_run-1_T1w", "sub-02_run-2_T1w"]
    assert [row["bids_name"] for row in group_rows(out)] == names
    assert "Run the participant level for" not in (out / "group_T1w.html").read_text()
    sidecar = json.loads(place(out, "sub-01_desc-preproc_T1w.json").read_text())
    assert [source[-16:] for source in sidecar["Sources"]] == [
        f"run-{n}_T1w.nii.gz" for n in (1, 2)
    ]
    assert "were aligned rigidly and averaged" in (out / "logs/CITATION.md").read_text()

    assert unshade(bids, out) == group(bids, out) == 0
    assert "sub-01_run-1_T1w, sub-01_run-2_T1w have a row" in (out / "group_T1w.html").read_text()


def test_every_channel_is_averaged_however_many_runs_the_first_has(events, bids, out, monkeypatch):
    def mean(heads):
        values = np.mean([head.image.data for head in heads], 0)
        return Average(heads[0].image.with_values(values), [f"run_left_out: {heads[0].contrast}"])

    monkeypatch.setattr(runs_interface, "average", mean)
    monkeypatch.setattr(Head, "of", lambda paths, kinds: Head([*map(Image.open, paths)], kinds))
    counts = {
        "sub-01": {"T1w": 2, "T2w": 1, "FLAIR": 3},
        "sub-02": {"T1w": 1, "T2w": 2, "FLAIR": 1},
    }
    names = {
        (who, suffix): [f"{who}{f'_run-{n + 1}' * (count > 1)}_{suffix}" for n in range(count)]
        for who, own in counts.items()
        for suffix, count in own.items()
    }
    make_dataset(bids, *(name for own in names.values() for name in own))
    options = ("--average-runs", "--channels", "T1w", "T2w", "FLAIR")
    assert unshade(bids, out, *options) == group(bids, out) == 0
    for (who, suffix), own in names.items():
        runs = [nb.load(place(bids, f"{name}.nii.gz")).get_fdata() for name in own]
        halved = nb.load(place(out, f"{who}_desc-preproc_{suffix}.nii.gz")).get_fdata()
        assert 2 * halved == pytest.approx(np.mean(runs, 0), rel=1e-3)
    metrics = json.loads(place(out, "sub-01_metrics.json").read_text())
    assert metrics["flags"] == ["run_left_out: T1w", "run_left_out: FLAIR"]
    assert "have a row" not in (out / "group_T1w.html").read_text()

    save_image(place(bids, "sub-02_run-2_T2w.nii.gz"), seed=99)
    assert group(bids, out) == 0
    assert [row["outdated"] for row in group_rows(out)] == ["n/a", "input"]
