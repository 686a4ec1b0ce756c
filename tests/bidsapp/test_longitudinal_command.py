"""`--longitudinal`, from the scans to the group's table, and `unshade.longitudinal` beside it."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from app_datasets import contents, group, kill_self, make_dataset, place, unshade
from sessions import SHORTFALL, labelled, raw

import unshade as package
from unshade.bidsapp.command import exit_codes
from unshade.interfaces.outputs.writers import FinishDerivatives
from unshade.stages.files.text_files import read_table

TIMES, TABLE = "sub-01/sub-01_sessions.tsv", "sub-01/anat/sub-01_changes.tsv"
OPTIONS = ("--longitudinal", "--nprocs", "1")


def add(bids, name, image):
    (path := place(bids, f"{name}_T1w.nii.gz")).parent.mkdir(parents=True)
    image.to_filename(path)


def date(bids, years):
    (bids / TIMES).write_text(f"session_id\tage\nses-pre\t70\nses-post\t{70 + years}\n")


def steps(path):
    return [row for row in read_table(path) if row["measure"] == "parenchyma_ml"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root = tmp_path_factory.mktemp("longitudinal")
    bids = make_dataset(root / "bids")
    add(bids, "sub-01_ses-pre", raw(1, world=np.eye(4)))
    add(bids, "sub-01_ses-post", raw(2, loss=0.03))
    date(bids, 2)
    assert unshade(bids, root / "out", "--nprocs", "1") == 0
    separate = contents(root / "out/sub-01")
    assert unshade(bids, root / "out", *OPTIONS) == 0
    assert separate.items() < contents(root / "out/sub-01").items()
    return root


@pytest.fixture
def study(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    return tmp_path / "bids", tmp_path / "out"


def test_two_visits_give_a_yearly_rate_on_both_levels(study):
    bids, out = study
    (row,) = steps(out / TABLE)
    assert (row["from_session"], row["to_session"], row["flags"]) == ("ses-pre", "ses-post", "n/a")
    assert float(row["percent_per_year"]) == pytest.approx(-1.5, rel=SHORTFALL)
    lesions = nb.load(place(out, "sub-01_ses-post_label-WMH_desc-change_dseg.nii.gz"))
    assert lesions.affine == pytest.approx(raw(2).affine, abs=1e-4)
    page = (out / "sub-01.html").read_text()
    assert "ses-pre to ses-post" in page and "rest on only 3 people" in page
    assert "Freeborough" in page and "Freeborough" in (out / "logs/CITATION.md").read_text()

    assert group(bids, out) == 0
    assert steps(out / "group_T1w_changes.tsv") == [{"participant_id": "sub-01", **row}]
    assert 'class="course"' in (out / "group_T1w.html").read_text()
    validator = Path(sysconfig.get_path("scripts"), "bids-validator-deno")
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    checked = subprocess.run([validator, out], capture_output=True, text=True, env=environment)
    assert checked.returncode == 0, checked.stdout


def test_the_function_gives_the_commands_numbers(finished, tmp_path):
    names = ("ses-pre", "ses-post")
    scans = {name: place(finished / "bids", f"sub-01_{name}_T1w.nii.gz") for name in names}
    changes = package.longitudinal(scans, years=[70, 72], threads=1)
    assert changes.percent() == [float(steps(finished / "out" / TABLE)[0]["percent"])]
    written = changes.save(tmp_path)
    assert set(written) == set(tmp_path.iterdir()) and len(written) == 9
    assert written[0].read_text() == (finished / "out" / TABLE).read_text()


@pytest.mark.parametrize(
    ("count", "years", "words"),
    [(1, None, "two sessions"), (2, [1], "years"), (2, [2, 1], "years")],
)
def test_the_function_refuses_what_is_no_series(count, years, words):
    with pytest.raises(package.RefusalError, match=words):
        package.longitudinal([labelled()] * count, years=years)


def test_a_rerun_skips_the_person_even_without_the_content_of_the_images(study, capsys):
    bids, out = study
    image = place(out, "sub-01_ses-pre_desc-preproc_T1w.nii.gz")
    image.write_text(f"/annex/objects/MD5E-s{image.stat().st_size}--0123.nii.gz\n")
    before = (out / TABLE).stat().st_mtime_ns
    assert unshade(bids, out, *OPTIONS) == 0
    assert (out / TABLE).stat().st_mtime_ns == before
    date(bids, 4)
    assert unshade(bids, out, *OPTIONS) == exit_codes.SCAN_FAILED
    assert "datalad get" in "".join(capsys.readouterr())


def test_a_killed_rerun_leaves_the_results_whole_and_out_of_the_group(study, monkeypatch):
    bids, out = study
    before = contents(out / "sub-01/anat")
    date(bids, 4)
    with monkeypatch.context() as patch:
        patch.setattr(FinishDerivatives, "_run", lambda *_: kill_self())
        assert unshade(bids, out, *OPTIONS) == exit_codes.SCAN_FAILED
    assert contents(out / "sub-01/anat") == before
    assert "its input has changed" in (out / "sub-01.html").read_text()
    assert group(bids, out) == 0
    assert not (out / "group_T1w_changes.tsv").exists()
    assert "The change of sub-01 failed or is out of date" in (out / "group_T1w.html").read_text()


def test_a_new_change_removes_the_group_files_and_says_so_once(study, capsys):
    bids, out = study
    assert group(bids, out) == 0
    date(bids, 4)
    assert unshade(bids, out, *OPTIONS) == 0
    assert not list(out.glob("group_*"))
    assert "".join(capsys.readouterr()).count("The group files are out of date") == 1


def test_a_session_that_was_replaced_outdates_the_change(study):
    bids, out = study
    with place(out, "sub-01_ses-pre_metrics.json").open("a") as file:
        file.write("\n")
    assert unshade(bids, out, "--reports-only") == group(bids, out) == 0
    assert "A session was processed again" in (out / "sub-01.html").read_text()
    assert not (out / "group_T1w_changes.tsv").exists()


def test_no_change_is_measured_from_labels_that_were_edited_in_place(study, capsys):
    bids, out = study
    before, path = (out / TABLE).read_text(), place(out, "sub-01_ses-pre_desc-aseg_dseg.nii.gz")
    image = nb.load(path)
    nb.Nifti1Image(np.minimum(image.dataobj, 60), image.affine).to_filename(path)
    assert unshade(bids, out, *OPTIONS) == exit_codes.SCAN_FAILED
    assert f"{path.name} was edited in place; give it by --derivatives" in capsys.readouterr().err
    assert (out / TABLE).read_text() == before


def test_a_refused_session_is_stepped_over_and_labels_give_no_rate(study, tmp_path, capsys):
    bids, out = study
    (bids / TIMES).unlink()
    add(bids, "sub-01_ses-pq", nb.Nifti1Image(np.zeros((60, 60, 60), "f4"), np.diag([3, 3, 3, 1])))
    (plugin := tmp_path / "plugin.yml").write_text("plugin: Linear")
    assert unshade(bids, out, *OPTIONS, "--use-plugin", plugin) == exit_codes.SCAN_FAILED
    (row,) = steps(out / TABLE)
    assert (row["from_session"], row["years"], row["percent_per_year"]) == (
        "ses-post",
        "n/a",
        "n/a",
    )
    assert float(row["percent"]) > 0
    assert "order of their labels" in (out / "sub-01.html").read_text()
    assert not os.path.lexists(place(out, "sub-01_ses-post_label-WMH_desc-change_dseg.nii.gz"))


def test_one_session_gives_the_ordinary_results(events, bids, out, tmp_path):
    make_dataset(bids, "sub-01_ses-1_T1w", "sub-02_T1w")
    assert unshade(bids, out, "--longitudinal") == unshade(bids, tmp_path / "plain") == 0
    assert contents(out) == contents(tmp_path / "plain")
