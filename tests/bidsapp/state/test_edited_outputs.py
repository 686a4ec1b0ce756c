"""No edit is lost or passed over in silence, wherever it lies."""

import json
import shutil
from pathlib import Path

import pytest
from app_datasets import contents, group, group_rows, make_dataset, place, save_image, unshade

from unshade.bidsapp.inputs.dataset import find_scans
from unshade.bidsapp.inputs.edits import with_edits
from unshade.bidsapp.inputs.runs import with_runs_joined
from unshade.bidsapp.inputs.selection import Selection
from unshade.interfaces.outputs.edited import checksum
from unshade.interfaces.outputs.records import write_json

MASK, ASEG = "sub-01_desc-brain_mask.nii.gz", "sub-01_desc-aseg_dseg.nii.gz"


@pytest.fixture
def finished(events, bids, out, capsys):
    assert unshade(make_dataset(bids, "sub-01_T1w"), out) == group(bids, out) == 0
    capsys.readouterr()


def test_an_edit_in_place_is_noticed_at_both_levels_and_a_copied_folder_is_none(
    finished, bids, out, tmp_path, capsys
):
    copy = shutil.copytree(out, tmp_path / "copy", copy_function=shutil.copy)
    assert unshade(bids, copy) == group(bids, copy) == 0
    assert "edited" not in capsys.readouterr().err
    save_image(place(copy, "sub-01_label-WMH_mask.nii"))
    assert unshade(bids, copy) == 0
    assert "sub-01_label-WMH_mask.nii: not used" in capsys.readouterr().err
    edit = save_image(place(out, MASK)).read_bytes()
    (metrics := place(out, "sub-01_metrics.json")).write_text(metrics.read_text().replace("7", "8"))
    for level in (unshade, group):
        assert level(bids, out) == 0
        said = " ".join(capsys.readouterr().err.split())
        assert f"{MASK}: edited in place" in said and "move it to EDITS/sub-01/anat/" in said
        assert f"{metrics.name}: edited in place" in said
    assert group_rows(out)[0]["outdated"] == "edit"
    assert place(out, MASK).read_bytes() == edit


@pytest.mark.parametrize("checksums", [True, False], ids=["today's record", "an earlier release's"])
def test_each_edit_is_kept_before_it_is_replaced(finished, bids, out, capsys, checksums):
    for number, method in ((1, "em"), (2, "fcm")):
        if not checksums:
            record = json.loads((path := out / "sub-01/log/sub-01_record.json").read_text())
            path.write_text(json.dumps({k: v for k, v in record.items() if k != "checksums"}))
        edit = save_image(place(out, MASK), seed=number).read_bytes()
        assert unshade(bids, out, "--method", method) == 0
        folder = out / f"sourcedata/edits-{number}"
        assert contents(folder) == {f"sub-01/anat/{MASK}": edit} != contents(out)
        assert place(out, MASK).read_bytes() != edit
        assert capsys.readouterr().err.count(f"--derivatives {folder}") == 1
    assert unshade(bids, out, "--derivatives", folder) == 0
    assert json.loads(place(out, "sub-01_desc-brain_mask.json").read_text())["Method"] == "given"


def test_an_edit_during_the_run_is_kept(finished, events, bids, out):
    events["fit", "sub-01_T1w"] = lambda: place(out, MASK).write_text("mine")
    assert unshade(bids, out, "--method", "em") == 0
    assert place(out / "sourcedata/edits-1", MASK).read_text() == "mine"


@pytest.mark.parametrize("rerun", [group, lambda *at: unshade(*at, "--method", "em")])
def test_an_edited_table_of_the_group_is_kept(finished, bids, out, capsys, rerun):
    (out / "group_T1w.tsv").write_text("with a column of my own")
    assert rerun(bids, out) == 0
    assert contents(out / "sourcedata") == {"edits-1/group_T1w.tsv": b"with a column of my own"}
    assert "group_T1w.tsv was edited in place" in capsys.readouterr().err


def test_freesurfers_tables_go_with_the_rest(finished, bids, out):
    for rerun in (lambda: group(bids, out), lambda: unshade(bids, out, "--method", "em")):
        assert group(bids, out, "--freesurfer-tables") == 0
        assert (table := out / "group_T1w_aseg.volume.tsv").exists()
        assert rerun() == 0
        assert not table.exists()


def test_a_run_that_drops_the_edits_says_so(events, bids, out, tmp_path, capsys):
    mine = make_dataset(tmp_path / "mine", ASEG)
    assert unshade(make_dataset(bids, "sub-01_T1w", "sub-02_T1w"), out, "-d", mine) == 0
    assert capsys.readouterr().err == ""
    assert unshade(bids, out) == 0
    assert "and is now made without them" in capsys.readouterr().err


def edits_of(bids, root, join=list):
    scans = join(find_scans(Selection(bids), ("T1w",), {"mine": root}, Path("out")))
    scans = with_edits(scans, {"mine": root}, everyone=True)
    return {s.destination.entities: s.refusal or [p.name for p in s.edits.values()] for s in scans}


def test_labels_belong_to_one_image_and_every_other_file_is_named(bids, tmp_path, caplog):
    make_dataset(bids, "sub-01_run-1_T1w", "sub-01_run-2_T1w", "sub-02_acq-a_T1w", "sub-03_T1w")
    taken = ["sub-01_run-02_label-WMH_mask.nii", "sub-02_space-T1w_desc-aseg_dseg.nii.gz"]
    strays = [ASEG, "sub-02_desc-aparcaseg_dseg.nii.gz", "sub-09_label-WMH_mask.nii.gz"]
    twice = ["sub-03_label-WMH_mask.nii.gz", "sub-03_label-WMH_probseg.nii.gz"]
    found = edits_of(bids, mine := make_dataset(tmp_path / "mine", *taken, *strays, *twice))
    assert "several edits fit it" in found.pop("sub-03")
    assert found == {"sub-01_run-1": [], "sub-01_run-2": taken[:1], "sub-02_acq-a": taken[1:]}
    (warning,) = caplog.messages
    assert all(name in warning for name in strays) and not any(name in warning for name in taken)
    assert edits_of(bids, mine, with_runs_joined)["sub-01"] == [ASEG]
    assert taken[0] in caplog.messages[-1]


def test_fmripreps_aseg_is_no_edit(bids, tmp_path, caplog):
    prep = make_dataset(tmp_path / "prep", ASEG, MASK)
    (prep / "dataset_description.json").write_text('{"GeneratedBy": [{"Name": "fMRIPrep"}]}')
    assert edits_of(make_dataset(bids, "sub-01_T1w"), prep) == {"sub-01": []}
    assert "are those of fMRIPrep, and are not used" in caplog.text


def test_of_a_copied_output_folder_only_what_was_changed_is_an_edit(bids, tmp_path):
    names = ASEG, "sub-01_label-WMH_probseg.nii.gz"
    copy = make_dataset(tmp_path / "copy", *names)
    sums = {f"sub-01/anat/{name}": checksum(place(copy, name)) for name in names}
    write_json(copy / "sub-01/log/sub-01_record.json", {"files": [*sums], "checksums": sums})
    assert edits_of(make_dataset(bids, "sub-01_T1w"), copy) == {"sub-01": []}
    save_image(place(copy, ASEG), seed=9)
    assert edits_of(bids, copy) == {"sub-01": [ASEG]}
