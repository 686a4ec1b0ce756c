"""`--average-runs`: the average itself, and its place among a dataset's results."""

import json

import nibabel as nb
import numpy as np
import pytest
from app_datasets import group, group_rows, make_dataset, place, unshade
from scipy import ndimage
from sessions import averaged, raw, refolded, shaken, signal

from unshade.bidsapp.demo import shading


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
