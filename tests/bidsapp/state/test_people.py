"""Locks, kills, DataLad and clusters keep a person's results whole, as they keep a scan's."""

import json
import os
import signal
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from annexed import drop, needs_datalad, run, save
from app_datasets import (
    Stage,
    contents,
    finish,
    group,
    in_background,
    kill_self,
    make_dataset,
    place,
    save_image,
    unshade,
    wait_until,
)

from unshade.bidsapp.execution import participant_level
from unshade.bidsapp.state.locks import Locks
from unshade.interfaces.report.change import section
from unshade.interfaces.stages import change
from unshade.stages.change.course import Course, Step
from unshade.stages.files.text_files import read_table

TABLE, GROUP = "sub-01/anat/sub-01_changes.tsv", "group_T1w_changes.tsv"
TIMES = "sub-01/sub-01_sessions.tsv"
OPTIONS = ("--longitudinal", "--nprocs", "1")


class Placement:
    pose = np.eye(4)

    def write(self, *paths):
        for path in paths:
            path.write_bytes(b"transform")


@pytest.fixture(autouse=True)
def study(events, identity, bids, monkeypatch):
    """The stand-in change is the ratio of the images' sums. `events["change"]` comes first."""

    def with_labels(self, folder, plain=Stage._run):
        found = plain(self, folder)
        for result in found.get("results", []):
            result["aseg"] = result["dseg"]
            result["metrics"]["parenchyma_ml"] = 1000.0
        return found

    def follow(visits):
        events.get("change", lambda: None)()
        steps = []
        for earlier, later in pairwise(visits):
            ratio = float(later.images[0].data.sum() / earlier.images[0].data.sum())
            steps.append(Step(earlier, later, [], {"parenchyma_ml": ratio}))
        return Course(steps, None, {visit.label: Placement() for visit in visits})

    monkeypatch.setattr(Stage, "_run", with_labels)
    monkeypatch.setattr(change, "follow", follow)
    monkeypatch.setattr(section, "_pictures", lambda session, *_: {"label": session["label"]})
    make_dataset(bids, "sub-01_ses-pre_T1w", "sub-01_ses-post_T1w")
    date(bids, 2)


def date(bids, years):
    (bids / TIMES).unlink(missing_ok=True)
    (bids / TIMES).write_text(f"session_id\tage\nses-pre\t70\nses-post\t{70 + years}\n")


def years(table):
    return [float(row["years"]) for row in read_table(table)]


def results(out):
    """The records name their own folder."""
    return {name: data for name, data in contents(out).items() if "/log/" not in name}


def clean_run(bids):
    assert unshade(bids, bids.parent / "clean", *OPTIONS) == 0
    return results(bids.parent / "clean")


def test_simultaneous_jobs_measure_a_person_once(bids, out, events, tmp_path):
    events["change"] = lambda: (tmp_path / f"measured-{os.getpid()}").touch()
    jobs = [in_background(bids, out, *OPTIONS) for _ in range(2)]
    assert [finish(job) for job in jobs] == [0, 0]
    assert len([*tmp_path.glob("measured-*")]) == 1
    assert results(out) == clean_run(bids)


def test_no_session_can_be_replaced_while_it_is_read(bids, out, events, tmp_path):
    def try_locks():
        locks, names = Locks(out / "logs/.lock"), ("sub-01", "sub-01_ses-pre", "sub-01_ses-post")
        (tmp_path / "free").write_text(json.dumps([*filter(locks.acquire, (*names, "sub-02"))]))

    events["change"] = try_locks
    assert unshade(bids, out, *OPTIONS) == 0
    assert json.loads((tmp_path / "free").read_text()) == ["sub-02"]


def test_a_session_that_another_job_has_redone_is_not_mixed_in(bids, out, monkeypatch, capsys):
    def after_another_job(*arguments, find=participant_level.find_people):
        assert finish(in_background(bids, out, "--session-label", "pre", "--method", "em")) == 0
        return find(*arguments)

    monkeypatch.setattr(participant_level, "find_people", after_another_job)
    assert unshade(bids, out, *OPTIONS) == 65
    assert "sub-01_ses-pre_T1w changed during this run" in capsys.readouterr().err
    assert not (out / TABLE).exists()


