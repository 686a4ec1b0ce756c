"""Change over time: rescans, known changes, lesions, time and memory."""

import sys
import time
import warnings
from collections.abc import Iterator
from functools import cache

import nibabel as nb
import numpy as np
from common import DATA, WORK, publish, run, unshade
from peer_scores import stored
from scipy import stats

from unshade import Changes, FlagWarning, Segmented, longitudinal, segment
from unshade.algorithms.core.grid import Grid, smooth
from unshade.algorithms.core.morphology import grown
from unshade.interfaces.report.glossary import METRICS
from unshade.stages.change.course import MEASURES
from unshade.stages.change.tables import RESCANS
from unshade.stages.files.tables import table_text

from . import known, rival

warnings.simplefilter("ignore", FlagWarning)
FOLDERS = {"a": "rescans", "1003": "experts/bids", "1004": "experts/bids", "ms01": "real"}
RESCANNED = ("a", "1003", "1004")
SHOWN = ("parenchyma_ml", "hippocampus_ml", "thickness_mm", "ventricles_ml", "thalamus_ml")
SHOWN += ("putamen_ml", "cerebral_cortex_ml", "cerebral_wm_ml")
REPEATED = """
import sys, tempfile
from unshade.interfaces import MeasureChange
def session(index):
    start = "{0}/sub-a/ses-{1}/anat/sub-a_ses-{1}_".format(sys.argv[1], index % 2 + 1)
    files = {"brain_mask": "desc-brain_mask.nii.gz", "aseg": "desc-aseg_dseg.nii.gz"}
    files = {key: start + name for key, name in (files | {"metrics": "metrics.json"}).items()}
    return {"label": str(index), "preproc": [start + "desc-preproc_T1w.nii.gz"], **files}
with tempfile.TemporaryDirectory() as folder:
    MeasureChange(sessions=[*map(session, range(int(sys.argv[2])))]).run(cwd=folder)
"""


def scan(person: str, session: int, suffix: str = "T1w") -> nb.Nifti1Image:
    start = DATA / FOLDERS[person] / f"sub-{person}/ses-{session}/anat"
    return nb.load(start / f"sub-{person}_ses-{session}_{suffix}.nii.gz")


@cache
def pair(person: str) -> Changes:
    further = ("FLAIR",) if person == "ms01" else ()
    channels = ({name: scan(person, session, name) for name in further} for session in (1, 2))
    return longitudinal([segment(scan(person, n), channels=c) for n, c in enumerate(channels, 1)])


def separately(changes: Changes, key: str) -> float:
    before, after = (brain.metrics[key] for brain in changes.sessions.values())
    return 100 * (after / before - 1)


def rescans() -> None:
    """Also write the limits that the pages show."""
    pairs, limits, rows = [pair(person) for person in RESCANNED], {}, []
    for key in MEASURES:
        found = [value for changes in pairs for value in changes.percent(key) if value is not None]
        if len(found) == len(pairs):
            limits[key] = stats.t.ppf(0.975, len(found)) * np.sqrt(np.mean(np.square(found)))
    # By chance, three values can all be tiny. So the two sides of a structure share one limit.
    for left in [key for key in limits if key.startswith("left_")]:
        right = left.replace("left_", "right_", 1)
        limits[left] = limits[right] = np.hypot(limits[left], limits[right]) / np.sqrt(2)
    table = ((key, f"{limit:.2f}", len(pairs)) for key, limit in limits.items())
    RESCANS.write_text(table_text([("measure", "limit", "people"), *table]))
    for key in SHOWN:
        both = np.array([(changes.percent(key)[0], separately(changes, key)) for changes in pairs])
        cells = [f"{ours:+.2f} ({theirs:+.2f})" for ours, theirs in both]
        mean = "{:.2f} ({:.2f})".format(*np.abs(both).mean(0))
        rows.append((METRICS[key].title, *cells, mean, f"{limits[key]:.1f}"))
    publish("change-rescans", ("Measure", *RESCANNED, "Mean size", "Noise"), rows)


def beside_samseg() -> None:
    """Both programs get the same copies. SAMSEG's changes are the stored ones."""
    if not (theirs := stored(rival.JOB).get("a")):
        print("SAMSEG's longitudinal run is not stored; run the part change-peers.")
        return
    copies, start = rival.copies(), time.process_time()
    ours = longitudinal(copies, threads=1)
    seconds, rows = time.process_time() - start, []
    for key in filter(theirs.__contains__, SHOWN):
        found = *ours.percent(key), separately(ours, key), theirs[key]
        rows.append((METRICS[key].title, *(f"{number:+.2f}" for number in found)))
    rows.append(("CPU seconds", f"{seconds:.0f}", "", f"{theirs['cpu_seconds']:.0f}"))
    publish("change-samseg", ("Change (%)", "unshade", "Its separate runs", "SAMSEG"), rows)


