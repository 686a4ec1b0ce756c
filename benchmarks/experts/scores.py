"""Compare label images with the experts', which have FreeSurfer's codes and parcels from 1100."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import nibabel as nb
import numpy as np
import SimpleITK as sitk
from common import DATA

from unshade.stages.atlases.templates import DEFAULT_TEMPLATE, locate

TRUTH = {
    path.name.removesuffix("_dseg.nii.gz"): path
    for path in sorted(DATA.glob("experts/truth/**/*_dseg.nii.gz"))
}
# Each side's codes.
STRUCTURES = {
    "ventricles": ((4, 5, 31), (43, 44, 63)),
    "thalamus": ((10,), (49,)),
    "caudate": ((11,), (50,)),
    "putamen": ((12,), (51,)),
    "pallidum": ((13,), (52,)),
    "hippocampus": ((17,), (53,)),
    "amygdala": ((18,), (54,)),
    "brainstem": ((16,),),
    "cerebellum": ((7, 8, 46, 47, 630, 631, 632),),
}
PARCELS = range(1100, 1208)
GREY = (
    3,
    42,
    8,
    47,
    10,
    49,
    11,
    50,
    12,
    51,
    13,
    52,
    17,
    53,
    18,
    54,
    26,
    58,
    630,
    631,
    632,
    *PARCELS,
)
WHITE = (2, 41, 7, 46, 16, 85)
UNSCORED = (28, 60, 30, 62)  # the ventral diencephalon, which mixes both tissues, and vessels
HYPOINTENSITIES = 77


def load(path: Path) -> np.ndarray:
    return np.asarray(nb.load(path).dataobj).squeeze().astype(np.uint16)


def output(folder: Path, name: str, ending: str) -> Path:
    """A file of the scan `name`, such as "sub-1_ses-2", in a derivatives folder."""
    return folder.joinpath(*name.split("_"), "anat", f"{name}_{ending}")


def dice(first: np.ndarray, second: np.ndarray) -> float:
    return 2 * np.count_nonzero(first & second) / (first.sum() + second.sum())


def tissues_of(structures: np.ndarray) -> np.ndarray:
    return np.isin(structures, GREY) + 2 * np.isin(structures, (*WHITE, HYPOINTENSITIES))


def score(name: str, tissues: np.ndarray, structures: np.ndarray | None) -> dict[str, float]:
    """Dice of GM and WM (1 and 2 in `tissues`), of each structure, and the structures' mean."""
    truth = load(TRUTH[name])
    scored = ~np.isin(truth, UNSCORED)
    row = {
        "GM": dice(np.isin(truth, GREY), (tissues == 1) & scored),
        "WM": dice(np.isin(truth, WHITE), (tissues == 2) & scored),
    }
    if structures is not None:
        either = (truth > 0) | (structures > 0)
        truth, structures = truth[either], structures[either]
        for key, sides in STRUCTURES.items():
            row[key] = np.mean([dice(np.isin(truth, s), np.isin(structures, s)) for s in sides])
        row["structures"] = np.mean([row[key] for key in STRUCTURES])
    return row


def count_changes(paths: Sequence[Path]) -> dict[str, float]:
    """How much the counts of GM and of WM differ between label images, in %."""
    counts = np.array([np.bincount(load(path).ravel(), minlength=3)[1:3] for path in paths])
    return dict(zip(("GM", "WM"), 100 * np.ptp(counts, axis=0) / counts.mean(0), strict=True))


def score_outputs(folder: Path) -> dict[str, dict[str, float]]:
    rows = {}
    for name in TRUTH:
        tissues, aseg = (output(folder, name, f"{d}dseg.nii.gz") for d in ("", "desc-aseg_"))
        if tissues.exists():
            rows[name] = score(name, load(tissues), load(aseg) if aseg.exists() else None)
    return rows


def in_template(folder: Path, name: str) -> np.ndarray:
    """The experts' labels, carried to the template by ITK with the scan's stored transform."""
    transform = output(folder, name, f"from-T1w_to-{DEFAULT_TEMPLATE}_mode-image_xfm.h5")
    labels, template = sitk.ReadImage(TRUTH[name]), sitk.ReadImage(locate(None).t1w)
    moved = sitk.Resample(labels, template, sitk.ReadTransform(transform), sitk.sitkNearestNeighbor)
    return sitk.GetArrayFromImage(moved).T.astype(np.uint16)


def overlap(labels: Sequence[np.ndarray]) -> tuple[float, float]:
    """The mean Dice between people, of the parcels that all have and of the structures."""

    def sizes(codes: np.ndarray) -> np.ndarray:
        return np.bincount(codes, minlength=PARCELS.stop)

    anywhere = sum(one > 0 for one in labels) > 0
    people = [(codes := one[anywhere], sizes(codes)) for one in labels]
    pairs = [
        2 * sizes(a[a == b]) / np.maximum(in_a + in_b, 1)
        for (a, in_a), (b, in_b) in combinations(people, 2)
    ]
    cortex = [code for code in PARCELS if all(size[code] for _, size in people)]
    deep = [codes[0] for sides in STRUCTURES.values() for codes in sides]
    return np.mean(pairs, 0)[cortex].mean(), np.mean(pairs, 0)[deep].mean()