def test_a_new_session_redoes_that_person_and_nobody_else(bids, out):
    for seed, session in enumerate("ab"):
        save_image(place(bids, f"sub-02_ses-{session}_T1w.nii.gz"), seed)
    assert unshade(bids, out, *OPTIONS) == 0
    stamps = {path: path.stat().st_mtime_ns for path in out.glob("sub-01/**/*.*")}
    save_image(place(bids, "sub-02_ses-c_T1w.nii.gz"), 5)
    assert unshade(bids, out, *OPTIONS) == 0
    assert len(read_table(out / "sub-02/anat/sub-02_changes.tsv")) == 2
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}


def test_a_kill_between_the_renames_is_kept_from_the_group_and_completed(
    bids, out, events, monkeypatch, tmp_path
):
    assert unshade(bids, out, *OPTIONS) == 0
    date(bids, 4)

    def replace_then_die(path, target, replace=Path.replace):
        replace(path, target)
        if target == out / TABLE:
            os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
            kill_self()

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_then_die)
        events["change"] = lambda: wait_until((tmp_path / "pid").exists)
        job = in_background(bids, out, *OPTIONS)
        (tmp_path / "pid").write_text(str(job.pid))
        finish(job)
    assert any(out.glob("sub-01/**/.*.new"))
    assert group(bids, out) == 0 and not (out / GROUP).exists()

    events["change"] = kill_self  # nothing is left to measure
    assert unshade(bids, out, *OPTIONS) == 0
    del events["change"]
    assert results(out) == clean_run(bids)


@needs_datalad
def test_dropped_content_is_no_change_and_hides_none(bids, out, capsys):
    place(bids, "sub-01_ses-pre_T1w.json").write_text('{"EchoTime": 0.003}')
    save(bids)
    assert unshade(bids, out, *OPTIONS) == 0
    save(out)
    drop(bids, "sub-01")
    drop(out, *out.glob("sub-01/*/anat/*.nii.gz"))
    assert unshade(bids, out, *OPTIONS) == group(bids, out) == 0
    assert (out / TABLE).is_symlink() and years(out / GROUP) == [2]

    date(bids, 4)
    assert unshade(bids, out, *OPTIONS) == 65
    assert "`datalad get`. Its earlier results are kept" in capsys.readouterr().err
    assert group(bids, out) == 0 and not (out / GROUP).exists()


@needs_datalad
def test_saved_results_are_replaced_and_a_clone_says_what_to_get(bids, out, tmp_path, capsys):
    assert unshade(bids, out, *OPTIONS) == 0
    save(out)
    run(tmp_path, "datalad", "clone", out, clone := tmp_path / "clone")
    run(clone, "git", "annex", "get", ".", "--exclude=*.nii.gz", "--exclude=*/longitudinal/*")
    assert (unshade(bids, clone, *OPTIONS), group(bids, clone)) == (65, 66)
    errors = capsys.readouterr().err
    assert "sub-01_record.json: it is a link to nothing; fetch it with `datalad get`" in errors
    run(clone, "git", "annex", "get", "sub-01/log")
    assert unshade(bids, clone, *OPTIONS) == group(bids, clone) == 0
    assert (clone / TABLE).is_symlink() and years(clone / GROUP) == [2]

    date(bids, 4)
    assert unshade(bids, out, *OPTIONS) == 0 and years(out / TABLE) == [4]
    run(out, "git", "annex", "fsck", "--all")  # no saved content was written to


def test_a_plugin_gives_the_same_files_and_a_failure_keeps_them(bids, out, events, tmp_path):
    (plugin := tmp_path / "plugin.yml").write_text("plugin: Linear")
    assert unshade(bids, out, *OPTIONS, "--use-plugin", plugin) == 0
    assert results(out) == clean_run(bids)
    date(bids, 4)
    events["change"] = kill_self
    assert unshade(bids, out, *OPTIONS, "--use-plugin", plugin) == 65
    assert years(out / TABLE) == [2] and "out of date" in (out / "sub-01.html").read_text()


def test_a_plugin_that_only_submits_waits_for_all_of_the_sessions(
    bids, out, tmp_path, monkeypatch, capfd
):
    (plugin := tmp_path / "plugin.yml").write_text("plugin: SLURMGraph")
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho Submitted batch job 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert unshade(bids, out) == 0
    third = save_image(place(bids, "sub-01_ses-x_T1w.nii.gz"), 5)
    assert unshade(bids, out, *OPTIONS, "--use-plugin", plugin) == 0
    assert "person's change" not in capfd.readouterr().out
    third.unlink()
    assert unshade(bids, out, *OPTIONS, "--use-plugin", plugin) == 0
    assert "1 person's change: 1 submitted." in capfd.readouterr().out
    assert any(out.glob("logs/unshade-work-*/scan0/batch/pyscript_*_change.py"))
