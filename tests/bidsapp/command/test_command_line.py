import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from app_datasets import contents, finish, make_dataset, save_image, unshade

from unshade.bidsapp import cli, image
from unshade.bidsapp.command.options import build_image_parser, build_parser, settings_from
from unshade.bidsapp.command.resources import Resources, available_cores, available_memory_gb
from unshade.bidsapp.execution.processes import Child
from unshade.stages.methods import METHODS
from unshade.stages.settings import Settings


@pytest.mark.parametrize("option", ["--help", "--version"])
@pytest.mark.parametrize("module", ["cli", "image"])
def test_help_and_version_import_nothing_heavy(module, option):
    code = f"from unshade.bidsapp.{module} import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", code, option]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "unshade.bidsapp.command.options" in imported
    assert not imported & {"numpy", "nipype", "bids", "nibabel", "numba", "rich", "jinja2", "yaml"}
    assert run.stdout.startswith("unshade " if option == "--version" else "usage: unshade")


def test_help_and_manual_cover_every_method_and_option():
    manual = (Path(__file__).parents[3] / "docs" / "usage.md").read_text()
    for parser in (build_parser(), build_image_parser()):
        text = " ".join(parser.format_help().split())
        assert all(f"{name} {method.summary}" in text for name, method in METHODS.items())
        options = [name for action in parser._actions for name in action.option_strings]
        assert [name for name in options if f"`{name}" not in manual] == []


def test_options_reach_the_settings():
    line = (
        "in out participant --participant_label sub-01 02 --session-label ses-a --n_cpus 3 "
        "--method joint em afcm --channels T1w T2w --slices offset --skull-strip atlas "
        "--field-smoothness 2.5 --polynomial-order 0 --neighbourhood-weight 0 --mem-mb 2048 "
        "--template MNIInfant:cohort-2 --output-spaces A:res-2 B --skip_bids_validator"
    )
    options = build_parser().parse_args(line.split())
    assert (options.participant_label, options.session_label) == (["01", "02"], ["a"])
    assert Resources.of(options, {"n_procs": 7}) == Resources(3, 2.0)
    assert settings_from(options) == Settings(
        methods=("joint", "em", "afcm"),
        channels=("T1w", "T2w"),
        slices="offset",
        skull_strip="atlas",
        field_smoothness=2.5,
        polynomial_order=0,
        neighbourhood_weight=0,
        template="MNIInfant:cohort-2",
        output_spaces=("A:res-2", "B"),
    )


@pytest.mark.parametrize(
    ("habit", "ours"),
    [
        ("--skip_bids_validation", "--skip-bids-validation"),
        *((f"{name} 3", "--nprocs 3") for name in ("--nthreads", "--n-cpus")),
        *(
            (size, "--mem-gb 8")
            for size in ("--mem_gb 8", "--mem_mb 8192", "--mem 8G", "--mem 8gb")
        ),
        *((size, "--mem-gb 8") for size in ("--mem 8192M", "--mem 8192", "--mem 8")),
        ("--session-id ses-a", "--session-label a"),
        ("--notrack", ""),
        ("--output-spaces T1w anat", ""),
        ("--output-spaces T1w A:res-2:cohort-5", "--output-spaces A:cohort-5:res-2"),
        ("--output-spaces A:res-1:res-native", "--output-spaces A:res-1 A:res-native"),
    ],
)
def test_the_habits_of_fmriprep_and_mriqc(habit, ours):
    def meaning(line):
        options = build_parser().parse_args(["in", "out", "participant", *line.split()])
        choices = options.skip_bids_validation, options.session_label
        return settings_from(options), Resources.of(options, {}), choices

    assert meaning(habit) == meaning(ours)


def test_the_paths_may_follow_an_option_that_takes_a_list(tmp_path):
    line = f"--method em fcm --participant-label 01 02 {tmp_path} out participant -v"
    options = build_parser().parse_args(line.split())
    assert (options.bids_dir, options.participant_label) == (tmp_path, ["01", "02"])
    assert (options.methods, options.verbose) == (["em", "fcm"], True)
    options = build_image_parser().parse_args(["--method", "em", __file__, "out"])
    assert (options.methods, options.file) == (["em"], Path(__file__))


def test_reports_only_processes_nothing(events, bids, out):
    assert unshade(make_dataset(bids, "sub-01_T1w"), out) == 0
    before = contents(out)
    for name in ("sub-01.html", "logs/CITATION.md"):
        (out / name).unlink()
    make_dataset(bids, "sub-02_T1w", "sub-01_T1w")
    assert unshade(bids, out, "--reports-only", "--method", "em") == 0
    assert contents(out) == before


