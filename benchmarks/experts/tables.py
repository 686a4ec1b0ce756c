"""unshade against experts' labels and against DLMUSE, for all people and for each half of them."""

import json
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, WORK, publish, unshade
from peer_scores import stored

from . import scores
from .rescans import shared_volumes

EXPERTS, IXI = WORK / "experts", WORK / "ixi"
PARTS = ("All", "Tuning half", "Held-out half")
YOUNG, MIDDLE_AGED = 35, 50
RESCANNED = ("sub-1003_ses-1", "sub-1003_ses-2")
Figure = Callable[[pd.DataFrame], str]


def read(bids: Path, folder: Path, dice: dict[str, dict[str, float]]) -> pd.DataFrame:
    """A row for each finished scan: its person's columns and half, its metrics and its Dice."""
    people = pd.read_csv(bids / "participants.tsv", sep="\t").sort_values("participant_id")
    people["half"] = np.resize(PARTS[1:], len(people))
    rows = []
    for path in sorted(folder.glob("sub-*/**/anat/*_metrics.json")):
        name = path.name.removesuffix("_metrics.json")
        names = {"name": name, "participant_id": name.partition("_")[0]}
        rows.append(names | json.loads(path.read_text()) | dice.get(name, {}))
    return pd.DataFrame(rows).merge(people).set_index("name")


@cache
def experts(folder: Path) -> pd.DataFrame:
    rows = {n: row | shared_volumes(folder, n) for n, row in scores.score_outputs(folder).items()}
    return read(DATA / "experts/bids", folder, rows)


def column(scans: pd.DataFrame, key: str) -> pd.Series:
    """NaN where a scan lacks the measure."""
    return scans.reindex(columns=[key])[key].astype(float)


def shown(value: float, digits: int = 3) -> str:
    return "–" if np.isnan(value) else f"{value:.{digits}f}".replace("-", "−")


def mean_dice(*keys: str, ages: tuple[float, float] = (0, np.inf)) -> Figure:
    def figure(scans: pd.DataFrame) -> str:
        chosen = scans[scans.age.between(*ages, inclusive="left")]
        return ", ".join(shown(column(chosen, key).mean()) for key in keys)

    return figure


def rescans(*keys: str) -> Figure:
    def figure(scans: pd.DataFrame) -> str:
        twice = scans[scans.participant_id.duplicated(keep=False)]
        pairs = (column(twice, key).to_numpy().reshape(-1, 2) for key in keys)
        changes = (pd.Series(100 * np.ptp(pair, axis=1) / pair.mean(1)) for pair in pairs)
        return ", ".join(shown(change.mean(), 2) for change in changes)

    return figure


def correlation(key: str) -> Figure:
    return lambda scans: shown(column(scans, key).corr(scans[f"dlmuse_{key}"]))


def drift_with_age(scans: pd.DataFrame) -> str:
    return shown((column(scans, "icv_ml") / scans.dlmuse_icv_ml).corr(scans.age), 2)


def most_lesions(scans: pd.DataFrame) -> str:
    return shown(column(scans[scans.age < YOUNG], "wmh_ml").max(), 2)


def flagged(scans: pd.DataFrame) -> str:
    return f"{scans['flags'].map(bool).sum()} of {len(scans)}"


def measured(scans: pd.DataFrame) -> str:
    return f"{column(scans, 'icv_ml').count()} of {len(scans)}"


