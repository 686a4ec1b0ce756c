"""Lay out the rows of a table of change, for a subject's page and for the group's."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, takewhile
from operator import mul

from ..charts import Axis, Chart, Line
from ..glossary import MEASURED, METRICS

Row = dict[str, str]
HEADLINES = ("parenchyma_ml", "ventricles_ml", "hippocampus_ml", "thickness_mm")
SHOWN = tuple(dict.fromkeys([*HEADLINES, *(each.total for each in MEASURED.values())]))


def value(row: Row | None, column: str) -> float | None:
    text = row[column] if row else "n/a"
    return None if text == "n/a" else float(text)


def by_step(rows: Sequence[Row]) -> dict[tuple[str, str], dict[str, Row]]:
    """One person's rows, by their two sessions and their measure."""
    steps: dict[tuple[str, str], dict[str, Row]] = defaultdict(dict)
    for row in rows:
        steps[row["from_session"], row["to_session"]][row["measure"]] = row
    return steps


def course_charts(people: Sequence[Sequence[Row]], measures: Sequence[str]) -> list[Chart]:
    """A line for each person. Those without times get charts of their own, by session."""
    charts = []
    for dated, across in ((True, "Years since the first session"), (False, "Session, in order")):
        for measure in measures:
            lines = [line for rows in people if (line := _course(rows, measure, dated))]
            if lines:
                x = Axis.over(across, [x for line in lines for x in line.x], least_step=not dated)
                y = Axis.over("Change (%)", [-0.5, 0.5, *(y for line in lines for y in line.y)])
                charts.append(Chart(METRICS[measure].title, x, y, lines))
    return charts


def _course(rows: Sequence[Row], measure: str, dated: bool) -> Line | None:
    """Up to the first step that lacks this measure."""
    steps = [step.get(measure) for step in by_step(rows).values() if len(step) > 1]
    known = list(takewhile(lambda row: value(row, "percent") is not None, steps))
    if not known or (value(known[0], "years") is not None) != dated:
        return None
    gaps = [(value(row, "years") or 0) if dated else 1 for row in known]
    ratios = (1 + (value(row, "percent") or 0) / 100 for row in known)
    levels = [100 * (level - 1) for level in accumulate(ratios, mul, initial=1.0)]
    style = "course flagged" if any(row and row["flags"] != "n/a" for row in known) else "course"
    return Line(style, list(accumulate(gaps, initial=0 if dated else 1)), levels)
