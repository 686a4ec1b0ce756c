"""The file that holds one scan's section, from which pages are rebuilt without its images."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ...stages.errors import RefusalError

FORMAT = 1  # raise it when the pages can no longer draw older sections
Section = dict[str, Any]


def write_section(section: Section, path: Path) -> None:
    path.write_text(json.dumps({"format": FORMAT, **section}), encoding="utf-8")


def read_section(path: Path) -> Section:
    cure = "delete it and run this scan again"
    try:
        section = json.loads(Path(path).read_bytes())
    except (OSError, ValueError):
        raise RefusalError.of(path, f"this part of the report cannot be read; {cure}") from None
    if not isinstance(section, dict) or section.get("format") != FORMAT:
        raise RefusalError.of(path, f"another version of unshade drew it; {cure}")
    return section


def fingerprint(metrics: dict[str, Any]) -> str:
    """Tells a scan's results from its earlier ones. The letter keeps it text in a spreadsheet."""
    return "r" + hashlib.sha256(json.dumps(metrics, sort_keys=True).encode()).hexdigest()[:8]
