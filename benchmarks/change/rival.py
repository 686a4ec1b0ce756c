"""SAMSEG's longitudinal stream beside ours, on the same aligned copies of one rescan."""

import os
import shutil

import nibabel as nb
import numpy as np
from common import DATA, WORK, environment, run
from scipy.linalg import expm, logm

from unshade.algorithms.core.grid import Grid, resample, resize
from unshade.algorithms.registration.alignment import align_rigidly
from unshade.stages.images.image import Image

KEPT = WORK / "change-samseg"
SECONDS = KEPT / "cpu_seconds"
COPIES = [KEPT / f"ses-{session}_T1w.nii.gz" for session in (1, 2)]
_VOXEL_MM = 2.0


def make_copies() -> None:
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
    for scan, grid, path in zip(scans, grids, COPIES, strict=True):
        values = resize(resample(scan.intensities(), grid, target.subdivided(2)), target.shape)
        nb.Nifti1Image(values, target.affine).to_filename(path)


def run_samseg() -> None:
    """With its default settings, on one thread. A run that has finished is kept."""
    if SECONDS.exists():
        return
    make_copies()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    program = environment("samseg", "samseg", "numpy<2").with_name("run_samseg_long")
    sessions = (part for path in COPIES for part in ("--timepoint", path))
    shutil.rmtree(KEPT / "out", ignore_errors=True)
    cost = run(program, *sessions, "--output", KEPT / "out", "--threads", "1")
    (KEPT / "log.txt").write_text(cost.printed)
    SECONDS.write_text(f"{cost.cpu_seconds:.1f}\n")  # written last
