"""Join the scans' tables of the cortex into one, with a row for each scan."""

import json
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...algorithms.cortex.parcels import HEMISPHERES, LOBE_PARCELS, NAMES
from ...interfaces.outputs.names import OUTPUTS, group_cortex_file
from ...stages.errors import RefusalError
from ...stages.files.tables import MISSING, table_text
from ...stages.files.text_files import read_table
from .gathering import ScanMetrics
from .table import NAME_COLUMNS

_log = logging.getLogger("unshade")
_COLUMNS = {
    f"{region}_{measure}": (region, measure)
    for measure in ("thickness_mm", "volume_ml", "area_mm2")
    for region in (*NAMES, *LOBE_PARCELS)
}
_Row = dict[str, float | None]


@dataclass(frozen=True)
class GroupCortex:
    """`rows` has each scan's values by column, and is empty for a scan without a table."""

    scans: list[ScanMetrics]
    rows: list[_Row]

    @classmethod
    def of(cls, scans: list[ScanMetrics]) -> "GroupCortex":
        rows = [_read(scan.destination.output("cortex_table")) for scan in scans]
        if any(rows) and (missing := rows.count({})):
            _log.warning(
                "%d of %d scans have no table of the cortex, and are n/a in the group's; "
                "run them again, without --no-cortex.",
                *(missing, len(scans)),
            )
        return cls(scans, rows)

    def files(self, root: Path, suffix: str) -> Iterator[tuple[Path, str]]:
        """The name and text of the table and of its sidecar, if any scan has parcels."""
        if not any(self.rows):
            return
        about, columns = OUTPUTS["cortex_table"].sidecar, dict(NAME_COLUMNS)
        for name, (region, measure) in _COLUMNS.items():
            described = f"{about[measure]['Description']}: {region}"
            columns[name] = about[measure] | {"Description": described}
        pairs = zip(self.scans, self.rows, strict=True)
        rows = ((scan.name, scan.subject, *map(row.get, _COLUMNS)) for scan, row in pairs)
        table = group_cortex_file(root, suffix)
        yield table, table_text([columns, *rows])
        yield table.with_suffix(".json"), json.dumps(columns, indent=2, ensure_ascii=False) + "\n"

    def lobe_thickness(self, lobe: str) -> list[float | None]:
        """Each scan's mean over the area of both sides."""

        def mean(row: _Row) -> float | None:
            total = area = 0.0
            for side in HEMISPHERES:
                mm, mm2 = (row.get(f"lobe-{side}-{lobe}_{m}") for m in ("thickness_mm", "area_mm2"))
                if not (mm and mm2):
                    return None
                total, area = total + mm * mm2, area + mm2
            return total / area

        return list(map(mean, self.rows))


def _read(path: Path) -> _Row:
    if not path.exists():
        return {}
    measures = {measure for _, measure in _COLUMNS.values()}
    try:
        regions = {row["name"]: row for row in read_table(path, "name", optional=measures)}
        return {name: _number(regions[region][m]) for name, (region, m) in _COLUMNS.items()}
    except (RefusalError, KeyError, ValueError):
        _log.warning("%s does not hold unshade's parcels, and was left out; run it again.", path)
        return {}


def _number(text: str) -> float | None:
    if text in ("", MISSING):
        return None
    if not 0 <= (value := float(text)) < math.inf:
        raise ValueError(text)
    return value
