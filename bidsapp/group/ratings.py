"""Read `ratings.tsv`, in which people say which scans passed their review. It is never written."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ...interfaces.outputs.names import RATINGS
from ...stages.files.entities import stem
from ...stages.files.tables import MISSING, uncell
from ...stages.files.text_files import read_table
from ..inputs.scans import some
from .gathering import ScanMetrics

LEVELS = {
    "pass": "Fit for use",
    "doubt": "In doubt, but counted in the group",
    "fail": "Left out of the group's means, plots and outlier limits",
}
_EARLIER = "earlier"  # the fingerprint of results that are gone
Row = dict[str, str]


@dataclass
class Ratings:
    """rows: by scan, with every column of the file, so that a page can save them all again.
    saved: when the file was last changed, in seconds since 1970.
    """

    rows: dict[str, Row] = field(default_factory=dict)
    saved: float = 0
    notes: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, output_dir: Path) -> "Ratings":
        """Empty if there is no file. One that cannot be read is refused."""
        path, found = output_dir / RATINGS, cls()
        found.notes += _misnamed(path)
        if not (path.exists() or path.is_symlink()):
            return found
        rows = read_table(path, "bids_name", "rating", optional=("note", "results"))
        if not rows:  # as a failed export leaves it
            found.notes.append(f"{RATINGS} has no rows, so no scan is rated.")
        found.saved, disputed = path.stat().st_mtime, {}
        for row in map(_tidied, rows):
            name = row["bids_name"]
            if earlier := found.rows.get(name):
                if len({earlier["rating"], row["rating"]} - {""}) > 1:
                    disputed[name] = True
                row = _joined(earlier, row)
            found.rows[name] = row
        if disputed:
            found.notes.append(
                f"{RATINGS} gives {some([*disputed])} more than one rating, and the worst counts; "
                "keep one row for each scan."
            )
        odd = {n: r["rating"] for n, r in found.rows.items() if r["rating"] not in ("", *LEVELS)}
        if odd:
            listed = some([f"{name} as {rating[:40]!r}" for name, rating in odd.items()])
            found.notes.append(
                f"{RATINGS} rates {listed}, which counts as no rating; write pass, doubt or fail."
            )
        return found

    def of(self, name: str) -> tuple[str | None, str | None]:
        """A scan's rating and note."""
        row = self.rows.get(name, {})
        return row["rating"] if row.get("rating") in LEVELS else None, row.get("note") or None

    @cached_property
    def failed(self) -> set[str]:
        return {name for name, row in self.rows.items() if row["rating"] == "fail"}

    def unknown(self, known: Collection[str]) -> Iterator[str]:
        if names := [name or "a row without a name" for name in self.rows if name not in known]:
            yield (
                f"{RATINGS} rates {some(names)}, but there is no such scan; "
                "write each name as in the column bids_name of the group's table."
            )

    def outdated(self, scans: list[ScanMetrics]) -> Iterator[str]:
        rated = (scan for scan in scans if self.of(scan.name)[0])
        if names := [scan.name for scan in rated if self._results(scan) != scan.fingerprint]:
            yield (
                f"The rating of {some(names)} is older than the results, and still counts; "
                "look again, and rate again on the group's page."
            )

    def stamped(self, scans: list[ScanMetrics]) -> list[Row]:
        """All rows. Those of these scans say which results were rated."""
        results = {s.name: {"results": self._results(s)} for s in scans if s.name in self.rows}
        return [row | results.get(name, {}) for name, row in self.rows.items()]

    def _results(self, scan: ScanMetrics) -> str:
        """The pages note the fingerprint of what was rated. Without it, the files' times tell."""
        if noted := self.rows[scan.name].get("results"):
            return noted
        made = scan.destination.output("metrics").stat().st_mtime
        return scan.fingerprint if made <= self.saved else _EARLIER


def _misnamed(path: Path) -> Iterator[str]:
    """Browsers and spreadsheets like to save under names such as "ratings (1).tsv"."""
    others = (p for p in path.parent.glob("[Rr]atings*") if p.suffix != ".json")
    if names := sorted(p.name for p in others if p != path and p.is_file()):
        yield (
            f"Ratings are read only from {RATINGS}, and not from {some(names)}; "
            "load that on the group's page and save it, or move it away."
        )


def _tidied(row: Row) -> Row:
    row = {"note": ""} | {key: "" if text == MISSING else uncell(text) for key, text in row.items()}
    name, rating = row["bids_name"], row["rating"]
    return row | {
        "bids_name": stem(Path(name)) if name.endswith((".nii", ".nii.gz")) else name,
        "rating": rating.lower() if rating.lower() in LEVELS else rating,
    }


def _joined(*rows: Row) -> Row:
    """The worst of a scan's rows, with the notes of all."""
    ranks = {"": -1} | {level: rank for rank, level in enumerate(LEVELS, 1)}
    worst = max(rows, key=lambda row: ranks.get(row["rating"], 0))
    return worst | {"note": "; ".join(dict.fromkeys(row["note"] for row in rows if row["note"]))}
