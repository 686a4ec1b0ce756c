"""When each of a person's sessions took place."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from ...interfaces.report.pages import natural_order
from ...stages.errors import RefusalError
from ...stages.files.entities import stem
from ...stages.files.text_files import read_json, read_table
from .covariates import Covariates, Named, session_of
from .scans import some

_YEAR_DAYS = 365.25
_YEARS_IN = {"year": 1, "month": 1 / 12, "week": 7 / _YEAR_DAYS, "day": 1 / _YEAR_DAYS}
_Cell = tuple[str, str]  # its text, and its column's unit
LABELS = "label"  # as a basis


@dataclass(frozen=True)
class Timeline:
    """years: of each session since the first, in order; None if the basis is `LABELS`.
    basis: the column that gave the times, "acq_time" or "age", or else `LABELS`.
    """

    years: dict[str, float | None]
    basis: str


def timelines(bids_dir: Path, scans: Sequence[Named], tables: Covariates) -> dict[str, Timeline]:
    """For each subject with sessions, from the first column that tells all of them apart."""
    people: dict[str, dict[str, Named]] = defaultdict(dict)
    for scan in scans:
        if "ses" in scan.entities:
            people[scan.subject].setdefault(session_of(scan), scan)
    return {subject: _timeline(bids_dir, visits, tables) for subject, visits in people.items()}


def undated(people: dict[str, Timeline]) -> list[str]:
    """A note on those whose sessions are only in the order of their labels."""
    names = [name for name, line in people.items() if line.basis == LABELS and len(line.years) > 1]
    note = (
        f"The sessions of {some(names)} are taken in the order of their labels, which may not be "
        "that of time, and there is no yearly rate; give each its own acq_time or age in "
        "sessions.tsv or scans.tsv."
    )
    return [note] if names else []


def _timeline(bids_dir: Path, visits: dict[str, Named], tables: Covariates) -> Timeline:
    def in_scans_table(scan: Named, column: str) -> _Cell:
        return _scans_cell(bids_dir, scan, column)

    readers: dict[str, Callable[[str, str], float | None]] = {"acq_time": _date, "age": _age}
    for column, read in readers.items():
        times = {}
        for session, scan in visits.items() if len(visits) > 1 else ():
            cells = (look(scan, column) for look in (tables.session_cell, in_scans_table))
            known = (time for cell in cells if (time := read(*cell)) is not None)
            times[session] = next(known, None)
        if times and None not in times.values() and len(set(times.values())) == len(times):
            first = min(times.values())
            order = sorted(times, key=times.__getitem__)
            return Timeline({session: times[session] - first for session in order}, column)
    return Timeline(dict.fromkeys(sorted(visits, key=natural_order)), LABELS)


def _scans_cell(bids_dir: Path, scan: Named, column: str) -> _Cell:
    """From the scan's own row if it has one, or else from another of its session."""
    subject, session = scan.subject, session_of(scan)
    for table, folder in (
        (bids_dir / subject / session / f"{subject}_{session}_scans.tsv", ""),
        (bids_dir / subject / f"{subject}_scans.tsv", f"{session}/"),
    ):
        with suppress(RefusalError):
            rows = read_table(table) if os.path.lexists(table) else []
            rows = [row for row in rows if row.get("filename", "").startswith(folder)]
            rows = [row for row in rows if row.get(column, "n/a") not in ("", "n/a")]
            own = (r for r in rows if stem(Path(r.get("filename", ""))) == scan.name)
            if rows:
                sidecars = table.with_suffix(".json"), bids_dir / "scans.json"
                about = next((read_json(p) for p in sidecars if p.exists()), {}).get(column)
                unit = about.get("Units", "year") if isinstance(about, dict) else "year"
                return next(own, rows[0])[column], str(unit)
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
    is_number = re.fullmatch(r"\d{1,5}([.,]\d*)?", text.strip())
    return float(text.replace(",", ".")) * years if is_number and years else None
