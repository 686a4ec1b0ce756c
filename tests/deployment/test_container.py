"""The image of the real Dockerfile. Run by `make test-container`."""

import json
import os
import shutil
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from app_datasets import make_dataset, place

from unshade.bidsapp.demo import simulate_head
from unshade.stages.methods import METHODS

ROOT = Path(__file__).parents[2]
IMAGE = "unshade-test"
BASE = "unshade-test-base"
STRANGER = "54321:54321"
SCAN = "/data/sub-01/anat/sub-01_T1w.nii.gz"


def succeeds(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


@pytest.fixture(scope="module")
def engine():
    """Docker or Podman, with the image built."""
    if succeeds("docker", "info"):
        engine = ["docker"]
    else:
        assert succeeds("podman", "info"), "neither Docker nor Podman works here"
        engine = ["podman", "--runtime", "runc"] if shutil.which("runc") else ["podman"]
    options = []
    if os.environ.get("OFFLINE"):
        if not succeeds(*engine, "image", "inspect", BASE):
            bootstrap_base(engine)
        options = ["--network=none", f"--build-arg=BASE={BASE}", "--build-arg=PIP_NO_INDEX=1"]
    subprocess.run([*engine, "build", *options, "-t", IMAGE, ROOT], check=True)
    return engine


def bootstrap_base(engine):
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "root.tar")
        packages = "--include=python3,python3-venv,ca-certificates"
        subprocess.run(["debootstrap", "--variant=minbase", packages, "bookworm", root], check=True)
        subprocess.run(["tar", "-C", root, "-cf", archive, "."], check=True)
        subprocess.run([*engine, "import", archive, BASE], check=True)


@pytest.fixture
def run(engine, tmp_path):
    """Run the image without a network, on a head unlike the one that it was prepared with."""
    bids = make_dataset(tmp_path / "data", "sub-01_T1w")
    head = simulate_head(2.5, seed=1).as_reoriented(np.array([[2, -1], [0, 1], [1, -1]]))
    head.to_filename(place(bids, "sub-01_T1w.nii.gz"))
    mounts = [f"--volume={bids}:/data:ro"]
    for name in ("out", "tmp"):
        (tmp_path / name).mkdir()
        (tmp_path / name).chmod(0o777)
        mounts.append(f"--volume={tmp_path / name}:/{name}")
    limits = ["--ulimit=nofile=1024:1024", "--ulimit=nproc=4096:4096"]
    # Podman would give an unknown user a line in /etc/passwd.
    extra = ["--passwd=false"] if engine[0] == "podman" else []

    def run(options, *arguments):
        command = [*engine, "run", "--rm", "--network=none", *mounts, *limits, *extra, *options]
        done = subprocess.run([*command, IMAGE, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture
def as_apptainer(tmp_path):
    """A read-only root and home, an unknown user, and the host's Python packages in the way."""
    home = tmp_path / "home"
    for folder in (home / "modules", home / ".local/lib/python3.11/site-packages"):
        folder.mkdir(parents=True)
        for module in ("numpy", "nipype", "sitecustomize", "usercustomize"):
            (folder / f"{module}.py").write_text("raise SystemExit('imported from the host')")
    return [
        *("--read-only", f"--user={STRANGER}", f"--volume={home}:/home/user:ro"),
        *("--workdir=/home/user/modules", "--env=HOME=/home/user"),
        *("--env=PYTHONPATH=/home/user/modules", "--env=PYTHONHOME=/home/user/.local"),
    ]


def compiled_by(run, options, *command):
    """The kernels that the command had to compile. Those copied from the image keep their dates."""
    script = 'touch /out/start && "$@" -q && find /opt /tmp -name "*.nbc" -newer /out/start'
    return run([*options, "--entrypoint=sh"], "-c", script, "sh", *command).split()


def brain_ml(out):
    (path,) = out.rglob("sub-01_metrics.json")
    return json.loads(path.read_text())["brain_ml"]


def test_labels_and_version(engine, run):
    (image,) = json.loads(subprocess.check_output([*engine, "image", "inspect", IMAGE]))
    assert image["Config"]["Entrypoint"] == ["unshade"]
    assert image["Config"]["Labels"]["org.opencontainers.image.version"] == version("unshade")
    assert run([], "--version") == f"unshade {version('unshade')}\n"


def test_both_levels(run, tmp_path):
    run([], "/data", "/out", "participant")
    assert 1600 < brain_ml(tmp_path / "out") < 2100
    assert (tmp_path / "out/sub-01.html").exists()
    run([], "/data", "/out", "group")
    assert "sub-01" in (tmp_path / "out/group_T1w.tsv").read_text()


def test_one_file_compiles_nothing(run, tmp_path):
    assert compiled_by(run, [], "unshade-image", SCAN, "/out") == []
    assert (tmp_path / "out/sub-01_dseg.nii.gz").exists()


def test_every_method_runs_as_under_apptainer_and_compiles_nothing(run, as_apptainer, tmp_path):
    command = ["unshade", "/data", "/out", "participant", "--method", *METHODS]
    assert compiled_by(run, as_apptainer, *command) == []
    assert len(list(tmp_path.glob("out/sub-01/anat/*_metrics.json"))) == len(METHODS)
    run(as_apptainer, "/data", "/out", "group")
    assert "sub-01" in (tmp_path / "out/group_T1w.tsv").read_text()


def test_the_hosts_packages_would_break_a_plain_python(run, as_apptainer):
    options = [*as_apptainer, "--env=PYTHONHOME=", "--entrypoint=/opt/unshade/bin/python"]
    with pytest.raises(AssertionError, match="imported from the host"):
        run(options, "-c", "import numpy")


def test_a_processor_without_avx2_compiles_once_and_agrees(run, as_apptainer, tmp_path):
    old = [*as_apptainer, "--env=GLIBC_TUNABLES=glibc.cpu.hwcaps=-AVX2"]
    assert compiled_by(run, old, "unshade-image", SCAN, "/out/old")
    assert compiled_by(run, old, "unshade-image", SCAN, "/out/again") == []
    assert compiled_by(run, as_apptainer, "unshade-image", SCAN, "/out/new") == []
    assert brain_ml(tmp_path / "out/old") == pytest.approx(brain_ml(tmp_path / "out/new"), rel=0.01)
