import gzip
import json
import os
import subprocess
import sysconfig
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from app_datasets import group, group_rows, make_dataset, place, unshade
from bids import BIDSLayout

from unshade.bidsapp.execution import participant_level
from unshade.interfaces.outputs.names import Destination
from unshade.stages.files.atomic import open_atomically

E = "sub-01_ses-2_run-01"
PROBSEG = [f"label-{tissue}_{{}}probseg" for tissue in ("GM", "WM", "CSF")]


@pytest.fixture
def everything(events, bids, out, tmp_path, monkeypatch):
    make_dataset(bids, f"{E}_T1w", "sub-01_ses-2_T2w", f"{E}_label-lesion_roi")
    masks = make_dataset(tmp_path / "masks", f"{E}_desc-brain_mask")
    monkeypatch.setattr(participant_level, "locate", lambda space: None)
    options = "--method joint em --channels T1w T2w --output-spaces MNIInfant:cohort-2:res-1"
    assert unshade(bids, out, *options.split(), "-d", f"mine={masks}") == 0
    return out


def test_names(everything):
    space = "space-MNIInfant+2_res-1_"
    shared = ["desc-preproc_T1w", "desc-brain_mask", "dseg", *(p.format("") for p in PROBSEG)]
    images = [
        *shared,
        *(space + name for name in shared),
        *("desc-preproc_T2w", "desc-biasfield_T1w", "desc-biasfield_T2w", "desc-em_dseg"),
        *(f"desc-em{kind}_{s}" for kind in ("Preproc", "Biasfield") for s in ("T1w", "T2w")),
        *(name.format("desc-em_") for name in PROBSEG),
    ]
    expected = {name + extension for name in images for extension in (".nii.gz", ".json")}
    expected |= {"metrics.json", "desc-em_metrics.json"}
    for template in ("MNI152NLin2009aSym", "MNIInfant+2"):
        for ends in (f"from-T1w_to-{template}", f"from-{template}_to-T1w"):
            expected.add(f"{ends}_mode-image_xfm.h5")
    found = {path.name for path in (everything / "sub-01/ses-2/anat").iterdir()}
    assert found == {f"{E}_{name}" for name in expected}
    assert {path.name for path in everything.iterdir()} == {
        *(".bidsignore", "dataset_description.json", "dseg.tsv", "logs", "sub-01", "sub-01.html"),
        "colours",
    }
    assert "unshade" in (everything / "logs/CITATION.md").read_text()
    assert "@article" in (everything / "logs/CITATION.bib").read_text()


def test_pybids_can_query_them(everything, bids):
    layout = BIDSLayout(bids, derivatives=everything)
    native = {"scope": "unshade", "extension": ".nii.gz", "space": None, "session": "2", "run": 1}
    (t2w,) = layout.get(desc="preproc", suffix="T2w", **native)
    metadata = t2w.get_metadata()
    assert (metadata["SkullStripped"], metadata["Method"]) == (False, "joint")
    assert metadata["Sources"] == [
        "bids:raw:sub-01/ses-2/anat/sub-01_ses-2_T2w.nii.gz",
        f"bids:raw:sub-01/ses-2/anat/{E}_T1w.nii.gz",
        f"bids:mine:sub-01/ses-2/anat/{E}_desc-brain_mask.nii.gz",
        f"bids:raw:sub-01/ses-2/anat/{E}_label-lesion_roi.nii.gz",
    ]
    source = nb.load(place(bids, "sub-01_ses-2_T2w.nii.gz"))
    assert np.array_equal(t2w.get_image().get_fdata(), source.get_fdata() / 2)
    (labels,) = layout.get(desc="em", suffix="dseg", **native)
    assert labels.get_metadata()["Method"] == "em"
    assert len(layout.get(desc=None, suffix="probseg", **native)) == 3
    assert len(layout.get(space="MNIInfant+2", res="1", extension=".nii.gz")) == 6

    description = json.loads((everything / "dataset_description.json").read_text())
    assert description["DatasetType"] == "derivative"
    assert description["DatasetLinks"] == {
        "raw": bids.as_uri(),
        "mine": bids.with_name("masks").as_uri(),
    }


def assert_valid_bids(folder):
    validator = Path(sysconfig.get_path("scripts"), "bids-validator-deno")
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    run = subprocess.run([validator, folder], capture_output=True, text=True, env=environment)
    assert run.returncode == 0, run.stdout


def test_they_are_valid_bids(everything):
    assert_valid_bids(everything)


@pytest.fixture
def entities_and_group(events, bids, out, monkeypatch):
    make_dataset(bids, "sub-01_task-rest_run-1_chunk-1_T1w", "sub-02_acq-a_run-02_echo-1_T1w")
    (bids / "participants.tsv").write_text("participant_id\tsubject\tage\n01\tx\t3\n02\ty\t4\n")
    monkeypatch.setattr(participant_level, "locate", lambda space: None)
    assert unshade(bids, out, "--output-spaces", "MNI152NLin6Asym:res-2") == group(bids, out) == 0
    return out


def test_pybids_opens_them_after_the_group_level(entities_and_group, bids):
    for layout in (
        BIDSLayout(entities_and_group, validate=False),
        BIDSLayout(bids, derivatives=entities_and_group),
    ):
        assert (sorted(layout.get_runs()), layout.get_tasks()) == ([1, 2], ["rest"])
        assert len(layout.get(desc="preproc", extension=".nii.gz")) == 4
    assert {"task", "run", "chunk", "echo", "subject"} < set(group_rows(entities_and_group)[0])


def test_entities_are_in_the_schemas_order(entities_and_group):
    name = "sub-01_task-rest_run-1_space-MNI152NLin6Asym_chunk-1_res-2_label-GM_probseg.nii.gz"
    assert place(entities_and_group, name).exists()
    assert_valid_bids(entities_and_group)
    scan = Destination(
        entities_and_group, "sub-01_task-rest_run-1_chunk-1", "T1w", Path("sub-01/anat")
    )
    assert scan.in_spaces("probseg", "GM") == {"MNI152NLin6Asym_res-2": place(scan.root, name)}


def test_several_methods_end_with_a_warning_for_fmriprep(events, bids, out, capsys):
    assert unshade(make_dataset(bids, "sub-01_T1w"), out) == 0
    assert capsys.readouterr().err == ""
    assert unshade(bids, out, "--method", "joint", "fcm") == 0
    assert "sMRIPrep would take the tissue maps of all 2 methods" in capsys.readouterr().err


def test_integer_outputs_store_slope_one(everything):
    with gzip.open(place(everything, f"{E}_dseg.nii.gz")) as file:
        header = nb.Nifti1Header.from_fileobj(file)
    assert (header.get_data_dtype(), header["scl_slope"], header["scl_inter"]) == ("u1", 1, 0)


def test_what_users_add_to_the_shared_files_is_kept(events, bids, out):
    assert unshade(make_dataset(bids, "sub-01_T1w"), out) == 0
    description, ignore = out / "dataset_description.json", out / ".bidsignore"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"License": "CC0"}))
    ignore.write_text("notes.txt\n")
    assert unshade(bids, out) == 0
    assert json.loads(description.read_text())["License"] == "CC0"
    assert {"notes.txt", "*.html"} < set(ignore.read_text().split())


def test_a_file_takes_its_name_only_when_complete(tmp_path):
    (path := tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), open_atomically(path) as file:
        file.write(b"half")
        file.flush()
        assert path.read_text() == "old"
        raise KeyboardInterrupt
    assert [(entry, entry.read_text()) for entry in tmp_path.iterdir()] == [(path, "old")]
