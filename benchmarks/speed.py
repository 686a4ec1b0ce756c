"""Time and memory, as ratios within one run. Run it on an idle machine."""

import os
import re
import shutil
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import nibabel as nb
import numpy as np
from accuracy import TRUE_MASKS
from common import HERE, SUITE, WORK, Cost, ants_python, environment, peer, publish, run, unshade
from numba.core.codegen import get_host_cpu_features
from phantom import file_of, save
from scipy import ndimage

from unshade import interfaces
from unshade.stages.methods import METHODS

CASE = "n3i40"
SCAN = file_of(SUITE, "bids", CASE, "T1w.nii.gz")
ONE = (SUITE / "bids", WORK / "timed", "--participant-label", CASE)
COPIES, CORES = 10, len(os.sched_getaffinity(0))
HEADER = ("Run", "Seconds", "Cores busy", "Peak GiB", "Ratio")


def typical(once: Callable[[], Cost], repeats: int = 3) -> Cost:
    return sorted(once() for _ in range(repeats))[repeats // 2]


def alternated(*runs: Callable[[], Cost], repeats: int = 3) -> list[Cost]:
    """The median of each. They take turns, as a shared machine's speed drifts."""
    unshade(*ONE)  # compiles the kernels
    rounds = [[once() for once in runs] for _ in range(repeats)]
    print("Seconds:", [[round(cost.seconds, 1) for cost in costs] for costs in rounds], flush=True)
    return [sorted(costs)[repeats // 2] for costs in zip(*rounds, strict=True)]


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
        registration = timed("AtlasRegistration", in_file=scan)
        priors = registration.priors_file
        mask = timed("SkullStrip", in_file=scan, priors_file=priors).mask_file
        brain = {"in_files": scan, "mask_file": mask, "priors_file": priors}
        bias = timed("JointCorrection", **brain, acquisition="3D")
        labels = timed("Segmentation", **brain, field_files=bias.field_files)
        found = {"field_files": bias.field_files, "probseg_files": labels.probseg_files}
        anatomy = timed("Anatomy", **brain, **found, structures=labels.structures).result
        found |= {"corrected_files": bias.corrected_files, "dseg_file": labels.dseg_file}
        warped = {"warp_file": registration.warp_file, "aseg_file": anatomy["aseg"]}
        timed("Cortex", in_file=bias.corrected_files, probseg_files=labels.probseg_files, **warped)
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


def row(name: str, cost: Cost, remark: str = "") -> tuple[str, ...]:
    busy = cost.cpu_seconds / cost.seconds
    return name, f"{cost.seconds:.1f}", f"{busy:.1f}", f"{cost.gib:.2f}", remark


def headline() -> None:
    ants_python()
    ours, chain = alternated(
        lambda: unshade(*ONE), lambda: peer("chain", WORK / "timed-peer", CASE)
    )
    files = [path for path in ONE[1].rglob("*") if path.is_file()]
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    first, fine = first_run(), half_millimetre()
    rows = [
        row("ANTs from the whole head (`chain`)", chain),
        row(
            "**unshade**, start to report",
            ours,
            f"**{chain.seconds / ours.seconds:.1f}× as fast as `chain`**; "
            f"{megabytes:.1f} MB of outputs",
        ),
        row("unshade's first run", first, f"{first.seconds - ours.seconds:.0f} s more, to compile"),
        row(
            "unshade at 0.5 mm (8× the voxels)",
            fine,
            f"{fine.seconds / ours.seconds:.1f}× the time, {fine.gib / ours.gib:.1f}× the memory",
        ),
    ]
    publish("speed", HEADER, rows)


def chains_side_by_side() -> Cost:
    """One on each core, which wastes less than ITK's threads do."""
    with (
        patch.dict(os.environ, ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS="1"),
        ThreadPoolExecutor() as pool,
    ):
        costs = list(pool.map(lambda n: peer("chain", WORK / f"timed-peer{n}", CASE), range(CORES)))
    seconds, cpu_seconds, gib, _ = zip(*costs, strict=True)
    return Cost(statistics.mean(seconds), sum(cpu_seconds), max(gib), "")


def dataset() -> None:
    """For each scan, of ten copies of the head."""
    ants_python()
    for number in range(COPIES):
        copy = file_of(WORK, "ten", str(number), "T1w.nii.gz")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(SCAN, copy)
    shutil.copy(SUITE / "bids/dataset_description.json", WORK / "ten")
    costs = alternated(lambda: unshade(WORK / "ten", WORK / "timed"), chains_side_by_side)
    ours, chain = (
        cost._replace(seconds=cost.seconds / count, cpu_seconds=cost.cpu_seconds / count)
        for cost, count in zip(costs, (COPIES, CORES), strict=True)
    )
    rows = [
        row("`chain`, one on each core", chain),
        row(
            "**unshade**, in a dataset of ten",
            ours,
            f"**{chain.seconds / ours.seconds:.1f}× as fast**",
        ),
    ]
    publish("speed-dataset", ("For each scan", *HEADER[1:]), rows)


def samseg() -> None:
    python, labels = environment("samseg", "samseg", "numpy<2"), WORK / "timed-samseg.nii.gz"
    ours, theirs = alternated(
        lambda: unshade(*ONE),
        lambda: run(python, HERE / "experts/with_samseg.py", SCAN, labels, "2"),
    )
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
        row("N4 and Atropos, true mask (`ants`)", ants),
    ]
    for method in ("em", "afcm", "asfcm", "rvr", "entropy"):
        cost = unshade(*ONE, *TRUE_MASKS, "--method", method)
        share = f"{cost.seconds / ants.seconds:.2f} of the time of `ants`"
        rows.append(row(f"`--method {method}`, true mask", cost, share))
    publish("speed-details", HEADER, rows)
    stages["Start-up, report and writing"] = ours.seconds - sum(stages.values())
    publish("stages", ("Stage", "Seconds"), [(name, f"{s:.2f}") for name, s in stages.items()])
