"""The rows of a scan's table of structures."""

from typing import NamedTuple

from ...algorithms.anatomy.labels import STRUCTURES, codes_of
from .glossary import MEASURED, Structure
from .stored import Section


class Row(NamedTuple):
    """Volumes are in mL, and the rest in %. `gaps` says why a volume is None.

    codes: those of its labels, each one's left before its right.
    """

    structure: Structure
    sides: list[float | None]
    total: float | None
    asymmetry: float | None
    share: float | None
    gaps: str
    codes: list[int]


def structure_rows(scan: Section) -> list[Row]:
    """None at all for a section that holds no structures."""
    metrics, reasons = scan["results"][0]["metrics"], scan.get("unmeasured", {})
    rows = []
    for name, structure in MEASURED.items():
        if structure.total not in metrics:
            continue
        sides, total = [metrics.get(key) for key in structure.sides], metrics[structure.total]
        named = zip(("left", "right"), structure.sides, strict=False)
        gaps = "; ".join(f"{side}: {reasons[key]}" for side, key in named if key in reasons)
        share = percent(total, metrics.get("icv_ml"))
        gaps = gaps or reasons.get(structure.total, "")
        codes = codes_of(*STRUCTURES[name])
        rows.append(Row(structure, sides, total, _asymmetry(*sides), share, gaps, codes))
    return rows


def percent(part: float | None, whole: float | None) -> float | None:
    return 100 * part / whole if part is not None and whole else None


def _asymmetry(left: float | None = None, right: float | None = None) -> float | None:
    return None if left is None or right is None else percent(left - right, (left + right) / 2)
