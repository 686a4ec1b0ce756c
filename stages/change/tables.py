"""A person's change, as rows of text and numbers."""

from collections.abc import Iterator
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..files.tables import table_text
from ..files.text_files import read_table
from .columns import CHANGES, LESIONS
from .course import Course, Step

Row = dict[str, Any]
_LEAST_YEARS = 28 / 365.25  # over less, a yearly rate would only magnify the noise
RESCANS = Path(__file__).with_name("assets") / "rescans.tsv"


def change_rows(course: Course) -> list[Row]:
    """One for each step and measure, with the keys of `CHANGES`."""
    rows, values = [], _values(course.steps)
    for step in course.steps:
        for key, ratio in (step.ratios or {"parenchyma_ml": None}).items():
            percent = None if ratio is None else 100 * (ratio - 1)
            yearly = percent is not None and step.years and step.years >= _LEAST_YEARS
            start, end = (
                values.get((step.later.label, key), (None, None)) if ratio else (None, None)
            )
            row = {
                "measure": key,
                "percent": percent,
                "percent_per_year": percent / step.years if yearly else None,  # pyright: ignore
                "from_value": start,
                "to_value": end,
                "noise_percent": noise_limits().get(key),
                "drift_percent": step.drift and 100 * (step.drift - 1),
            }
            rows.append(_ordered(_common(step) | row, CHANGES))
    return rows


def lesion_rows(course: Course) -> list[Row]:
    """One for each step, with the keys of `LESIONS`."""
    rows = []
    for step in course.steps:
        found = {"channel": step.lesions.channel, **step.lesions.numbers} if step.lesions else {}
        rows.append(_ordered(_common(step) | found, LESIONS))
    return rows


def rows_text(rows: list[Row]) -> str:
    return table_text([rows[0], *(row.values() for row in rows)])


@cache
def noise_limits() -> dict[str, float]:
    """In %, the change that one rescan in twenty would exceed. The benchmarks write this table."""
    return {row["measure"]: float(row["limit"]) for row in read_table(RESCANS)}


def rescanned_people() -> int:
    return int(read_table(RESCANS)[0]["people"])


def _common(step: Step) -> Row:
    return {
        "from_session": step.earlier.label,
        "to_session": step.later.label,
        "years": step.years,
        "flags": ",".join(dict.fromkeys(flag.partition(":")[0] for flag in step.flags)) or None,
    }


def _ordered(row: Row, columns: dict[str, Any]) -> Row:
    values = {name: row.get(name) for name in columns}
    return {name: round(v, 4) + 0 if isinstance(v, float) else v for name, v in values.items()}


def _values(steps: list[Step]) -> dict[tuple[str, str], tuple[float, float]]:
    """Each measure before and after each step, by the later session and the key.

    The sessions' own results give the level, as their geometric mean, and the steps the course.
    """
    values, measured = {}, [step for step in steps if step.ratios]
    for key in dict.fromkeys(key for step in measured for key in step.ratios):
        for run in _unbroken(measured, key):
            course = np.cumsum([0, *np.log([step.ratios[key] or 1 for step in run])])
            own = np.log(
                [visit.metrics[key] for visit in (run[0].earlier, *(s.later for s in run))]
            )
            levels = np.exp(course + np.mean(own - course)).tolist()
            values |= {(s.later.label, key): (levels[i], levels[i + 1]) for i, s in enumerate(run)}
    return values


def _unbroken(steps: list[Step], key: str) -> Iterator[list[Step]]:
    for measured, run in groupby(steps, lambda step: bool(step.ratios.get(key))):
        if measured:
            yield list(run)