def test_the_work_folder_and_the_graph_can_be_kept(events, bids, out, tmp_path, capsys):
    work = tmp_path / "work"
    assert (
        unshade(make_dataset(bids, "sub-01_T1w"), out, "--keep-work", "--write-graph", "-w", work)
        == 0
    )
    (kept,) = work.iterdir()
    assert str(kept) in capsys.readouterr().out
    assert "stand_in_wf_fit -> stand_in_wf_draw" in (out / "logs/graph.dot").read_text()
    assert unshade(bids, out, "--method", "em", "-w", work) == 0
    assert [*work.iterdir()] == [kept]
    assert (kept / "scan0/stand_in_wf/fit/mask.nii").exists()


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("--participant-label 01 nowhere out participant", 64, "took nowhere out participant as"),
        ("bids out participant --mem lots", 64, "such as 8G"),
        ("bids out participant --reports-only", 18, "holds no results"),
        ("bids out session", 17, "participant"),
        ("bids out", 64, "analysis_level"),
        ("bids out participant --method n4", 64, "joint"),
        ("bids out participant --nprocs 0", 64, "positive"),
        ("bids out participant --mem-gb nan", 64, "positive"),
        ("bids out participant --polynomial-order 3", 64, "--polynomial-order applies only to em"),
        ("bids out participant --use-plugin unknown.yml", 64, "SLURM"),
        ("bids bids participant", 64, "is the input dataset"),
        ("bids link/ group", 64, "is the input dataset"),
        ("bids bids/sub-01/out participant", 64, "is the input dataset"),
        ("bids out participant -w bids", 64, "work folder"),
        ("bids other participant", 73, "unshade did not make"),
        ("bids unknown.yml/out participant", 73, "cannot be written"),
        ("bids out participant -w unknown.yml/work", 73, "work folder cannot be created"),
        ("nowhere out participant", 66, "nowhere"),
        ("bids out participant -d masks=nowhere", 66, "nowhere"),
        ("bids out participant -d raw=other", 64, "name raw is taken"),
        ("bids out participant --bids-filter-file nowhere", 66, "nowhere"),
        ("bids out participant --use-plugin nowhere", 66, "nowhere"),
        ("bids/sub-01 out participant", 16, "no dataset_description.json; it holds anat"),
        ("bids out participant --participant-label 01 7", 18, "no sub-7; its subjects are: sub-01"),
        ("bids out participant --session-label 1", 18, "there are: sub-01_T1w.nii.gz"),
    ],
)
def test_exit_codes(events, tmp_path, monkeypatch, capsys, arguments, code, message):
    monkeypatch.chdir(tmp_path)
    make_dataset(tmp_path / "bids", "sub-01_T1w")
    make_dataset(tmp_path / "other")
    Path("link").symlink_to("bids")
    Path("unknown.yml").write_text("plugin: Slurm")
    assert cli.main(arguments.split()) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_quiet_prints_only_errors_and_verbose_adds_steps(events, bids, out, tmp_path, capfd):
    make_dataset(bids, "sub-01_T1w", "sub-02_T2w")
    events["fit", "sub-01_T1w"] = lambda: os.write(1, b"chatter from C")
    assert unshade(bids, out, "-q") == 0
    assert capfd.readouterr() == ("", "")
    (log,) = out.glob("logs/*.log")
    assert all(text in log.read_text() for text in ("[Node]", "chatter from C", "sub-02 has no"))
    assert unshade(bids, tmp_path / "again", "-v") == 0
    printed = capfd.readouterr().out
    assert "sub-01_T1w: fit" in printed
    assert "[Node]" not in printed


def test_a_terminal_gets_a_bar_and_a_summary(events, bids, out, monkeypatch):
    make_dataset(bids, "sub-01_T1w")
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()

    def run(_):
        sys.stdout = sys.stderr = os.fdopen(theirs, "w", encoding="utf-8")
        return unshade(bids, out)

    child, shown = Child(run), b""
    os.close(theirs)
    with suppress(OSError):  # the end of a terminal's output
        while chunk := os.read(ours, 4096):
            shown += chunk
    assert finish(child) == 0
    assert all(text in shown.decode() for text in ("━", "100%", "1 scan: 1 finished."))


