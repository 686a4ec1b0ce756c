"""Run ANTs and SAMSEG on a few scans. What has finished is never run again."""

import os
import subprocess
import sys
from pathlib import Path

from common import DATA, WORK, environment, run

from unshade.stages.atlases.templates import locate

HERE = Path(__file__).parent
KEPT = WORK / "experts-peers"
REGISTERED = ("sub-1000", "sub-1001", "sub-1002", "sub-1003_ses-1")
ELDERLY = ("sub-Subj10", "sub-Subj12", "sub-Subj14")
# The cheapest come first, so that a run that is stopped has the most to show.
JOBS = (
    *(("atropos", n) for n in ("sub-1000", "sub-1128", "sub-1003_ses-1", "sub-1003_ses-2")),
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


def command(job: str, name: str) -> list[str | Path]:
    folder = "elderly" if name in ELDERLY else "experts/bids"
    scan = next(DATA.glob(f"{folder}/**/{name}_T1w.nii.gz"))
    if job == "samseg":
        return [environment("samseg", "samseg", "numpy<2"), HERE / "with_samseg.py", scan]
    labels = next(DATA.glob(f"experts/truth/**/{name}_dseg.nii.gz"))
    template = str(locate(None).t1w).replace("_t1_", "_{}_")
    python = environment("peers", "antspyx", "nibabel")
    return [python, HERE / "with_ants.py", job, scan, labels, template]


def main() -> None:
    for library in ("ITK_GLOBAL_DEFAULT_NUMBER_OF", "OMP_NUM", "OPENBLAS_NUM"):
        os.environ[f"{library}_THREADS"] = "1"
    os.environ["ANTS_RANDOM_SEED"] = "1"
    for job, name in JOBS:
        if name in finished(job):
            continue
        (KEPT / job).mkdir(parents=True, exist_ok=True)
        try:
            cost = run(*command(job, name), KEPT / job / f"{name}.nii.gz")
        except subprocess.CalledProcessError:
            print(f"{job} failed on {name}", file=sys.stderr, flush=True)
            continue
        (KEPT / job / f"{name}.seconds").write_text(f"{cost.cpu_seconds:.1f}\n")  # written last
        print(f"{job} {name}: {cost.cpu_seconds:.0f} CPU seconds", flush=True)
