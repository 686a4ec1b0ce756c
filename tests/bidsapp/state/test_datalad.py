"""Datasets and output folders under the real DataLad."""

import pytest
from annexed import drop, needs_datalad, run, save
from app_datasets import contents, group, group_rows, make_dataset, place, save_image, unshade

pytestmark = [needs_datalad, pytest.mark.usefixtures("events", "identity")]


@pytest.mark.parametrize("state", ["locked", "unlocked", "saved after the run"])
def test_dropped_content_counts_as_unchanged(bids, out, capsys, state):
    make_dataset(bids, "sub-01_T1w")
    place(bids, "sub-01_T1w.json").write_text('{"MRAcquisitionType": "3D"}')
    if state != "saved after the run":
        save(bids)
    if state == "unlocked":
        run(bids, "git", "annex", "unlock", "sub-01")
    assert unshade(bids, out) == group(bids, out) == 0
    before = contents(out)
    if state == "saved after the run":
        save(bids)
    drop(bids, "sub-01")
    assert place(bids, "sub-01_T1w.nii.gz").exists() == (state == "unlocked")
    assert unshade(bids, out) == group(bids, out) == 0
    assert contents(out) == before

    assert unshade(bids, out, "--method", "em") == 65
    assert "fetch it with `datalad get`. Its earlier results are kept" in capsys.readouterr().err
    assert all(contents(out)[name] == before[name] for name in before if name != "sub-01.html")


def test_pointers_in_place_of_text_files(bids, out, capsys):
    make_dataset(bids, "sub-01_T1w", "sub-02_T1w")
    place(bids, "sub-02_T1w.json").write_text("{}")
    (bids / "participants.tsv").write_text("participant_id\tage\nsub-01\t3\n")
    save(bids)
    run(bids, "git", "annex", "unlock", ".")
    drop(bids, "participants.tsv", "sub-02/anat/sub-02_T1w.json")
    assert (unshade(bids, out), group(bids, out)) == (65, 0)
    errors = capsys.readouterr().err
    for name in ("sub-02_T1w.json", "participants.tsv"):
        assert (
            f"{name}: it is a git-annex pointer without its content; fetch it with `dat" in errors
        )


def test_a_saved_output_can_be_run_again_and_its_clone_says_what_to_get(
    bids, out, tmp_path, capsys
):
    assert unshade(make_dataset(bids, "sub-01_T1w"), out) == group(bids, out) == 0
    (out / "logs/.gitignore").unlink(missing_ok=True)  # as in a folder of 0.1.0
    save(out)
    assert (out / "logs/.lock").is_symlink()
    run(tmp_path, "datalad", "clone", out, clone := tmp_path / "clone")

    save_image(place(bids, "sub-01_T1w.nii.gz"), seed=9)
    assert unshade(bids, out) == 0
    assert not (out / "logs/.lock").is_symlink()
    run(out, "git", "annex", "fsck", "--all")  # no saved content was written to

    capsys.readouterr()
    assert unshade(bids, clone) == group(bids, clone) == 66
    run(clone, "git", "annex", "get", "dataset_description.json", "group_T1w.tsv")
    assert (unshade(bids, clone), group(bids, clone)) == (65, 66)
    assert all("`datalad get`" in line for line in capsys.readouterr().err.splitlines())
    assert len(group_rows(clone)) == 1
    assert (clone / "sub-01.html").is_symlink() and (clone / "logs/CITATION.md").is_symlink()
    run(clone, "git", "annex", "get", "sub-01/log", "sub-01/anat/sub-01_metrics.json")
    assert group(bids, clone) == 0
    assert [(row["gm_ml"], row["outdated"]) for row in group_rows(clone)] == [("700.0", "input")]


def test_saving_leaves_the_lock_alone(bids, out):
    assert unshade(make_dataset(bids, "sub-01_T1w"), out) == 0
    save(out)
    assert not (out / "logs/.lock").is_symlink()