def altered(brain: Segmented) -> Iterator[tuple[str, dict[str, float], nb.Nifti1Image]]:
    """Each case's name, the true change of its measures in %, and the scan."""
    image = scan("a", 2)
    values, grid = image.get_fdata(dtype="f4"), Grid(image.shape, image.affine)
    mask, codes = (np.asarray(each.dataobj) for each in (brain.mask, brain.aseg))
    tissue = sum(np.asarray(each.dataobj) for each in brain.probseg[:2])

    def like(array: np.ndarray, scale: float = 1) -> nb.Nifti1Image:
        return nb.Nifti1Image(array.astype("f4"), np.diag([scale] * 3 + [1]) @ image.affine)

    for loss in (0.005, 0.02, 0.04):
        shift = known.shrinking(mask > 0, grid, loss, 4)
        truth = known.true_change(tissue, shift)
        yield "The brain shrinks", {"parenchyma_ml": truth}, like(known.warped(values, shift))
    shift = known.shrinking(grown(codes == 17), grid, 0.05, 3)
    truth = known.true_change(codes == 17, shift)
    yield (
        "One hippocampus shrinks",
        {"left_hippocampus_ml": truth},
        like(known.warped(values, shift)),
    )
    thin, truths = known.thinned(brain, values)
    yield "The cortex thins", truths, like(thin)
    yield "The head is scaled by 1%", {"parenchyma_ml": 0}, like(values, 1.01)
    yield "Values to the power of 1.1", {"parenchyma_ml": 0}, like(values**1.1)
    blurred = smooth(values, grid.spacing, 0.5) * (values > 0)
    yield "A blur of σ = 0.5 mm", {"parenchyma_ml": 0}, like(blurred)


def known_changes() -> None:
    first, second = pair("a").sessions.values()
    rows = []
    for name, truths, image in altered(second):
        changes = longitudinal([first, image])
        for key, truth in truths.items():
            found = truth, *changes.percent(key), separately(changes, key)
            numbers = (f"{number:+.2f}" for number in found)
            rows.append((name, METRICS[key].title, *numbers, ", ".join(changes.flags)))
    header = ("Change", "Measure", "True (%)", "Found (%)", "Separate runs (%)", "Flags")
    publish("change-known", header, rows)


def asymmetry() -> float:
    forth = pair("a")
    back = longitudinal(list(forth.sessions.values())[::-1])
    rows = zip(forth.table, back.table, strict=True)
    both = [(a["percent"], b["percent"]) for a, b in rows if a["percent"] is not None]
    return max(abs(100 * ((1 + a / 100) * (1 + b / 100) - 1)) for a, b in both)


def lesion_dice() -> float:
    ours = np.asarray(pair("ms01").changed_lesions["ses-2"].dataobj) > 0
    theirs = nb.load(DATA / "real/derivatives/changes/sub-ms01_ses-2_mask.nii.gz").get_fdata() > 0
    return 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum())


def others() -> None:
    spurious = sum(
        pair(p).lesions[0][key] for p in RESCANNED for key in ("new_count", "gone_count")
    )
    out, options = WORK / "change", ("--nprocs", "1")
    plain = unshade(DATA / "rescans", out, *options)
    joint = unshade(DATA / "rescans", out, *options, "--longitudinal")
    few, many = (run(sys.executable, "-c", REPEATED, out, str(count)).gib for count in (2, 8))
    rows = [
        ("`a` with its sessions swapped: the largest miss of the inverse", f"{asymmetry():.4f}%"),
        ("Changed lesions of `ms01`, with its FLAIR: Dice", f"{lesion_dice():.2f}"),
        ("Changed lesions in the three rescans, by their T1w", spurious),
        (
            "Processor time over that of separate runs, on `a`",
            f"{joint.cpu_seconds / plain.cpu_seconds:.2f}",
        ),
        ("Peak memory with two sessions, and with eight", f"{few:.2f} and {many:.2f} GiB"),
    ]
    publish("change-others", ("Check", "Result"), rows)


def main() -> None:
    rescans()
    beside_samseg()
    known_changes()
    others()
