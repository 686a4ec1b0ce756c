"""Join the scans' regional volumes into one table for each atlas, with a row for each scan."""

import json
import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from ...interfaces.outputs.names import REGIONS, group_regions_file
from ...stages.atlases.region_names import doubt_about
from ...stages.errors import RefusalError
from ...stages.files.tables import cell, table_text
from ...stages.files.text_files import read_json, read_table
from .gathering import ScanMetrics
from .table import NAME_COLUMNS

_log = logging.getLogger("unshade")
_TISSUES = {"gm_ml": "Grey matter", "wm_ml": "White matter"}
_Rows = list[dict[str, str]]


def region_files(root: Path, suffix: str, scans: list[ScanMetrics]) -> Iterator[tuple[Path, str]]:
    """The name and text of each atlas's table and of its sidecar."""
    atlases: dict[str, dict[str, Path]] = defaultdict(dict)
    for scan in scans:
        for atlas, path in scan.destination.atlases().items():
            atlases[atlas][scan.name] = path
    for atlas, paths in sorted(atlases.items()):
        regions, volumes = _comparable(paths)
        if missing := len(scans) - len(volumes):
            _log.warning(
                "%d of %d scans have no volumes for %s and are n/a in its table; "
                "run them with the same --atlases.",
                *(missing, len(scans), atlas),
            )
        columns = NAME_COLUMNS | _columns(regions)
        blank = "\t".join([cell(None)] * (len(columns) - len(NAME_COLUMNS)))
        names = (table_text([(s.name, s.subject)]).rstrip("\n") for s in scans)
        rows = (f"{n}\t{volumes.get(s.name, blank)}\n" for n, s in zip(names, scans, strict=True))
        table = group_regions_file(root, suffix, atlas)
        yield table, table_text([columns]) + "".join(rows)
        sidecar: dict[str, object] = dict(columns)
        if doubt := doubt_about(region["name"] for region in regions):
            _log.warning("%s: %s", table.name, doubt)
            sidecar["Warning"] = doubt
        yield table.with_suffix(".json"), json.dumps(sidecar, indent=2, ensure_ascii=False) + "\n"


def _comparable(paths: dict[str, Path]) -> tuple[_Rows, dict[str, str]]:
    """The regions of the version of an atlas that most scans have, and those scans' cells."""
    regions: dict[str, _Rows] = {}
    found: dict[str, tuple[str, str]] = {}
    for name, path in paths.items():
        try:
            rows, version = _read(path)
            if _labels(regions.setdefault(version, rows)) != _labels(rows):
                raise RefusalError.of(path, "its regions are not those of the others; run it again")
        except RefusalError as error:
            _log.warning("%s It was left out.", error)
        else:
            cells = (row[tissue] for tissue in _TISSUES for row in rows)
            found[name] = version, table_text([cells]).rstrip("\n")
    counts = Counter(version for version, _ in found.values())
    usual = max(counts, key=counts.__getitem__, default="")
    for name in (name for name, (version, _) in found.items() if version != usual):
        _log.warning(
            "%s is of another version of its atlas, or differs in --fill-cortex, and was left out.",
            paths[name].name,
        )
    return regions.get(usual, []), {n: cells for n, (v, cells) in found.items() if v == usual}


def _read(path: Path) -> tuple[_Rows, str]:
    rows = read_table(path, *REGIONS.sidecar, numbers=["index", *_TISSUES])
    sidecar = read_json(path.with_suffix(".json"))
    if not rows:
        raise RefusalError.of(path, "it does not hold unshade's volumes; run this scan again")
    filled = bool(sidecar.get("CortexFilled"))
    return rows, f"{sidecar.get('AtlasSpace')} {sidecar.get('AtlasChecksum')} {filled}"


def _labels(rows: _Rows) -> list[str]:
    return [row["index"] for row in rows]


def _columns(regions: _Rows) -> dict[str, dict[str, str]]:
    """Regions are known by name. If two share one, all get their index too."""
    names = [region["name"] for region in regions]
    if len(set(names)) < len(names):
        names = [f"{region['name']}_{region['index']}" for region in regions]
    return {
        cell(f"{name}_{tissue}"): {
            "Description": f"{title} in {region['name']}, label {region['index']}",
            "Units": "mL",
        }
        for tissue, title in _TISSUES.items()
        for name, region in zip(names, regions, strict=True)
    }
