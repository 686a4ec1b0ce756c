"""Reruns, failures, signals and simultaneous jobs."""

import errno
import json
import os
import resource
import shutil
import signal
import sys
import time
from pathlib import Path

import pytest
from app_datasets import (
    contents,
    finish,
    in_background,
    is_running,
    kill_self,
    make_dataset,
    place,
    save_image,
    unshade,
    wait_until,
)

from unshade.bidsapp import cli
from unshade.bidsapp.execution.processes import Child
from unshade.bidsapp.state import provenance
from unshade.interfaces.outputs import writers
from unshade.stages.errors import RefusalError

pytestmark = pytest.mark.usefixtures("events")
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def raising(error):
    def act():
        raise error

    return act


def clean_run(bids, *options):
    assert unshade(bids, bids.parent / "clean", *options) == 0
    return contents(bids.parent / "clean")


def files_of(out, subject):
    return sorted(contents(out / subject))


def test_a_rerun_skips_finished_scans(bids, out, tmp_path, events, capsys):
    make_dataset(bids, "sub-01_T1w")
    assert unshade(bids, out, "-w", tmp_path / "work") == 0
    first = contents(out)
    shutil.rmtree(tmp_path / "work")
    (out / "sub-01.html").unlink()
    place(bids, "sub-01_T1w.nii.gz").touch()
    events["fit", "sub-01_T1w"] = raising(AssertionError())
    assert unshade(bids, out, "--nprocs", 1, "--mem-gb", 3) == 0
    assert "1 scan: 1 already finished." in capsys.readouterr().out
    assert contents(out) == first


def test_a_finished_scan_outlasts_datalad_drop(bids, out):
    make_dataset(bids, "sub-01_T1w")
    (annexed := bids / ".git/annex/objects/SHA256E-s1--0.nii.gz").parent.mkdir(parents=True)
    (scan := place(bids, "sub-01_T1w.nii.gz")).rename(annexed)
    scan.symlink_to(annexed)
    assert unshade(bids, out) == 0
    annexed.unlink()
    assert unshade(bids, out) == 0
    assert place(out, "sub-01_dseg.nii.gz").exists()


@pytest.mark.parametrize(
    "change", ["image", "sidecar", "lesion", "option", "version", "lost file", "format"]
)
def test_a_change_is_redone_and_no_stale_file_stays(bids, out, monkeypatch, capsys, change):
    scan = place(make_dataset(bids, "sub-01_T1w.nii"), "sub-01_T1w.nii")
    options = ["--method", "joint", "em"]
    assert unshade(bids, out, *options) == 0
    assert cli.main([str(bids), str(out), "group"]) == 0
    (own := place(out, "sub-01_desc-manual_dseg.nii.gz")).write_text("the user's own")
    if change == "image":  # with the same size and time
        status = scan.stat()
        os.utime(save_image(scan, seed=9), ns=(status.st_atime_ns, status.st_mtime_ns))
    elif change == "sidecar":
        (bids / "T1w.json").write_text('{"MRAcquisitionType": "2D"}')
    elif change == "lesion":
        save_image(place(bids, "sub-01_label-lesion_roi.nii.gz"))
    elif change == "option":
        options = ["--method", "none"]
    elif change == "version":
        monkeypatch.setattr(provenance, "__version__", "99")
    elif change == "lost file":
        place(out, "sub-01_label-GM_probseg.nii.gz").unlink()
    else:
        record = out / "sub-01/log/sub-01_record.json"
        record.write_text(record.read_text().replace('"format": 1', '"format": 2'))
    capsys.readouterr()
    assert unshade(bids, out, *options) == 0
    assert "1 scan: 1 finished." in capsys.readouterr().out
    own.unlink()
    assert contents(out) == clean_run(bids, *options)


