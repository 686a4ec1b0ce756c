"""Lesions against experts' masks and against painted ones, and scans without a T1w."""

import json
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
from common import DATA, SUITE, WORK, publish, unshade
from phantom import save
from score import score

from .painting import with_lesions
from .scores import load
from .tables import EXPERTS

# Each person, of both halves, and the ml that are painted into their scan.
PAINTED = {"1000": 40, "1001": 2, "1002": 10, "1006": 20, "1008": 30, "1009": 5}


def output(folder: Path, name: str, ending: str) -> Path:
    return next(folder.rglob(f"{name}_{ending}"))


def metrics(folder: Path, name: str) -> dict:
    return json.loads(output(folder, name, "metrics.json").read_text())


def multiple_sclerosis() -> None:
    rows = []
    for channels in (["T1w", "FLAIR"], ["T1w"]):
        folder = WORK / f"lesions-{len(channels)}"
        unshade(DATA / "lesions/bids", folder, "--channels", *channels)
        for name in ("sub-19", "sub-07"):
            path = output(DATA / "lesions/truth", name, "label-WMH_mask.nii.gz")
            truth = load(path) > 0
            found = nb.load(output(folder, name, "label-WMH_probseg.nii.gz")).get_fdata() > 0.5
            grey = load(output(folder, name, "dseg.nii.gz"))[truth] == 1
            ml = truth.sum() * np.prod(nb.load(path).header.get_zooms()) / 1000
            figures = (
                f"{ml:.1f}",
                f"{metrics(folder, name)['wmh_ml']:.1f}",
                f"{2 * (truth & found).sum() / (truth.sum() + found.sum()):.2f}",
                f"{100 * grey.mean():.0f}",
            )
            rows.append((f"`{name}`", " ".join(channels), *figures))
    header = ("Scan", "Channels", "Experts, ml", "`wmh_ml`", "Dice", "Labelled GM, %")
    publish("lesions", header, rows)


def painted() -> None:
    """Needs the unchanged scans' results, from the part `experts`."""
    bids, folder = WORK / "painted-in", WORK / "painted"
    shutil.rmtree(bids, ignore_errors=True)
    for seed, (person, ml) in enumerate(PAINTED.items()):
        name = f"sub-{person}"
        scan = nb.load(output(DATA / "experts/bids", name, "T1w.nii.gz"))
        labels = load(output(DATA / "experts/truth", name, "dseg.nii.gz"))
        image, _ = with_lesions(scan.get_fdata(dtype="f4").squeeze(), labels, ml, seed)
        save(image, scan.affine, bids / name / "anat" / f"{name}_T1w.nii")
    shutil.copy(DATA / "experts/bids/dataset_description.json", bids)
    unshade(bids, folder)
    found, rows = [], []
    for person, ml in sorted(PAINTED.items(), key=lambda pair: pair[1]):
        before, after = (metrics(run, f"sub-{person}") for run in (EXPERTS, folder))
        found.append((ml, after["wmh_ml"]))
        moved = 100 * (after["gm_ml"] / before["gm_ml"] - 1)
        rows.append((f"`{person}`", ml, f"{after['wmh_ml']:.1f}", f"{moved:+.2f}"))
    rows.append(("Correlation", "", f"{np.corrcoef(np.transpose(found))[0, 1]:.3f}", ""))
    publish("painted", ("Person", "Painted, ml", "`wmh_ml`", "Change of GM, %"), rows)


def contrasts() -> None:
    runs = {contrast: WORK / f"ms01-{contrast}" for contrast in ("T1w", "T2w", "FLAIR")}
    for contrast, folder in runs.items():
        unshade(DATA / "real", folder, "--participant-label", "ms01", "--channels", contrast)
    rows = []
    for session in (1, 2):
        t1w, *others = (metrics(folder, f"sub-ms01_ses-{session}") for folder in runs.values())
        for contrast, own in zip(list(runs)[1:], others, strict=True):
            changes = (
                100 * (sum(own[key] for key in keys) / sum(t1w[key] for key in keys) - 1)
                for keys in (["ventricles_ml"], ["gm_ml", "wm_ml"])
            )
            rows.append((session, contrast, *(f"{change:+.1f}" for change in changes)))
    publish("contrasts", ("Session", "Contrast", "Ventricles, %", "GM + WM, %"), rows)

    rows = []
    for channels in (["T2w", "PDw"], ["T2w"], ["PDw"]):
        options = ("--participant-label", "multi", "--channels", *channels)
        unshade(SUITE / "bids", WORK / "no-t1w", *options)
        found = score(SUITE, WORK / "no-t1w", "sub-multi")
        rows.append((" ".join(channels), *(f"{found[key]:.3f}" for key in ("GM", "WM"))))
    publish("no-t1w", ("Channels", "GM Dice", "WM Dice"), rows)


def main() -> None:
    multiple_sclerosis()
    painted()
    contrasts()