AGAINST_EXPERTS: tuple[tuple[str, Figure], ...] = (
    ("GM, WM Dice", mean_dice("GM", "WM")),
    ("GM, WM Dice under age 50", mean_dice("GM", "WM", ages=(0, MIDDLE_AGED))),
    ("GM, WM Dice at age 68", mean_dice("GM", "WM", ages=(68, 69))),
    ("GM, WM Dice at age 90", mean_dice("GM", "WM", ages=(90, 91))),
    ("Mean Dice of the nine structures", mean_dice("structures")),
    *((f"Dice of the {key}", mean_dice(key)) for key in scores.STRUCTURES),
    ("Rescans: GM, WM, %", rescans("gm_ml", "wm_ml")),
    ("The same, where both strips kept the voxel", rescans("shared_GM", "shared_WM")),
    ("Rescans: hippocampus, %", rescans("hippocampus_ml")),
    ("Largest `wmh_ml` under age 35", most_lesions),
    ("Scans with a flag", flagged),
)
AGAINST_DLMUSE: tuple[tuple[str, Figure], ...] = (
    ("Correlation of intracranial volumes", correlation("icv_ml")),
    ("Correlation of the ventricles", correlation("ventricles_ml")),
    ("Correlation of the hippocampus", correlation("hippocampus_ml")),
    ("Correlation of age with our intracranial volume over DLMUSE's", drift_with_age),
    ("Largest `wmh_ml` under age 35", most_lesions),
    ("Scans with an intracranial volume", measured),
    ("Scans with a flag", flagged),
)


def parts(scans: pd.DataFrame) -> list[pd.DataFrame]:
    return [scans, *(scans[scans.half == half] for half in PARTS[1:])]


def accuracy() -> None:
    columns = parts(experts(EXPERTS))
    rows = [(title, *map(figure, columns)) for title, figure in AGAINST_EXPERTS]
    publish("experts", ("Measure", *PARTS), rows)
    columns = parts(read(DATA / "ixi", IXI, {}))
    rows = [(title, *map(figure, columns)) for title, figure in AGAINST_DLMUSE]
    publish("ixi", ("Measure", *PARTS), rows)


def listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name.removeprefix('sub-')}`" for name in names)


def rescan_beside_ants() -> tuple[str, ...]:
    """By counts of labels for both programs, as those are all that is kept of Atropos."""
    ours = scores.count_changes([scores.output(EXPERTS, n, "dseg.nii.gz") for n in RESCANNED])
    theirs = stored("atropos-rescan")["sub-1003"]
    cells = (f"{shown(ours[key], 2)} / {shown(theirs[key], 2)}" for key in ours)
    return "`1003`: rescan, % of labels", "ANTs", *cells, "", "", "", ""


def peers() -> None:
    keys, rows = ("GM", "WM", "structures", "hippocampus", "ventricles"), []
    for job, title in (("atropos", "ANTs"), ("samseg", "SAMSEG")):
        for name, theirs in stored(job).items():
            ours = experts(EXPERTS).loc[name]
            cells = (
                f"{shown(ours.get(key, np.nan))} / {shown(theirs[key])}" if key in theirs else ""
                for key in keys
            )
            rows.append((listed([name]), title, *cells, f"{theirs['cpu_seconds']:.0f}"))
    rows.append(rescan_beside_ants())
    header = ("Scan", "Peer", "GM", "WM", "Nine structures", "Hippocampus", "Ventricles")
    publish("experts-peers", (*header, "The peer's CPU seconds"), rows)


def overlaps() -> None:
    carried = cache(scores.in_template)

    def ours(names: Iterable[str]) -> str:
        return ", ".join(map(shown, scores.overlap([carried(EXPERTS, name) for name in names])))

    first = experts(EXPERTS).drop_duplicates("participant_id")
    rows = [(title, ours(part.index), "") for title, part in zip(PARTS, parts(first), strict=True)]
    for job, title in (("SyN", "default SyN"), ("SyNCC", "SyN by cross-correlation")):
        for people, theirs in stored(job).items():
            dice = f"{shown(theirs['parcels'])}, {shown(theirs['structures'])}"
            cell = f"{dice} ({title}, {theirs['cpu_seconds']:.0f} CPU seconds a scan)"
            rows.append((listed(people.split()), ours(people.split()), cell))
    publish("overlap", ("People", "unshade", "ANTs"), rows)


def rescore() -> None:
    accuracy()
    peers()
    overlaps()


def main() -> None:
    unshade(DATA / "experts/bids", EXPERTS)
    unshade(DATA / "ixi", IXI)
    rescore()
