"""Time and memory, as ratios within one run. Run it on an idle machine."""

import os
import re
import shutil
import statistics
import time
from collections.abc import Callable
from contextlib import chdir
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import nibabel as nb
import numpy as np
from accuracy import TRUE_MASKS
from common import HERE, SUITE, WORK, Cost, environment, peer, publish, run, unshade
from numba.core.codegen import get_host_cpu_features
from phantom import file_of, save
from scipy import ndimage

from unshade import interfaces
from unshade.stages.methods import METHODS

CASE = "n3i40"
SCAN = file_of(SUITE, "bids", CASE, "T1w.nii.gz")
ONE = (SUITE / "bids", WORK / "timed", "--participant-label", CASE)
HEADER = ("Run", "Seconds", "Cores busy", "Peak GiB", "Ratio")


def typical(once: Callable[[], Cost], repeats: int = 3) -> Cost:
    return sorted(once() for _ in range(repeats))[repeats // 2]


def stage_seconds() -> dict[str, float]:
    """Each interface by itself, files included: the median of three runs after a first."""
    seconds = {}

    def timed(name: str, **inputs: Any) -> Any:
        interface, times = getattr(interfaces, name)(num_threads=2, **inputs), []
        for _ in range(4):
            start = time.perf_counter()
            outputs = interface.run().outputs
            times.append(time.perf_counter() - start)
        seconds[name] = statistics.median(times[1:])
        return outputs

    with TemporaryDirectory() as folder, chdir(folder):
        scan = timed("Conform", in_file=SCAN).out_file
        priors = timed("AtlasRegistration", in_file=scan).priors_file
        mask = timed("SkullStrip", in_file=scan, priors_file=priors).mask_file
        brain = {"in_files": scan, "mask_file": mask, "priors_file": priors}
        bias = timed("JointCorrection", **brain, acquisition="3D")
        labels = timed("Segmentation", **brain, field_files=bias.field_files)
        found = {"field_files": bias.field_files, "probseg_files": labels.probseg_files}
        anatomy = timed("Anatomy", **brain, **found, structures=labels.structures).result
        found |= {"corrected_files": bias.corrected_files, "dseg_file": labels.dseg_file}
        timed("Metrics", in_file=scan, mask_file=mask, priors_file=priors, **found, anatomy=anatomy)
    return seconds


def half_millimetre() -> Cost:
    """The same head on eight times the voxels, with fresh noise."""
    image = nb.load(SCAN)
    fine = ndimage.zoom(image.get_fdata(dtype="f4"), 2, order=1, grid_mode=True, mode="nearest")
    fine = np.abs(fine + 18 * np.random.default_rng(0).standard_normal(fine.shape, "f4"))
    affine = image.affine @ nb.affines.from_matvec(np.eye(3) / 2, [-0.25] * 3)
    save(fine.astype("i2"), affine, file_of(WORK, "fine", CASE, "T1w.nii.gz"))
    shutil.copy(SUITE / "bids/dataset_description.json", WORK / "fine")
    return unshade(WORK / "fine", WORK / "timed")


def first_run() -> Cost:
    """With nothing compiled: numba takes this processor, listed twice over, for a new kind."""
    features = get_host_cpu_features()
    with TemporaryDirectory() as cache:
        variables = {"NUMBA_CACHE_DIR": cache, "NUMBA_CPU_FEATURES": f"{features},{features}"}
        with patch.dict(os.environ, variables):
            return unshade(*ONE)


def warm_run() -> Cost:
    unshade(*ONE)  # compiles the kernels
    return typical(lambda: unshade(*ONE))


def row(name: str, cost: Cost, remark: str = "") -> tuple[str, ...]:
    busy = cost.cpu_seconds / cost.seconds
    return name, f"{cost.seconds:.1f}", f"{busy:.1f}", f"{cost.gib:.2f}", remark


def headline() -> None:
    ours = warm_run()
    files = [path for path in ONE[1].rglob("*") if path.is_file()]
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    chain, first, fine = peer("chain", WORK / "timed-peer", CASE), first_run(), half_millimetre()
    rows = [
        row("ANTs from the whole head (`chain`)", chain),
        row(
            "**unshade**, start to report",
            ours,
            f"**{chain.seconds / ours.seconds:.1f}× as fast as `chain`**; "
            f"{megabytes:.0f} MB of outputs",
        ),
        row("unshade's first run", first, f"{first.seconds - ours.seconds:.0f} s more, to compile"),
        row(
            "unshade at 0.5 mm (8× the voxels)",
            fine,
            f"{fine.seconds / ours.seconds:.1f}× the time, {fine.gib / ours.gib:.1f}× the memory",
        ),
    ]
    publish("speed", HEADER, rows)


def samseg() -> None:
    ours, python = warm_run(), environment("samseg", "samseg", "numpy<2")
    theirs = run(python, HERE / "experts/with_samseg.py", SCAN, WORK / "timed-samseg.nii.gz", "2")
    rows = [
        row("SAMSEG on two threads", theirs),
        row("**unshade**", ours, f"**{theirs.seconds / ours.seconds:.0f}× as fast**"),
    ]
    publish("speed-samseg", HEADER, rows)


def details() -> None:
    unshade(*ONE, "--method", *METHODS)  # compiles every kernel
    ours, ants = typical(lambda: unshade(*ONE)), peer("ants", WORK / "timed-peer", CASE)
    n4 = float(re.findall(r"N4 ([\d.]+) s", ants.printed)[0])
    stages = stage_seconds()
    bias = stages["JointCorrection"]
    rows = [
        ("N4 alone", f"{n4:.1f}", "", "", ""),
        ("unshade's bias stage", f"{bias:.2f}", "", "", f"**{n4 / bias:.1f}× as fast as N4**"),
        row("unshade, all ten cases", unshade(SUITE / "bids", WORK / "timed")),
        row("N4 and Atropos, true mask (`ants`)", ants),
    ]
    for method in ("em", "afcm", "asfcm", "rvr", "entropy"):
        cost = unshade(*ONE, *TRUE_MASKS, "--method", method)
        share = f"{cost.seconds / ants.seconds:.2f} of the time of `ants`"
        rows.append(row(f"`--method {method}`, true mask", cost, share))
    publish("speed-details", HEADER, rows)
    stages["Start-up, report and writing"] = ours.seconds - sum(stages.values())
    publish("stages", ("Stage", "Seconds"), [(name, f"{s:.2f}") for name, s in stages.items()])
