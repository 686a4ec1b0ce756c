"""The examples on a real SLURM of one node. `make test-slurm` gives it a network of its own."""

import csv
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from app_datasets import contents, make_dataset, place

from unshade.bidsapp.demo import simulate_head
from unshade.stages.files.text_files import read_table

EXAMPLES = Path(__file__).parents[2] / "examples"
CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8192
PartitionName=main Nodes=localhost Default=YES
"""


def output(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def wait_until(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "SLURM took too long"
        time.sleep(0.5)


def wait_for_the_queue():
    wait_until(lambda: not output("squeue", "--noheader"), 900)


@contextmanager
def daemon(*command):
    with subprocess.Popen(command) as process:
        try:
            yield
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def cluster():
    """The file in which SLURM notes each job that has ended."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "run `make test-slurm`"
    socket.sethostname("localhost")
    output("ip", "link", "set", "lo", "up")
    # With 127.0.0.1 alone, getaddrinfo tells SLURM that there is no IPv4.
    output("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)  # munge insists
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

        output("mungekey", "--create", f"--keyfile={folder}/munge.key")
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        stack.enter_context(daemon("munged", "-F", f"--socket={folder}/munge.socket", *files))
        wait_until((folder / "munge.socket").exists, 30)
        stack.enter_context(daemon("slurmctld", "-D"))
        stack.enter_context(daemon("slurmd", "-D"))
        wait_until(lambda: output("sinfo", "--noheader", "--format=%t") == "idle\n", 60)
        stack.callback(wait_for_the_queue)
        stack.callback(output, "scancel", "--partition=main")
        yield folder / "jobs.txt"


@pytest.fixture
def ended_jobs(cluster):
    earlier = len(cluster.read_text().splitlines())
    return lambda: [
        dict(word.partition("=")[::2] for word in line.split())
        for line in cluster.read_text().splitlines()[earlier:]
    ]


def dataset(root, *good):
    """The good participants, and one whose scan is found to be cut short only once it is read."""
    make_dataset(root, *(f"sub-{label}_T1w" for label in (*good, "cut")))
    for seed, label in enumerate((*good, "cut")):
        simulate_head(3.0, seed).to_filename(place(root, f"sub-{label}_T1w.nii.gz"))
    cut = place(root, "sub-cut_T1w.nii.gz")
    cut.write_bytes(cut.read_bytes()[:100_000])
    return root


def test_the_plugin_gives_what_a_local_run_gives(ended_jobs, tmp_path):
    bids = dataset(tmp_path / "bids", "01")
    plugin = ["--use-plugin", EXAMPLES / "slurm_plugin.yml"]
    errors = {}
    for name, options in (("local", []), ("slurm", plugin)):
        command = ["unshade", bids, tmp_path / name, "participant", *options]
        run = subprocess.run(command, capture_output=True, text=True)
        assert run.returncode == 65, run.stderr
        errors[name] = run.stderr
    assert errors["slurm"] == errors["local"]
    assert len(ended_jobs()) > 5
    local, slurm = (
        {path.name: path.read_bytes() for path in (tmp_path / name).glob("sub-01/anat/*")}
        for name in ("local", "slurm")
    )
    assert "sub-01_dseg.nii.gz" in slurm and slurm == local
    assert (tmp_path / "slurm/sub-01.html").exists()
    assert not list(tmp_path.glob("slurm/logs/unshade-work-*"))


def test_a_killed_job_fails_only_its_own_scan(cluster, tmp_path):
    bids, out = dataset(tmp_path / "bids", "01", "02"), tmp_path / "out"
    command = ["unshade", bids, out, "participant", "--participant-label", "01", "02"]
    command += ["--use-plugin", EXAMPLES / "slurm_plugin.yml"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        wait_until(lambda: output("squeue", "--noheader"), 120)
        output("scancel", output("squeue", "--noheader", "--format=%i").split()[0])
        errors = run.communicate()[1]
    assert run.returncode == 65
    assert errors.count("the cluster ended one of its jobs") == 1
    assert len(list(out.glob("sub-*/anat/*_metrics.json"))) == 1


def test_ctrl_c_cancels_the_runs_jobs_and_no_others(cluster, tmp_path):
    other = output("sbatch", "--parsable", "--hold", "--output=/dev/null", "--wrap=true").strip()
    (plugin := tmp_path / "plugin.yml").write_text(
        "{plugin: SLURM, plugin_args: {sbatch_args: --mem=5G}}"  # so one job runs and one waits
    )
    command = ["unshade", dataset(tmp_path / "bids", "01"), tmp_path / "out", "participant"]
    with subprocess.Popen(
        [*command, "--use-plugin", plugin],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        states = ("squeue", "--noheader", "--format=%t")
        wait_until(lambda: sorted(output(*states).split()) == ["PD", "PD", "R"], 120)
        run.send_signal(signal.SIGINT)
    left = output("squeue", "--noheader", "--format=%i").split()
    output("scancel", other)
    assert (run.returncode, left) == (130, [other])
    assert not list(tmp_path.glob("out/logs/unshade-work-*"))


def test_a_refused_job_gives_slurms_reason(cluster, tmp_path):
    (plugin := tmp_path / "plugin.yml").write_text(
        "{plugin: SLURM, plugin_args: {sbatch_args: --partition=missing}}"
    )
    command = ["unshade", dataset(tmp_path / "bids"), tmp_path / "out", "participant"]
    run = subprocess.run([*command, "--use-plugin", plugin], capture_output=True, text=True)
    assert run.returncode == 65
    assert "invalid partition specified: missing" in run.stderr


def test_the_group_job_follows_the_array_even_if_a_task_fails(ended_jobs, tmp_path):
    bids, out = dataset(tmp_path / "Zoë's data", "01", "02"), tmp_path / "100%a $HOME"
    output(EXAMPLES / "slurm_array.sh", bids, out, "--method", "joint", "fcm")
    wait_for_the_queue()
    *tasks, group = ended_jobs()
    assert sorted(task["JobState"] for task in tasks) == ["COMPLETED", "COMPLETED", "FAILED"]
    assert (group["Name"], group["JobState"]) == ("unshade-group", "COMPLETED")
    assert group["StartTime"] >= max(task["EndTime"] for task in tasks)
    assert len(list(out.glob("sub-*/anat/*_desc-fcm_metrics.json"))) == 2
    assert "sub-cut" in next(out.glob("logs/slurm-*/participant-3.out")).read_text()
    with (out / "group_T1w.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    assert sum(row["brain_ml"] != "n/a" for row in rows) == 2
    assert "sub-cut" in (out / "group_T1w.html").read_text()


def test_the_array_and_the_plugin_measure_the_same_change(ended_jobs, tmp_path):
    scans = ("sub-01_ses-1_T1w.nii.gz", "sub-01_ses-2_T1w.nii.gz")
    bids, out = make_dataset(tmp_path / "bids", *scans), tmp_path / "out"
    for seed, name in enumerate(scans):
        simulate_head(3.0, seed).to_filename(place(bids, name))
    (bids / "sub-01/sub-01_sessions.tsv").write_text("session_id\tage\nses-1\t70\nses-2\t72\n")
    output(EXAMPLES / "slurm_array.sh", bids, out, "--longitudinal")
    wait_for_the_queue()
    assert [job["JobState"] for job in ended_jobs()] == ["COMPLETED", "COMPLETED"]
    rows = read_table(out / "group_T1w_changes.tsv")
    (brain,) = (row for row in rows if row["measure"] == "parenchyma_ml")
    assert abs(float(brain["percent_per_year"])) < 0.5  # the two differ only in their noise

    before = [contents(folder) for folder in sorted(out.glob("sub-01/**/anat"))]
    for lost in ("sub-01/ses-2/anat/sub-01_ses-2_metrics.json", "sub-01/anat/sub-01_changes.tsv"):
        (out / lost).unlink()
    plugin = ["--use-plugin", EXAMPLES / "slurm_plugin.yml"]
    output("unshade", bids, out, "participant", "--longitudinal", *plugin)
    assert any("longitudinal" in job["Name"] for job in ended_jobs())
    assert [contents(folder) for folder in sorted(out.glob("sub-01/**/anat"))] == before
