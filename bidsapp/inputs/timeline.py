"""When each of a person's sessions took place."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ...interfaces.report.pages import natural_order
from ...stages.errors import RefusalError
from ...stages.files.annex import is_dropped
from ...stages.files.entities import stem
from ...stages.files.tables import MISSING
from ...stages.files.text_files import column_key, read_json, read_table
from .covariates import Covariates, age_in, session_of
from .scans import Named, some

_YEAR_DAYS = 365.25
_YEARS_IN = {"year": 1, "month": 1 / 12, "week": 7 / _YEAR_DAYS, "day": 1 / _YEAR_DAYS}
_Cell = tuple[str, str]  # its text, and its column's unit
LABELS = "label"  # as a basis
_FORMS = {"acq_time": "2024-01-31", "age": "71.5, in years, months, weeks or days"}
_MOST_FAULTS = 3  # to be named, as a spreadsheet changes every date alike


@dataclass(frozen=True)
class Timeline:
    """years: of each session since the first, in order; None if the basis is `LABELS`.
    basis: the column that gave the times, "acq_time" or "age", or else `LABELS`.
    faults: the tables and the times that could not be read.
    dropped: tables without their content, which may state better times than these.
    """

    years: dict[str, float | None]
    basis: str
    faults: tuple[str, ...] = ()
    dropped: tuple[Path, ...] = ()


def timelines(bids_dir: Path, scans: Sequence[Named], tables: Covariates) -> dict[str, Timeline]:
    """For each subject with sessions, from the first column that tells all of them apart."""
    people: dict[str, dict[str, Named]] = defaultdict(dict)
    for scan in scans:
        if "ses" in scan.entities:
            people[scan.subject].setdefault(session_of(scan), scan)
    return {subject: _timeline(bids_dir, visits, tables) for subject, visits in people.items()}


def undated(people: dict[str, Timeline]) -> list[str]:
    """Notes on what could not be read, and on those whose sessions only have labels to go by."""
    names = [name for name, line in people.items() if line.basis == LABELS and len(line.years) > 1]
    note = (
        f"The sessions of {some(names)} are taken in the order of their labels, which may not be "
        "that of time, and there is no yearly rate; give each its own acq_time or age in "
        "the person's *_sessions.tsv or *_scans.tsv before you measure change with --longitudinal."
    )
    faults = [fault for line in people.values() for fault in line.faults]
    if len(faults) > _MOST_FAULTS:
        faults[_MOST_FAULTS:] = [
            f"{len(faults) - _MOST_FAULTS} more times or tables are like these."
        ]
    return [*faults, note] if names else faults


def _timeline(bids_dir: Path, visits: dict[str, Named], tables: Covariates) -> Timeline:
    faults: dict[str, None] = {}
    folder = bids_dir / next(iter(visits.values())).subject
    paths = bids_dir / "sessions.tsv", *folder.glob("*.tsv"), *folder.glob("ses-*/*_scans.tsv")
    dropped = tuple(filter(is_dropped, paths))

    def in_scans_table(scan: Named, column: str) -> _Cell:
        try:
            return _scans_cell(bids_dir, scan, column)
        except RefusalError as error:
            faults[f"{error} It was left out."] = None
            return "", ""

    def time_of(scan: Named, column: str, read: Callable[[str, str], float | None]) -> float | None:
        for look in (tables.session_cell, in_scans_table):
            text, unit = look(scan, column)
            if (time := read(text, unit)) is not None:
                return time
            if text not in ("", MISSING):
                where = f"The {column} {text[:40]!r} of {scan.subject}/{session_of(scan)}"
                faults[f"{where} is not used; write it like {_FORMS[column]}."] = None
        return None

    for column, read in (("acq_time", _date), ("age", _age)) if len(visits) > 1 else ():
        found = {session: time_of(scan, column, read) for session, scan in visits.items()}
        times = {session: time for session, time in found.items() if time is not None}
        if len(set(times.values())) == len(visits):
            first = min(times.values())
            order = sorted(times, key=times.__getitem__)
            years: dict[str, float | None] = {session: times[session] - first for session in order}
            return Timeline(years, column, tuple(faults), dropped if column == "age" else ())
    return Timeline(
        dict.fromkeys(sorted(visits, key=natural_order)), LABELS, tuple(faults), dropped
    )


def _scans_cell(bids_dir: Path, scan: Named, column: str) -> _Cell:
    """From the scan's own row if it has one, or else from another of its session."""
    subject, session = scan.subject, session_of(scan)
    for table, folder in (
        (bids_dir / subject / session / f"{subject}_{session}_scans.tsv", ""),
        (bids_dir / subject / f"{subject}_scans.tsv", f"{session}/"),
    ):
        rows = read_table(table, "filename", optional=[column]) if os.path.lexists(table) else []
        cells = {row["filename"].replace("\\", "/"): row.get(column) or MISSING for row in rows}
        if cells := {k: v for k, v in cells.items() if k.startswith(folder) and v != MISSING}:
            own = (text for name, text in cells.items() if stem(Path(name)) == scan.name)
            sidecars = table.with_suffix(".json"), bids_dir / "scans.json"
            described = next((read_json(p) for p in sidecars if p.exists()), {})
            about = next(
                (v for k, v in described.items() if column_key(k) == column_key(column)), {}
            )
            unit = about.get("Units", "year") if isinstance(about, dict) else "year"
            return next(own, next(iter(cells.values()))), str(unit)
    return "", ""


def _date(text: str, _: str) -> float | None:
    """In years. A time without a zone counts as UTC, which is wrong by hours at most."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(2000, 1, 1, tzinfo=UTC)
    return since.total_seconds() / (86400 * _YEAR_DAYS)


def _age(text: str, unit: str) -> float | None:
    """In years. "89+" tells no time."""
    years = _YEARS_IN.get(unit.casefold().removesuffix("s"))
    return age * years if years and (age := age_in(text, unit)) is not None else None