@pytest.mark.parametrize(
    ("cores", "memory_gb", "threads", "scans", "shares"),
    [
        (2, 16, None, 1, [2]),
        (2, 16, None, 5, [1, 1, 1, 1, 2]),
        (16, 16, None, 3, [5, 5, 5]),
        (8, 2.5, None, 4, [4, 4, 4, 4]),
        (8, 16, 4, 3, [4, 4, 8]),
    ],
)
def test_cores_are_shared_so_that_none_idles(cores, memory_gb, threads, scans, shares):
    assert Resources(cores, memory_gb, threads).shares([1.0] * scans) == shares


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/cpu.max": "250000 100000\n",
            "sys/fs/cgroup/job/memory.max": f"{2**29}\n",
        },
        {  # version 1 in a container, where the group's own folder is mounted as the root
            "proc/self/cgroup": "4:memory:/docker/1f\n2:cpu,cpuacct:/docker/1f\n",
            "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "300000\n",
            "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{2**29}\n",
        },
    ],
)
def test_defaults_follow_affinity_and_cgroups(tmp_path, monkeypatch, files):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    assert available_cores(tmp_path) == 6
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (available_cores(tmp_path), available_memory_gb(tmp_path)) == (3, 0.5)


def one_image(*arguments):
    return image.main(list(map(str, arguments)))


def test_one_image_gets_flat_outputs_and_a_page(events, tmp_path, out):
    scan, mask = save_image(tmp_path / "my head.nii.gz"), save_image(tmp_path / "mask.nii")
    (tmp_path / "my head.json").write_text('{"MRAcquisitionType": "2D"}')
    assert one_image(scan, out, "--mask", mask) == 0
    assert (out / "my head.html").exists()
    chosen = json.loads((out / "my head_dseg.json").read_text())["EstimatedParameters"]
    assert (chosen["brain_mask"], chosen["acquisition"]) == (str(mask), "2D")

    assert one_image(scan, out, "--bias-only") == 0
    assert sorted(path.name for path in out.glob("my*.[nh][it]*")) == [
        "my head_desc-biasfield_T1w.nii.gz",
        "my head_desc-brain_mask.nii.gz",
        "my head_desc-preproc_T1w.nii.gz",
    ]


@pytest.mark.parametrize("name", ["head.mgz", "head.hdr", "head.img"])
def test_one_image_in_another_format(events, tmp_path, out, name):
    source, scan = nb.load(save_image(tmp_path / "source.nii")), tmp_path / name
    for factor in (1, 3):  # of a pair, the second run changes only the .img
        nb.save(nb.Nifti1Image(source.get_fdata(dtype="f4") * factor, source.affine), scan)
        assert one_image(scan, out) == 0
        result = nb.load(out / "head_desc-preproc_T1w.nii.gz")
        np.testing.assert_allclose(result.get_fdata(), source.get_fdata() * factor / 2, rtol=1e-6)
        np.testing.assert_allclose(result.affine, source.affine)


def test_one_image_exit_codes(events, tmp_path, out):
    scan, t2w = save_image(tmp_path / "a" / "T1.nii"), save_image(tmp_path / "x_T2w.nii")
    (broken := tmp_path / "broken.nii").write_text("not an image")
    assert one_image(tmp_path / "nowhere.nii", out) == 66
    assert one_image(broken, out) == 65
    assert one_image(t2w, out, "--method", "afcm") == 64
    assert one_image(save_image(t2w.with_name("x_T1w.nii"), seed=2), out) == 0
    assert one_image(t2w, out, "--bias-only") == 0
    assert sorted(path.name for path in out.glob("x*preproc*.gz")) == [
        *("x_desc-preproc_T1w.nii.gz", "x_desc-preproc_T2w.nii.gz")
    ]
    assert one_image(save_image(t2w.with_name("x.nii"), seed=3), out, "--contrast", "T2w") == 73
    assert one_image(scan, make_dataset(tmp_path / "raw")) == 73
    assert one_image(scan, out, "--mask", scan, "--skull-strip", "atlas") == 64
    assert one_image(scan, out) == 0
    assert one_image(scan, out, "--mask", out / "T1_desc-brain_mask.nii.gz") == 64
    assert one_image(save_image(tmp_path / "b" / "T1.nii", seed=1), out) == 65


@pytest.mark.parametrize(
    ("name", "options", "contrast", "advice"),
    [
        ("x_FLAIR", [], "FLAIR", None),
        ("scan", ["--contrast", "T2w"], "T2w", None),
        ("t2_flair", ["--contrast", "FLAIR"], "FLAIR", None),
        ("t2_flair", [], "T1w", "--contrast FLAIR"),
        ("T2_tse", [], "T1w", "--contrast T2w"),
        ("patient2_pd07_mprage", [], "T1w", None),
    ],
)
def test_one_images_contrast(events, tmp_path, out, capsys, name, options, contrast, advice):
    assert one_image(save_image(tmp_path / f"{name}.nii"), out, *options) == 0
    assert (out / f"{name.removesuffix('_FLAIR')}_desc-preproc_{contrast}.nii.gz").exists()
    warnings = capsys.readouterr().err
    assert advice in warnings if advice else warnings == ""
