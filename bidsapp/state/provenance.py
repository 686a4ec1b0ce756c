"""What a scan's results were made from, and whether they are still up to date."""

import hashlib
import json
import os
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ... import __version__  # pyright: ignore[reportMissingImports]
from ...interfaces.outputs.records import FORMAT, Record, read_record, recorded_files
from ...stages.atlases.parcellations import ParcellationFiles
from ...stages.files.annex import annex_key, is_dropped
from ...stages.settings import DEFAULTS, Settings
from ..inputs.scans import Scan

# Why results are out of date. The codes are stored, and appear in the group's table.
CHANGES = {
    "input": "its input has changed",
    "options": "they were made with other options",
    "version": "they were made by another version of unshade",
    "files": "some of their files are missing",
    "edit": "one of their files was edited in place, and the others do not follow it",
}
_KEY = re.compile(r"(?P<backend>\w+)(-s(?P<size>\d+))?.*?--(?P<digest>[^.]*)")


def provenance_of(scan: Scan, settings: Settings) -> Record:
    inputs = {
        role: {"path": str(path), "stamp": _stamp(path), "sha256": _digest(path)}
        for role, path in scan.inputs.items()
    }
    return {
        "version": __version__,
        "source": scan.source,
        "sources": list(scan.uris.values()),
        "settings": options_of(settings),
        "metadata": scan.metadata,
        "inputs": inputs,
    }


def stored_options(record: Record) -> dict[str, Any]:
    """A record's settings. One that its release did not have counts as the default."""
    return options_of(DEFAULTS) | record.get("settings", {})


def finished_record(scan: Scan, settings: Settings) -> Record | None:
    """The scan's record, if running it again would give the files that are there."""
    record = read_record(scan.destination.record)
    if scan.refusal or not record.get("finished") or changes(scan, settings, record):
        return None
    return record


def changes(scan: Scan, settings: Settings, record: Record) -> list[str]:
    """The codes of `CHANGES` that hold for a finished record. Dropped content is no change."""
    if scan.refusal:  # then it is not known which files the scan would have
        same_input = not input_changed(record, scan.dataset)
    else:
        stored = record.get("inputs", {})
        same_input = (
            (record.get("source"), record.get("sources")) == (scan.source, [*scan.uris.values()])
            and scan.agrees_with(record.get("metadata"))
            and stored.keys() == scan.inputs.keys()
            and all(_unchanged(path, stored[role]) for role, path in scan.inputs.items())
        )
    same = {
        "input": same_input,
        "options": stored_options(record) == options_of(settings),
        "version": (record.get("version"), record.get("format")) == (__version__, FORMAT),
        "files": all(map(os.path.lexists, recorded_files(scan.destination.root, record))),
    }
    return [code for code in CHANGES if not same.get(code, True)]


def input_changed(record: Record, dataset: Path) -> bool:
    """Whether a recorded input is still in the dataset, which may have moved, and differs."""
    inputs = record.get("inputs", {})
    if "channel0" not in inputs:
        return False
    old_dataset = Path(inputs["channel0"]["path"].removesuffix(record["source"]))
    for stored in inputs.values():
        if (path := Path(stored["path"])).is_relative_to(old_dataset):
            path = dataset / path.relative_to(old_dataset)
        if os.path.lexists(path) and not _unchanged(path, stored):
            return True
    return False


def sessions_changed(root: Path, record: Record) -> bool:
    """Whether any of the sessions' results differs from that which a person's were made from."""
    return not all(_unchanged(root / name, was) for name, was in record.get("inputs", {}).items())


def describe_earlier(changed: list[str]) -> str:
    """What is said of the results that remain after a run that did not replace them."""
    if not changed:
        return "Its earlier results are kept, and still match its input and options."
    reasons = ", and ".join(CHANGES.get(code, code) for code in changed)
    return f"Its earlier results are kept, but are out of date: {reasons}."


def other_owner(scan: Scan) -> Path | None:
    """Another image whose results have this scan's names, as in two datasets with equal labels."""
    stored = read_record(scan.destination.record).get("inputs", {}).get("channel0")
    if not stored:
        return None
    theirs, ours = Path(stored["path"]), scan.images[0]
    # Within one dataset, another first channel is a changed option.
    same_dataset = scan.destination.subject and theirs.parent.resolve() == ours.parent.resolve()
    if same_dataset or not os.path.lexists(theirs):  # which is also so if we may not see it
        return None
    return theirs if _unchanged(theirs, stored) and not _unchanged(ours, stored) else None


def options_of(settings: Settings) -> dict[str, Any]:
    options = asdict(settings)
    del options["omp_nthreads"], options["memory_gb"]  # they change no result
    options["atlases"] = _atlas_versions(settings.atlases)
    return json.loads(json.dumps(options))  # with lists for tuples, as when read back


def _atlas_versions(atlases: tuple[str, ...]) -> dict[str, list[str]]:
    """By content, so that an edited atlas counts as new, and a moved one does not."""
    located = map(ParcellationFiles.locate, atlases)
    return {files.name: [files.template, files.checksum] for files in located}


def _unchanged(path: Path, stored: dict[str, Any]) -> bool:
    """A file that was only touched or copied is unchanged; one with its old stamp is not read."""
    try:
        if is_dropped(path):
            return _could_name(annex_key(path), stored)
        return _stamp(path) == stored["stamp"] or _digest(path) == stored["sha256"]
    except OSError:
        return False


def _could_name(key: str | None, stored: dict[str, Any]) -> bool:
    """Whether a git-annex key agrees with all that was recorded of a file."""
    if not key or key == stored["stamp"] or not (parts := _KEY.match(key)):
        return True
    if parts["backend"] in ("SHA256", "SHA256E"):
        return parts["digest"] == stored["sha256"]
    if _KEY.match(stored["stamp"]):
        return False
    return parts["size"] in (None, stored["stamp"].split()[0])


def _stamp(path: Path) -> str:
    if key := annex_key(path):
        return key
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