def test_a_failure_is_noted_until_it_is_mended(bids, out, capsys):
    scan = place(make_dataset(bids, "sub-01_T1w", "sub-02_T1w"), "sub-01_T1w.nii.gz")
    scan.write_bytes(b"")
    assert unshade(bids, out) == 65
    assert files_of(out, "sub-01") == ["log/sub-01_T1w_failure.json"]
    note = json.loads((out / "sub-01/log/sub-01_T1w_failure.json").read_text())
    assert note["source"] == "sub-01/anat/sub-01_T1w.nii.gz"
    assert note["reason"] in capsys.readouterr().err
    assert "the file is empty" in (out / "sub-01.html").read_text()
    save_image(scan)
    assert unshade(bids, out) == 0
    assert not [*out.rglob("*failure*")]


def test_a_refusal_in_mid_run_names_the_users_file(bids, out, events, capsys):
    make_dataset(bids, *(f"sub-{label}_{suffix}" for label in "abc" for suffix in ("T1w", "T2w")))

    def refuse(name):
        return lambda: raising(RefusalError.of(Path.cwd() / name, "it is odd; mend it"))()

    for label, name in {"a": "sub-a_T1w.nii", "b": "sub-b_T2w.nii", "c": "preproc.nii"}.items():
        events["fit", f"sub-{label}_T1w"] = refuse(name)
    assert unshade(bids, out, "--channels", "T1w", "T2w") == 65
    assert sorted(capsys.readouterr().err.splitlines()) == [
        "Error: sub-a_T1w.nii.gz: it is odd; mend it.",
        "Error: sub-b_T1w.nii.gz: sub-b_T2w.nii.gz: it is odd; mend it.",
        "Error: sub-c_T1w.nii.gz: it is odd; mend it.",
    ]


def test_images_that_left_the_dataset(bids, out, capsys):
    make_dataset(bids, *(f"sub-01_run-{run}_T1w" for run in (1, 2, 3)))
    place(bids, "sub-01_run-2_T1w.nii.gz").write_bytes(b"")
    assert unshade(bids, out) == 65
    for run in (2, 3):
        place(bids, f"sub-01_run-{run}_T1w.nii.gz").unlink()
    assert unshade(bids, out) == 0
    assert not [*out.rglob("*failure*")]
    assert "run-3_T1w.nii.gz is not in the dataset, but its results" in capsys.readouterr().err


@pytest.mark.parametrize("plugin", ["MultiProc", "Linear"])
def test_each_bad_scan_gets_one_sentence(bids, out, tmp_path, events, capfd, plugin):
    make_dataset(bids, *(f"sub-{label}_T1w" for label in "abcde"))
    (tmp_path / "plugin.yml").write_text(f"plugin: {plugin}")
    events["fit", "sub-a_T1w"] = raising(RefusalError.of("mask.nii", "it is empty; draw it"))
    events["draw", "sub-b_T1w"] = raising(ZeroDivisionError("division by zero"))
    events["fit", "sub-c_T1w"] = raising(MemoryError())
    assert unshade(bids, out, "--use-plugin", tmp_path / "plugin.yml") == 65
    first, second, third = sorted(capfd.readouterr().err.splitlines())
    assert first == "Error: sub-a_T1w.nii.gz: mask.nii: it is empty; draw it."
    assert "sub-b_T1w.nii.gz: it met an unexpected ZeroDivisionError" in second
    assert "sub-c_T1w.nii.gz: there was too little memory" in third
    assert files_of(out, "sub-b") == ["log/sub-b_T1w_failure.json"]
    assert sorted(p.name[:5] for p in out.rglob("*_dseg.nii.gz")) == ["sub-d", "sub-e"]
    assert "Traceback" in next(out.glob("logs/*.log")).read_text()
    assert not [*out.glob("logs/unshade-work*")]


def test_a_plugin_that_cannot_submit_fails_each_scan(bids, out, tmp_path, monkeypatch, capfd):
    make_dataset(bids, "sub-01_T1w", "sub-02_T1w")
    (tmp_path / "plugin.yml").write_text("{plugin: SLURM, plugin_args: {retry_timeout: 0}}")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert unshade(bids, out, "--use-plugin", tmp_path / "plugin.yml") == 65
    assert ["sbatch" in line for line in capfd.readouterr().err.splitlines()] == [True, True]


