"""The record that lists a scan's files and says what they were made from."""

import json
from pathlib import Path
from typing import Any

from ...stages.files.atomic import write_atomically

FORMAT = 1  # later releases must still find `files` in records of this format
Record = dict[str, Any]


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_record(path: Path) -> Record:
    """A stored record, or an empty one if it is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def averaged_runs(record: Record) -> list[Path]:
    """The images of which a scan is the average, if it is one."""
    inputs = {role: Path(about["path"]) for role, about in record.get("inputs", {}).items()}
    runs = [path for role, path in inputs.items() if role.startswith("run")]
    return runs and [inputs["channel0"], *runs]


def recorded_files(root: Path, record: Record) -> list[Path]:
    """A record's files. Whatever it says, none is outside the output folder."""
    names = [Path(name) for name in record.get("files", [])]
    return [root / name for name in names if not name.is_absolute() and ".." not in name.parts]
