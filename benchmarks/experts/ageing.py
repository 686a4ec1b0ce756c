"""Old heads against DLMUSE's structures and DLWMLS's lesions, beside young ones, and under motion.

It needs the IXI heads' results, from the part `experts`.
"""

import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
from common import DATA, WORK, publish, unshade
from faults.damage import Head, ghosts
from peer_scores import stored
from phantom import save

from .scores import HYPOINTENSITIES, dice, load, output
from .tables import IXI, PARTS, listed, parts, read, shown

ELDERLY = DATA / "elderly"
# DLMUSE's codes, then FreeSurfer's.
NUCLEI = {
    "thalamus": ((59, 60), (10, 49)),
    "caudate": ((36, 37), (11, 50)),
    "putamen": ((57, 58), (12, 51)),
    "pallidum": ((55, 56), (13, 52)),
}
OTHERS = {
    "hippocampus": ((47, 48), (17, 53)),
    "cortex": (range(100, 208), (3, 42)),
    "wm": (range(81, 96), (2, 41, HYPOINTENSITIES)),
}
GREY = (36, 37, 57, 58, 59, 60, *range(100, 208))
DICE = {"Nuclei": "nuclei", "Hippocampus": "hippocampus", "Cortex": "cortex", "WM": "wm"}
RATIOS = {"Cortex, ratio": "cortex_ratio", "Intracranial, ratio": "icv_ratio"}
MOVED_HEADS, MOVED = 8, ("hippocampus_ml", "thalamus_ml")


def opinion(bids: Path, source: str, name: str) -> np.ndarray:
    return load(next((bids / "derivatives" / source).glob(f"{name}_*.nii.gz")))


def compared(bids: Path, name: str, path: Path) -> dict[str, float]:
    """For a label image in FreeSurfer's codes."""
    theirs, ours = opinion(bids, "dlmuse", name), load(path)
    pairs = {k: (np.isin(theirs, a), np.isin(ours, b)) for k, (a, b) in (NUCLEI | OTHERS).items()}
    row = {key: dice(*pair) for key, pair in pairs.items()}
    row["nuclei"] = np.mean([row[key] for key in NUCLEI])
    row["cortex_ratio"] = pairs["cortex"][1].sum() / pairs["cortex"][0].sum()
    if bids == ELDERLY:
        found, lesions = ours == HYPOINTENSITIES, opinion(bids, "dlwmls", name) > 0
        grey_ml = np.isin(theirs, GREY) * np.prod(nb.load(path).header.get_zooms()) / 1000
        row |= {"lesions": dice(lesions, found), "in_grey": grey_ml[found].sum()}
        row["theirs_in_grey"] = grey_ml[lesions].sum()
    return row


def cavity_ml(path: Path) -> float:
    image = nb.load(path)
    return np.count_nonzero(image.dataobj) * np.prod(image.header.get_zooms()) / 1000


def scored(bids: Path, folder: Path, *, same_grid: bool = True) -> pd.DataFrame:
    rows = {}
    for name in (path.name for path in bids.glob("sub-*")):
        ours = cavity_ml(output(folder, name, "desc-icv_mask.nii.gz"))
        theirs = cavity_ml(bids / f"derivatives/dlmuse/{name}_dseg.nii.gz")
        rows[name] = {"cavity": ours, "their_cavity": theirs, "icv_ratio": ours / theirs}
        if same_grid:
            rows[name] |= compared(bids, name, output(folder, name, "desc-aseg_dseg.nii.gz"))
    return read(bids, folder, rows)


def means(scans: pd.DataFrame, *keys: str) -> list[str]:
    return [shown(scans[key].mean()) for key in keys]


def by_age(t1w: pd.DataFrame, both: pd.DataFrame) -> None:
    ixi = scored(DATA / "ixi", IXI)
    groups = {
        "`ixi`, under 45": ixi[ixi.age < 45],
        "`ixi`, 45 to 62": ixi[ixi.age.between(45, 62, inclusive="left")],
        "`ixi`, over 62": ixi[ixi.age >= 62],
        "`elderly`, T1w": t1w,
        "`elderly`, T1w, held-out half": parts(t1w)[2],
        "`elderly`, T1w and FLAIR": both,
    }
    columns = DICE | RATIOS
    rows = [
        (title, len(scans), *means(scans, *columns.values())) for title, scans in groups.items()
    ]
    publish("ageing", ("Heads", "Number", *columns), rows)


def lesions(t1w: pd.DataFrame, both: pd.DataFrame, flair: pd.DataFrame) -> None:
    def row(title: str, scans: pd.DataFrame, key: str) -> list[str]:
        return [title, *(shown(part[key].mean(), 2) for part in parts(scans))]

    correlations = (shown(part.cavity.corr(part.their_cavity)) for part in parts(flair))
    rows = [
        row("Lesion Dice, T1w", t1w, "lesions"),
        row("Lesion Dice, T1w and FLAIR", both, "lesions"),
        row("Lesion in DLMUSE's GM, ml, T1w", t1w, "in_grey"),
        row("The same, T1w and FLAIR", both, "in_grey"),
        row("The same, for DLWMLS's lesions", both, "theirs_in_grey"),
        ["Intracranial volume from the FLAIR alone, correlation", *correlations],
    ]
    publish("ageing-lesions", ("Measure", *PARTS), rows)


def beside_samseg(t1w: pd.DataFrame) -> None:
    keys, rows = (*DICE.values(), "lesions"), []
    for name, theirs in stored("samseg-elderly").items():
        cells = (f"{shown(t1w.loc[name, key])} / {shown(theirs[key])}" for key in keys)
        rows.append((listed([name]), *cells))
    publish("ageing-samseg", ("Head", *DICE, "Lesions"), rows)


def motion() -> None:
    bids, folder, still = WORK / "moved-in", WORK / "moved", read(DATA / "ixi", IXI, {})
    shutil.rmtree(bids, ignore_errors=True)
    for seed, name in enumerate(still.index[1::2][:MOVED_HEADS]):
        paths = output(DATA / "ixi", name, "T1w.nii.gz"), output(IXI, name, "dseg.nii.gz")
        scan, labels = (nb.as_closest_canonical(nb.load(path)) for path in paths)
        head = Head(scan.get_fdata(), labels.get_fdata(), float(scan.header.get_zooms()[0]))
        values = ghosts(head, np.random.default_rng(seed)).astype(np.float32)
        save(values, scan.affine, output(bids, name, "T1w.nii"))
    for table in ("dataset_description.json", "participants.tsv"):
        shutil.copy(DATA / "ixi" / table, bids)
    unshade(bids, folder)
    moved = read(bids, folder, {})
    moved = moved[moved["flags"].map(lambda flags: any(f.startswith("ghosts") for f in flags))]
    rows = []
    for key in MOVED:
        changes = 100 * (moved[key] / still[key] - 1).dropna()
        figures = (shown(value, 1) for value in (changes.mean(), changes.min(), changes.max()))
        rows.append((f"`{key}`", len(changes), *figures))
    publish("motion", ("Volume", "Heads", "Mean change, %", "Lowest", "Highest"), rows)


def main() -> None:
    runs = []
    for channels in (["T1w"], ["T1w", "FLAIR"], ["FLAIR"]):
        folder = WORK / "-".join(["elderly", *channels])
        unshade(ELDERLY, folder, "--channels", *channels)
        runs.append(scored(ELDERLY, folder, same_grid=channels[0] == "T1w"))
    by_age(*runs[:2])
    lesions(*runs)
    beside_samseg(runs[0])
    motion()