def test_a_plugin_that_only_submits_keeps_the_work_folder(bids, out, tmp_path, monkeypatch, capfd):
    make_dataset(bids, "sub-01_T1w")
    (tmp_path / "plugin.yml").write_text("plugin: SLURMGraph")
    (tmp_path / "sbatch").write_text("#!/bin/sh\necho Submitted batch job 1\n")
    (tmp_path / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert unshade(bids, out, "--use-plugin", tmp_path / "plugin.yml", "-w", tmp_path / "a b") == 64
    assert unshade(bids, out, "--use-plugin", tmp_path / "plugin.yml") == 0
    assert "1 scan: 1 submitted." in capfd.readouterr().out
    assert any(out.glob("logs/unshade-work-*/scan0/batch/pyscript_*finish.py"))


def test_stopping_the_command_cancels_its_slurm_jobs_and_no_others(
    bids, out, tmp_path, monkeypatch
):
    """With stand-ins for SLURM's programs; `make test-slurm` has the real ones."""
    make_dataset(bids, "sub-01_T1w")
    (tmp_path / "plugin.yml").write_text("plugin: SLURM")
    (queue := tmp_path / "queue").write_text("5 /another/run/job.sh\n")
    (programs := tmp_path / "bin").mkdir()
    for name, script in {
        "sbatch": 'for last; do :; done; echo "7 $last" >> "$QUEUE"; echo Submitted batch job 7',
        "squeue": '/bin/cat "$QUEUE"',
        "scancel": 'echo "cancelled $*" > "$QUEUE"',
    }.items():
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(programs))
    monkeypatch.setenv("QUEUE", str(queue))
    run = in_background(bids, out, "--use-plugin", tmp_path / "plugin.yml")
    wait_until(lambda: "\n7 " in queue.read_text())
    os.kill(run.pid, signal.SIGINT)
    assert finish(run) == 130
    assert queue.read_text() == "cancelled 7\n"


@pytest.mark.parametrize("node", ["fit", "write"])
def test_a_killed_worker_fails_only_its_scan(bids, out, events, monkeypatch, capsys, node):
    make_dataset(bids, "sub-01_T1w", "sub-02_T1w")
    events[node, "sub-01_T1w"] = kill_self
    write = writers.write_json  # the writer runs in a fork of the scan's process

    def write_or_die(path, content):
        events.get(("write", path.name[1:].replace("dseg.json.new", "T1w")), lambda: None)()
        write(path, content)

    monkeypatch.setattr(writers, "write_json", write_or_die)
    assert unshade(bids, out, "--nprocs", 4) == 65
    assert "sub-01_T1w.nii.gz: its worker was killed by signal 9" in capsys.readouterr().err
    assert files_of(out, "sub-01") == ["log/sub-01_T1w_failure.json"]
    assert place(out, "sub-02_dseg.nii.gz").exists()


def test_a_worker_takes_scan_after_scan_until_one_fails(bids, out, tmp_path, events):
    make_dataset(bids, *(f"sub-{label}_T1w" for label in "abcd"))
    for label in "abcd":
        events["fit", f"sub-{label}_T1w"] = lambda n=label: (tmp_path / n).write_text(
            f"{os.getpid()}"
        )
    events["draw", "sub-b_T1w"] = raising(ZeroDivisionError())
    assert unshade(bids, out, "--nprocs", 1) == 65
    a, b, c, d = ((tmp_path / label).read_text() for label in "abcd")
    assert a == b != c == d
    assert not any(map(is_running, (a, c)))


@pytest.mark.parametrize("where", ["node", "output"])
def test_a_full_disk_leaves_nothing_half_written(bids, out, events, capfd, where):
    make_dataset(bids, "sub-01_T1w")
    if where == "node":
        events["draw", "sub-01_T1w"] = raising(OSError(errno.ENOSPC, "No space left on device"))

    def run(_):
        if where == "output":  # the pictures are larger than this
            resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
        return unshade(bids, out)

    assert finish(Child(run)) == 74
    errors = capfd.readouterr().err
    assert "free space" in errors
    assert "Traceback" not in errors
    assert files_of(out, "sub-01") == ["log/sub-01_T1w_failure.json"]
    events.clear()
    assert unshade(bids, out) == 0
    assert contents(out) == clean_run(bids)


