"""Join participants.tsv and the sessions' tables to the scans."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...stages.errors import RefusalError
from ...stages.files.tables import MISSING, NUMBER
from ...stages.files.text_files import column_key, read_json, read_table
from .scans import Named, some, subject_folders, visible

Row = dict[str, str]
_THOUSANDS = re.compile(r"[1-9][0-9]?,[0-9]{3}")  # in days or weeks, 1,234 can be read in two ways
_OLDEST = 1e5  # in any unit


class Column(NamedTuple):
    """`table` is "participants" or "sessions"."""

    table: str
    name: str


class Covariates:
    """columns: each column's description, for the sidecar.

    faults: what could not be read. notes: those, and what could not be matched.
    """

    def __init__(self, bids_dir: Path, scans: Sequence[Named]) -> None:
        self.columns: dict[Column, dict[str, Any]] = {}
        self.faults: list[str] = []
        self.notes: list[str] = []
        self._values: dict[tuple[str, ...], dict[Column, str]] = defaultdict(dict)
        self._subjects = {path.name for path in subject_folders(bids_dir)}
        self._subjects |= {scan.subject for scan in scans}
        self._join_participants(bids_dir, scans)
        self._join_sessions(bids_dir, [scan for scan in scans if "ses" in scan.entities])
        self.notes[:0] = self.faults

    def of(self, scan: Named) -> list[str | None]:
        """A value for each column."""
        values = self._values[scan.subject,] | self._values[scan.subject, session_of(scan)]
        return [values.get(column) for column in self.columns]

    def session_cell(self, scan: Named, name: str) -> tuple[str, str]:
        """The text in a column of the sessions' tables, or "", and that column's unit."""
        for column, text in self._values.get((scan.subject, session_of(scan)), {}).items():
            if column_key(column.name) == column_key(name):
                return text, str(self.columns[column].get("Units", "year"))
        return "", ""

    @property
    def titles(self) -> list[str]:
        """The columns' names, with "sessions_" before one that participants.tsv has too."""
        return [
            f"sessions_{name}"
            if table == "sessions" and ("participants", name) in self.columns
            else name
            for table, name in self.columns
        ]

    def ages(self, scans: Sequence[Named]) -> tuple[list[float | None], str]:
        """Each scan's age and their unit. A session's age goes before its participant's."""
        units = {
            index: str(about.get("Units", "year")).removesuffix("s")
            for index, (column, about) in reversed(list(enumerate(self.columns.items())))
            if column_key(column.name) == "age"
        }
        unit = next(iter(units.values()), "")
        alike = [index for index in units if units[index] == unit]
        # BIDS has "89+" for the oldest.
        texts = ([(row[i] or "").removesuffix("+") for i in alike] for row in map(self.of, scans))
        given = ([age_in(text, unit) for text in row] for row in texts)
        return [next((age for age in ages if age is not None), None) for ages in given], unit

    def _join_participants(self, bids_dir: Path, scans: Sequence[Named]) -> None:
        path = bids_dir / "participants.tsv"
        if (rows := self._read(path, "participant_id")) is None:
            return
        for subject, row in self._matched(rows, "participant_id", self._subjects):
            self._add((subject,), row, "participants", path)
        self._describe("participants", path.with_suffix(".json"))
        if absent := sorted(
            {scan.subject for scan in scans if (scan.subject,) not in self._values}
        ):
            self.notes.append(f"{path.name} has no row for {', '.join(absent)}; add one for each.")

    def _join_sessions(self, bids_dir: Path, scans: Sequence[Named]) -> None:
        """From each subject's own table, and from one for all subjects in the dataset's root."""
        sessions, shared = defaultdict(set), defaultdict(list)
        for scan in scans:
            sessions[scan.subject].add(session_of(scan))
        root_table = bids_dir / "sessions.tsv"
        rows = self._read(root_table, "participant_id", "session_id") if scans else None
        for subject, row in self._matched(rows or [], "participant_id", self._subjects):
            shared[subject].append(row)
        for subject, ours in sessions.items():
            own_table = bids_dir / subject / f"{subject}_sessions.tsv"
            known = ours | {path.name for path in visible(bids_dir / subject)}
            own = self._read(own_table, "session_id")
            for path, rows in ((root_table, shared[subject]), (own_table, own or [])):
                for session, row in self._matched(rows, "session_id", known):
                    row.pop("participant_id", None)
                    self._add((subject, session), row, "sessions", path)
            self._describe("sessions", own_table.with_suffix(".json"))
        self._describe("sessions", root_table.with_suffix(".json"))

        names = [column.name for column in self.columns if column.table == "sessions"]
        pairs = ((subject, session) for subject, ours in sessions.items() for session in ours)
        if names and (absent := sorted("/".join(p) for p in pairs if p not in self._values)):
            self.notes.append(
                f"No sessions table has a row for {', '.join(absent)}; add one for each."
            )
        if both := [name for name in names if Column("participants", name) in self.columns]:
            self.notes.append(
                f"Both participants.tsv and the sessions' tables have {some(both)}; "
                f"the session's own value is in {some([f'sessions_{name}' for name in both])}."
            )

    def _read(self, path: Path, *keys: str) -> list[Row] | None:
        """The rows, in which the `keys` are spelt as BIDS does. None without a usable table."""
        if not os.path.lexists(path):
            return None
        try:
            return read_table(path, *keys, optional=["participant_id"])
        except RefusalError as error:
            self.faults.append(f"{error} It was left out.")
            return None

    def _matched(self, rows: list[Row], key: str, folders: set[str]) -> list[tuple[str, Row]]:
        """Each row, without its `key`, and the folder that it names.

        A label may differ from its folder's in prefix, case and padding, unless another row or
        folder is as near. A row that matches no folder keeps its label, and so joins no scan.
        """
        prefix = "sub-" if key == "participant_id" else "ses-"
        labels = [row.pop(key) for row in rows]
        labels = [label if label.startswith(prefix) else prefix + label for label in labels]
        near_labels, near_folders = defaultdict(set), defaultdict(set)
        for names, near in ((labels, near_labels), (folders, near_folders)):
            for name in names:
                near[_loosely(name, prefix)].add(name)
        matches = {
            min(names): min(near_folders[loose])
            for loose, names in near_labels.items()
            if len(names) == len(near_folders[loose]) == 1
        }
        return [(matches.get(label, label), row) for label, row in zip(labels, rows, strict=True)]

    def _add(self, key: tuple[str, ...], row: Row, table: str, path: Path) -> None:
        known, conflicts = self._values[key], []
        for name, value in row.items():
            column = Column(table, name)
            self.columns.setdefault(column, {"Description": f"From {table}.tsv"})
            if known.setdefault(column, value) != value:
                known[column] = MISSING
                conflicts.append(name)
        if conflicts:
            self.faults.append(
                f"{path.name}: the rows of {'/'.join(key)} disagree about {', '.join(conflicts)}, "
                "which is left as n/a; keep one row."
            )

    def _describe(self, table: str, sidecar: Path) -> None:
        try:
            descriptions = read_json(sidecar) if os.path.lexists(sidecar) else {}
        except RefusalError as error:
            self.faults.append(f"{error} It was left out.")
            return
        alike = {column_key(name): about for name, about in descriptions.items()}
        for column in self.columns:
            about = descriptions.get(column.name, alike.get(column_key(column.name)))
            if column.table == table and isinstance(about, dict):
                self.columns[column] |= about


def age_in(text: str, unit: str) -> float | None:
    """The number, with a decimal point or comma. A range, or any other text, gives none."""
    text = unicodedata.normalize("NFKC", text)
    if _THOUSANDS.fullmatch(text) and unit.casefold().startswith(("day", "week")):
        return None
    number = NUMBER.fullmatch(text.replace(",", "."))
    return age if number and 0 <= (age := float(number[0])) < _OLDEST else None


def session_of(scan: Named) -> str:
    return f"ses-{scan.entities.get('ses')}"


def _loosely(name: str, prefix: str) -> str:
    """A label without its prefixes, its case and the zeros that pad its numbers."""
    label = re.sub(rf"^({prefix[:3]}[-_]?)+", "", unicodedata.normalize("NFC", name).casefold())
    return re.sub(r"(?<!\d)0+(?=\d)", "", label)
