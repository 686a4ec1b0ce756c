"""Run ANTs and SAMSEG on a few scans, and store their scores. Finished runs are not repeated."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import DATA, WORK, ants_python, environment, run
from peer_scores import store, version_of

from unshade.stages.atlases.templates import locate

from . import ageing, scores
from .tables import RESCANNED

HERE = Path(__file__).parent
KEPT = WORK / "experts-peers"
REGISTERED = ("sub-1000", "sub-1001", "sub-1002", "sub-1003_ses-1")
ELDERLY = ("sub-Subj10", "sub-Subj12", "sub-Subj14")
# The cheapest come first, so that a run that is stopped has the most to show.
JOBS = (
    *(("atropos", n) for n in ("sub-1000", "sub-1128", *RESCANNED)),
    *(("SyN", name) for name in REGISTERED),
    *(("samseg", name) for name in ("sub-1000", "sub-1128")),
    *(("samseg", name) for name in ELDERLY),
    *(("SyNCC", name) for name in REGISTERED),
    ("samseg", "sub-1003_ses-1"),
)


def finished(job: str) -> dict[str, Path]:
    """The label image of each scan."""
    return {
        path.stem: path.with_suffix(".nii.gz") for path in sorted(KEPT.glob(f"{job}/*.seconds"))
    }


def cpu_seconds(job: str, name: str) -> float:
    return float((KEPT / job / f"{name}.seconds").read_text())


def python_for(job: str) -> Path:
    return environment("samseg", "samseg", "numpy<2") if job == "samseg" else ants_python()


def command(job: str, name: str) -> list[str | Path]:
    folder = "elderly" if name in ELDERLY else "experts/bids"
    scan = next(DATA.glob(f"{folder}/**/{name}_T1w.nii.gz"))
    if job == "samseg":
        return [python_for(job), HERE / "with_samseg.py", scan]
    labels = next(DATA.glob(f"experts/truth/**/{name}_dseg.nii.gz"))
    template = str(locate(None).t1w).replace("_t1_", "_{}_")
    return [python_for(job), HERE / "with_ants.py", job, scan, labels, template]


def store_scores(job: str, program: str) -> None:
    """Of the runs that have finished here. The stored scores of other scans stay."""
    done = finished(job)
    if job.startswith("SyN"):
        if done.keys() >= {*REGISTERED}:
            parcels, structures = scores.overlap([scores.load(done[name]) for name in REGISTERED])
            seconds = np.mean([cpu_seconds(job, name) for name in REGISTERED])
            row = {"parcels": parcels, "structures": structures, "cpu_seconds": seconds}
            store(job, program, {" ".join(REGISTERED): row})
        return
    for name, path in done.items():
        cost, labels = {"cpu_seconds": cpu_seconds(job, name)}, scores.load(path)
        if name in ELDERLY:
            row = ageing.compared(ageing.ELDERLY, name, path)
            store(f"{job}-elderly", program, {name: row | cost})
        else:
            found = (labels, None) if job == "atropos" else (scores.tissues_of(labels), labels)
            store(job, program, {name: scores.score(name, *found) | cost})
    if job == "atropos" and done.keys() >= {*RESCANNED}:
        changes = scores.count_changes([done[name] for name in RESCANNED])
        store("atropos-rescan", program, {"sub-1003": changes})


def main() -> None:
    for library in ("ITK_GLOBAL_DEFAULT_NUMBER_OF", "OMP_NUM", "OPENBLAS_NUM"):
        os.environ[f"{library}_THREADS"] = "1"
    os.environ["ANTS_RANDOM_SEED"] = "1"
    for job, name in JOBS:
        (KEPT / job).mkdir(parents=True, exist_ok=True)
        if name not in finished(job):
            try:
                cost = run(*command(job, name), KEPT / job / f"{name}.nii.gz")
            except subprocess.CalledProcessError:
                print(f"{job} failed on {name}", file=sys.stderr, flush=True)
                continue
            (KEPT / job / f"{name}.seconds").write_text(f"{cost.cpu_seconds:.1f}\n")  # written last
            print(f"{job} {name}: {cost.cpu_seconds:.0f} CPU seconds", flush=True)
        store_scores(job, version_of("samseg" if job == "samseg" else "antspyx", python_for(job)))
