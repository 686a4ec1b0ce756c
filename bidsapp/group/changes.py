"""Join the tables that `--longitudinal` wrote for each person. Nothing else is pooled with them."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...interfaces.outputs.names import PersonDestination, group_change_files
from ...interfaces.outputs.records import Record, read_record
from ...interfaces.outputs.replacement import is_half_replaced
from ...interfaces.report.change.courses import Row
from ...stages.change.columns import CHANGES, LESIONS
from ...stages.errors import RefusalError
from ...stages.files.tables import table_text
from ...stages.files.text_files import read_table
from ..inputs.covariates import session_of
from ..inputs.scans import some
from ..inputs.timeline import Timeline
from ..state.provenance import sessions_changed
from .gathering import ScanMetrics, check_fetched
from .table import NAME_COLUMNS

_SAME_YEARS = 1 / 365
_AGAIN = "run the participant level with --longitudinal"


@dataclass
class Changes:
    """rows, lesions: by subject, for the steps between the group's sessions."""

    rows: dict[str, list[Row]] = field(default_factory=dict)
    lesions: dict[str, list[Row]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, scans: list[ScanMetrics], times: dict[str, Timeline]) -> "Changes":
        subjects: dict[str, list[ScanMetrics]] = defaultdict(list)
        for scan in scans:
            subjects[scan.subject].append(scan)
        found, problems, without = cls(), defaultdict(list), []
        for subject, timeline in times.items():
            first = subjects[subject][0].destination
            person = PersonDestination.of(first.root, subject, first.suffix)
            paths = [person.record, *map(person.change_file, ("changes", "lesions"))]
            check_fetched(paths, first.root)
            record = read_record(person.record)
            if not (record or person.failure.exists()):
                without += [subject] if len(timeline.years) > 1 else []
                continue
            try:
                if _is_current(person, record, subjects[subject], timeline):
                    found._add(subject, paths[1:], timeline)
                    if timeline.years.keys() - record["metadata"].keys():
                        problems["lacks some of the finished sessions"].append(subject)
                else:
                    problems["failed or is out of date, and is left out"].append(subject)
            except RefusalError:
                problems["cannot be read, and is left out"].append(subject)
        if without and (found.rows or problems):
            problems["was not measured, and is left out"] = without
        found.notes = [
            f"The change of {some(who)} {what}; {_AGAIN}." for what, who in problems.items()
        ]
        return found

    def _add(self, subject: str, paths: list[Path], timeline: Timeline) -> None:
        tables = list(map(_read, paths, (CHANGES, LESIONS)))
        for rows, joined in zip(tables, (self.rows, self.lesions), strict=True):
            ours = [
                r for r in rows if {r["from_session"], r["to_session"]} <= timeline.years.keys()
            ]
            if ours:
                joined[subject] = ours

    def files(self, root: Path, suffix: str) -> Iterator[tuple[Path, str]]:
        """Each table and its sidecar."""
        paths = iter(group_change_files(root, suffix))
        for people, columns in ((self.rows, CHANGES), (self.lesions, LESIONS)) if self.rows else ():
            sidecar = {"participant_id": NAME_COLUMNS["participant_id"], **columns}
            rows = ([who, *map(row.get, columns)] for who, own in people.items() for row in own)
            yield next(paths), table_text([sidecar, *rows])
            yield next(paths), json.dumps(sidecar, indent=2) + "\n"


def _read(path: Path, columns: dict[str, dict[str, str]]) -> list[Row]:
    numbers = [name for name, about in columns.items() if "Units" in about]
    numbers += [name for name in columns if name.endswith(("_value", "_count"))]
    if not (rows := read_table(path, *columns, numbers=numbers)):
        raise RefusalError.of(path, f"it has no rows; {_AGAIN}")
    return rows


def _is_current(
    person: PersonDestination, record: Record, scans: list[ScanMetrics], timeline: Timeline
) -> bool:
    if not record.get("finished") or is_half_replaced(person):
        return False
    stored = {label: about["years"] for label, about in record["metadata"].items()}
    return not (
        read_record(person.failure).get("changed")
        or any(scan.changed for scan in scans if session_of(scan) in stored)
        or sessions_changed(person.root, record)
        or (stored.keys() == timeline.years.keys() and not _same_times(stored, timeline))
    )


def _same_times(stored: dict[str, float | None], timeline: Timeline) -> bool:
    """Roughly, since the group may have taken its times from another run of a session."""
    if timeline.dropped:
        return True
    pairs = ((stored[label], years) for label, years in timeline.years.items())
    return all(a == b if a is None or b is None else abs(a - b) < _SAME_YEARS for a, b in pairs)
