"""Run SAMSEG's longitudinal stream on aligned copies of one rescan, and store its changes."""

import os
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
from common import DATA, WORK, environment, run
from peer_scores import store, version_of
from scipy.linalg import expm, logm

from unshade.algorithms.core.grid import Grid, resample, resize
from unshade.algorithms.registration.alignment import align_rigidly
from unshade.stages.change.sizes import VOLUMES
from unshade.stages.images.image import Image

JOB = "samseg-change"
KEPT = WORK / "change-samseg"
_VOXEL_MM = 2.0  # to save SAMSEG's time


def copies() -> list[Path]:
    """Both scans move halfway to each other, rigidly, so that each is resampled alike."""
    scans = [Image.open(path) for path in sorted(DATA.glob("rescans/sub-a/*/anat/*_T1w.nii.gz"))]

    def motion(fixed: Image, moving: Image) -> np.ndarray:
        values, grid = fixed.intensities(), fixed.grid
        brain = values > 0
        return logm(align_rigidly(values, grid, brain, moving.intensities(), moving.grid)[0]).real

    half = (motion(*scans) - motion(*scans[::-1])) / 4
    grids = [scan.grid.moved(expm(sign * half)) for scan, sign in zip(scans, (1, -1), strict=True)]
    corners = np.concatenate([grid.corners for grid in grids])
    target = Grid.between(corners.min(0), corners.max(0), _VOXEL_MM)
    KEPT.mkdir(parents=True, exist_ok=True)
    paths = [KEPT / f"ses-{session}_T1w.nii.gz" for session in (1, 2)]
    for scan, grid, path in zip(scans, grids, paths, strict=True):
        values = resize(resample(scan.intensities(), grid, target.subdivided(2)), target.shape)
        nb.Nifti1Image(values, target.affine).to_filename(path)
    return paths


def volumes(session: int) -> dict[str, float]:
    """SAMSEG's own, from its posteriors, summed over the same codes as ours."""
    table = KEPT / f"out/tp{session:03}/samseg.fs.stats"
    codes, mm3 = np.loadtxt(table, usecols=(1, 3), unpack=True)
    return {key: mm3[np.isin(codes, own)].sum() for key, own in VOLUMES.items()}


def main() -> None:
    """On one thread. A run that has finished is never run again."""
    python, seconds = environment("samseg", "samseg", "numpy<2"), KEPT / "cpu_seconds"
    if not seconds.exists():
        os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
        sessions = [part for path in copies() for part in ("--timepoint", path)]
        shutil.rmtree(KEPT / "out", ignore_errors=True)
        program = Path(__file__).with_name("with_samseg.py")
        cost = run(python, program, *sessions, "--output", KEPT / "out", "--threads", "1")
        seconds.write_text(f"{cost.cpu_seconds:.1f}\n")  # written last
    before, after = volumes(1), volumes(2)
    row = {key: 100 * (after[key] / before[key] - 1) for key in VOLUMES}
    row["cpu_seconds"] = float(seconds.read_text())
    store(JOB, version_of("samseg", python), {"a": row})