@linux
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_stops_the_workers_and_the_run_resumes(
    bids, out, tmp_path, temporary_folder, events, capfd, number
):
    make_dataset(bids, "sub-01_T1w", "sub-02_T1w")
    marker = tmp_path / "pid"
    events["draw", "sub-02_T1w"] = lambda: (marker.symlink_to(str(os.getpid())), time.sleep(600))
    run = in_background(bids, out, "--nprocs", 3, "--omp-nthreads", 2)  # draws beside the writer
    wait_until(lambda: marker.is_symlink() and any(out.glob("sub-02/anat/*dseg.nii.gz.new")))
    os.kill(run.pid, number)
    assert finish(run) == (None if number == signal.SIGKILL else 128 + number)
    wait_until(lambda: not is_running(marker.readlink()))
    if number != signal.SIGKILL:
        assert files_of(out, "sub-02") == []
        assert [*temporary_folder.iterdir()] == []
    assert "Traceback" not in capfd.readouterr().err

    events.clear()
    if number == signal.SIGKILL:  # as if it had come in the middle of a file
        (out / "sub-02/anat/..sub-02_dseg.json.new.0123.partial").write_text("{")
    assert unshade(bids, out) == 0
    assert "1 finished, 1 already finished" in capfd.readouterr().out
    assert contents(out) == clean_run(bids)
    assert [*temporary_folder.iterdir()] == []


def test_the_work_folder_is_private_and_holds_only_running_scans(
    bids, out, temporary_folder, events
):
    make_dataset(bids, "sub-01_T1w", "sub-02_T1w")

    def check():
        (work,) = temporary_folder.iterdir()
        assert work.stat().st_mode & 0o777 == 0o700
        assert len([path for path in work.iterdir() if path.is_dir()]) == 1

    events["fit", "sub-02_T1w"] = check
    assert unshade(bids, out, "--nprocs", 1) == 0
    assert [*temporary_folder.iterdir()] == []


def test_simultaneous_jobs_give_the_files_of_one(bids, out, tmp_path):
    make_dataset(bids, "sub-1_ses-a_T1w", "sub-1_ses-b_T1w", "sub-2_ses-a_T1w")
    selections = [("1", "a"), ("1", "b"), ("2", "a"), ("2", "a")]
    work = tmp_path / "work"
    jobs = [
        in_background(bids, out, "--participant-label", label, "--session-label", ses, "-w", work)
        for label, ses in selections
    ]
    assert [finish(job) for job in jobs] == [0] * 4
    assert contents(out) == clean_run(bids)
    assert [*work.iterdir()] == []


def test_datasets_with_equal_labels_do_not_mix(bids, out, tmp_path, capsys):
    make_dataset(bids, "sub-01_T1w")
    other, work = make_dataset(tmp_path / "other", "sub-01_T2w", "sub-01_T1w"), tmp_path / "work"
    jobs = [in_background(*pair, "-w", work) for pair in ((bids, out), (other, tmp_path / "out2"))]
    assert [finish(job) for job in jobs] == [0, 0]
    expected = clean_run(bids)
    assert contents(out) == expected
    assert contents(tmp_path / "out2/sub-01/anat") != contents(out / "sub-01/anat")

    assert unshade(other, out) == 65
    assert f"has results of this name from {bids}" in capsys.readouterr().err
    assert contents(out) == expected
    assert unshade(shutil.copytree(bids, tmp_path / "copy"), out) == 0
    assert "1 already finished" in capsys.readouterr().out


def test_a_scan_too_large_for_the_memory_is_refused_at_once(bids, out, events, capsys):
    make_dataset(bids, "sub-01_T1w")
    events["fit", "sub-01_T1w"] = raising(AssertionError())
    assert unshade(bids, out, "--mem-mb", 100) == 65
    assert "allow more with --mem-gb" in capsys.readouterr().err
