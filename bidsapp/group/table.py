"""The group's table: one row for each finished scan, and the sidecar that describes its columns."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...interfaces.report.glossary import ANATOMY, EDITS, METRICS, Metric
from ...stages.files.tables import cell, table_text
from ...stages.files.text_files import read_json
from ..inputs.covariates import Covariates
from ..state.provenance import CHANGES
from .gathering import ScanMetrics
from .ratings import LEVELS, Ratings
from .statistics import ICV_SHARES, LIMIT, MEASURES, measure

_SHARE_DIGITS = 6
NAME_COLUMNS = {
    "bids_name": {"Description": "The scan's file name, without its extension"},
    "participant_id": {"Description": "The subject, as in participants.tsv"},
}
_DOUBTS = {
    "flags": {"Description": "The codes of the doubts about this scan", "Delimiter": ","},
    "outlier_metrics": {
        "Description": f"The measures in which this scan lies over {LIMIT} robust standard "
        "deviations from the group's median, on the bad side, worst first",
        "Delimiter": ",",
    },
    "rating": {"Description": "The scan's rating in ratings.tsv", "Levels": LEVELS},
    "rating_note": {"Description": "The note that goes with the rating"},
}
_PROVENANCE = {
    "unshade_version": {"Description": "The version of unshade that made this scan's results"},
    "outdated": {
        "Description": "Why this scan's results are out of date, if they are",
        "Levels": CHANGES,
        "Delimiter": ",",
    },
    "edited": {
        "Description": "The labels that were edited, and taken as given",
        "Levels": EDITS,
        "Delimiter": ",",
    },
}


def group_table(
    scans: list[ScanMetrics],
    outliers: list[dict[str, float]],
    covariates: Covariates,
    ratings: Ratings,
) -> tuple[str, dict[str, Any]]:
    """The TSV's text and its sidecar. `outliers` has each scan's outlying measures."""
    entities = list(dict.fromkeys(key for scan in scans for key in scan.entities if key != "sub"))
    # The anatomy's columns are always there, so that tables of old and new results are alike.
    metrics = [n for n in METRICS if n in ANATOMY or any(n in scan.metrics for scan in scans)]
    metrics += ICV_SHARES.values()
    columns: dict[str, Any] = dict(NAME_COLUMNS)
    for table, name, description in (
        *(("participants", key, {"Description": f"The scan's {key} entity"}) for key in entities),
        *(("", name, _described(MEASURES[name])) for name in metrics),
        *(("", *column) for column in _DOUBTS.items()),
        *((*column, description) for column, description in covariates.columns.items()),
        *(("unshade", *column) for column in _PROVENANCE.items()),
    ):
        name = cell(name)
        while name in columns:
            name = f"{table}_{name}"
        columns[name] = description

    rows = []
    for scan, outlying in zip(scans, outliers, strict=True):
        row = (
            scan.name,
            scan.subject,
            *map(scan.entities.get, entities),
            *(_rounded(measure(scan, name), name) for name in metrics),
            ",".join(dict.fromkeys(flag.partition(": ")[0] for flag in scan.flags)),
            ",".join(outlying),
            *ratings.of(scan.name),
            *covariates.of(scan),
            scan.record.get("version"),
            ",".join(scan.changed),
            ",".join(scan.edited),
        )
        rows.append(row)
    reserved = _pybids_entities()
    sidecar = {name: about for name, about in columns.items() if name not in reserved}
    return table_text([columns, *rows]), sidecar


def _rounded(value: float | None, name: str) -> float | None:
    """A stored metric stays as it is."""
    return value if value is None or name in METRICS else round(value, _SHARE_DIGITS)


def _pybids_entities() -> set[str]:
    """Keys that group_T1w.json must not have: PyBIDS takes it for a sidecar of every T1w image,
    and stops at a key that contradicts an entity. Read from its files, as it is slow to import.
    """
    spec: Any = find_spec("bids")
    folder = Path(spec.origin).parent / "layout" / "config"
    configs = (read_json(folder / name) for name in ("bids.json", "derivatives.json"))
    return {entity["name"] for config in configs for entity in config["entities"]}


def _described(metric: Metric) -> dict[str, str]:
    return {
        "LongName": metric.title,
        "Description": metric.meaning + (f"; {metric.better} is better" if metric.better else ""),
        "Units": metric.unit if metric.unit in ("mL", "mm", "%") else "1",
    }
