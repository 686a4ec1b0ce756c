"""Write TSV files in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable

MISSING = "n/a"
Cell = str | float | None
NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# A spreadsheet may cut cells at commas or semicolons too, and runs what starts like a formula.
_FORMULA = re.compile(r"(^|[,;])(?=[\s\"]*[=+@-])(?!\s*[+-]?[0-9.]+\s*([,;]|$))")
_DISARMED = re.compile(r"(^|[,;])'(?=[\s\"]*[=+@-])")


def table_text(rows: Iterable[Iterable[Cell]]) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(cell, r) for r in rows)
    return text.getvalue()


def cell(value: Cell) -> str:
    """One line of text, in which an apostrophe disarms what a spreadsheet would take to run."""
    text = "" if value is None else re.sub(r"[\x00-\x1f\x85\u2028\u2029]+", " ", str(value)).strip()
    return text if NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text) or MISSING


def uncell(text: str) -> str:
    """The text as it was typed, without the apostrophes of `cell`."""
    return _DISARMED.sub(r"\1", text)
