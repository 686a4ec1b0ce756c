"""The parcels and their thickness: against FreeSurfer, between rescans, and where it is known."""

import sys
from pathlib import Path

import nibabel as nb
import numpy as np
import pandas as pd
from common import DATA, HERE, WORK, publish, unshade
from experts.scores import load
from experts.tables import EXPERTS, PARTS, read, shown

from unshade import segment
from unshade.algorithms.cortex.parcels import CODES, LOBE_PARCELS, NAMES, PARCELS

from .thinning import thinned

sys.path.append(str(HERE.parent / "tests"))
from folded_phantom import folds, measured

CORTEX, RESCANS = WORK / "cortex", WORK / "rescans"
PAINTED, LOBE, LOSS_MM = "sub-04", "lobe-lh-parietal", 0.2
THICKNESSES_MM, GAPS_MM = (1.5, 2.0, 2.5, 3.0, 4.0), (2.0, 1.0, 0.5, 0.0)
STRIPS = ("pericalcarine", "postcentral", "precentral", "middletemporal", "insula")


def thickness(folder: Path, name: str) -> pd.Series:
    (path,) = folder.glob(f"sub-*/**/anat/{name}_atlas-DKT_cortex.tsv")
    return pd.read_csv(path, sep="\t", index_col="name").thickness_mm


def mean_dice(ours: np.ndarray, theirs: np.ndarray) -> float:
    parts = ours, theirs, ours[ours == theirs]
    a, b, both = (
        np.bincount(x[x > 1000].astype(int), minlength=CODES.max() + 1)[CODES] for x in parts
    )
    return float(np.mean(2 * both / (a + b)))


def against_freesurfer() -> None:
    table = pd.read_csv(DATA / "cortex/truth/thickness.tsv", sep="\t")
    theirs = table.pivot(index="name", columns="participant_id", values="thickness_mm").loc[
        [*NAMES]
    ]
    ours = pd.DataFrame({name: thickness(CORTEX, name)[[*NAMES]] for name in theirs})
    dice = []
    for stem in (f"{name}/anat/{name}" for name in theirs):
        found = load(CORTEX / f"{stem}_desc-aparcaseg_dseg.nii.gz")
        dice.append(mean_dice(found, load(DATA / f"cortex/truth/{stem}_dseg.nii.gz")))
    figures = {
        "Mean Dice of the 62 parcels": np.array(dice),
        "Thickness less FreeSurfer's, mm": (ours - theirs).mean(skipna=False),
        "Thickness, r over the parcels": ours.corrwith(theirs),
    }
    rows = [
        (title, *(shown(np.mean(part)) for part in (each, each[::2], each[1::2])))
        for title, each in figures.items()
    ]
    publish("cortex-freesurfer", ("Measure", *PARTS), rows)
    strips = [
        (program, *(shown(mm[mm.index.str.endswith(f"-{s}")].mean(axis=None), 2) for s in STRIPS))
        for program, mm in (("unshade", ours), ("FreeSurfer", theirs))
    ]
    publish("cortex-strips", ("Thickness, mm", *STRIPS), strips)


def rescans() -> list[tuple[str, ...]]:
    changes = {}
    for folder in (RESCANS, EXPERTS):
        for person in sorted(path.parent.name for path in folder.glob("sub-*/ses-2")):
            a, b = (thickness(folder, f"{person}_ses-{n}")[[*NAMES]] for n in (1, 2))
            changes[person] = (200 * abs(a - b) / (a + b)).mean(skipna=False)
    each = ", ".join(f"`{person[4:]}` {percent:.2f}" for person, percent in changes.items())
    mean = np.mean([*changes.values()])
    return [("A parcel's thickness between rescans, %", f"{mean:.2f} ({each})")]


def ageing() -> list[tuple[str, ...]]:
    people = read(DATA / "experts/bids", EXPERTS, {}).drop_duplicates("participant_id")
    r = shown(people.thickness_mm.corr(people.age), 2)
    return [(f"Mean thickness against age, r over {len(people)} people", r)]


def altered() -> list[tuple[str, ...]]:
    """One head, with a lobe thinned, and in a mirror."""
    stem, before = f"{PAINTED}/anat/{PAINTED}", thickness(CORTEX, PAINTED)
    scan = nb.as_closest_canonical(nb.load(DATA / f"cortex/bids/{stem}_T1w.nii.gz"))
    labels = nb.as_closest_canonical(nb.load(DATA / f"cortex/truth/{stem}_dseg.nii.gz"))
    values, labels = scan.get_fdata(dtype="f4"), np.asarray(labels.dataobj)

    def run(image: np.ndarray) -> pd.Series:
        rows = segment(nb.Nifti1Image(image.astype("f4"), scan.affine)).cortex
        return pd.DataFrame(rows).set_index("name").thickness_mm

    loss = (before - run(thinned(values, labels, CODES[LOBE_PARCELS[LOBE]], LOSS_MM)))[
        [*LOBE_PARCELS]
    ]
    mirrored, before = run(values[::-1])[[*NAMES]].to_numpy(), before[[*NAMES]].to_numpy()
    swapped, kept = (abs(mm - before).mean() for mm in (np.roll(mirrored, len(PARCELS)), mirrored))
    return [
        (
            f"{LOSS_MM} mm painted away from one lobe: the loss there, mm",
            shown(loss[LOBE]),
        ),
        (
            "The same: the largest change in another lobe, mm",
            shown(loss.drop(LOBE).abs().max()),
        ),
        (
            "A mirrored head: a parcel against the other side's, and its own side's, mm",
            f"{swapped:.3f}, {kept:.3f}",
        ),
    ]


def phantom() -> None:
    rows = []
    for true in THICKNESSES_MM:
        cortex = folds(true, GAPS_MM)
        errors = measured(cortex, cortex.image())[0] - true
        rows.append((f"{true:g} mm", *(shown(error, 2) for error in errors)))
    publish("cortex-phantom", ("Thickness", *(f"Sulcus of {gap:g} mm" for gap in GAPS_MM)), rows)


def rescore() -> None:
    against_freesurfer()
    publish("cortex-changes", ("Measure", "unshade"), [*rescans(), *ageing(), *altered()])
    phantom()


def main() -> None:
    """The experts' scans are run only if that part has not left them with their cortex."""
    unshade(DATA / "cortex/bids", CORTEX)
    unshade(DATA / "rescans", RESCANS)
    if not any(EXPERTS.glob("sub-*/anat/*_cortex.tsv")):
        unshade(DATA / "experts/bids", EXPERTS)
    rescore()
