"""Replace a scan's files only when all of the new ones are complete.

Each new file is first staged: written under a hidden name beside its final one. The staged record
lists them from the start, and is marked as finished after the last. Until then a failure or a kill
costs only staged files. From then on only renames are left, which any later run can complete.
"""

import os
from contextlib import suppress
from pathlib import Path

from ...stages.errors import RefusalError
from ...stages.files.atomic import remove_partials
from .edited import checksum, edited_files, edited_group_files, keep_copies
from .names import (
    Destination,
    group_change_files,
    group_files,
    group_record,
    stored_group_regions,
)
from .records import FORMAT, Record, read_record, recorded_files, write_json


def staged(path: Path) -> Path:
    return path.with_name(f".{path.name}.new")


def begin_replacement(destination: Destination, record: Record) -> None:
    """List the files that will be staged. None may take the place of a file of the user's."""
    if (earlier := read_record(destination.record)).get("finished"):
        ours = recorded_files(destination.root, earlier)
        for path in recorded_files(destination.root, record):
            if path not in ours and os.path.lexists(path):
                cause = "unshade did not write it, and an output would replace it; move it"
                raise RefusalError.of(path, cause)
    write_json(staged(destination.record), {"format": FORMAT, "finished": False, **record})


def commit_replacement(destination: Destination, record: Record) -> None:
    """Give the staged files their names."""
    root = destination.root
    # This raises if another run has removed one. A page is rebuilt whenever it is out of date.
    sums = {path: checksum(staged(path)) for path in recorded_files(root, record)}
    sums.pop(destination.page, None)
    record = record | {"checksums": {p.relative_to(root).as_posix(): s for p, s in sums.items()}}
    write_json(staged(destination.record), {"format": FORMAT, "finished": True, **record})
    settle_replacement(destination)


def is_half_replaced(destination: Destination) -> bool:
    """Whether a run was killed between the renames, so that old and new files may be mixed."""
    return bool(read_record(staged(destination.record)).get("finished"))


def settle_replacement(destination: Destination) -> None:
    """Complete a replacement whose files are all staged, or else remove what it has staged."""
    root, record = destination.root, destination.record
    old, new = read_record(record), read_record(staged(record))
    old_files, new_files = recorded_files(root, old), recorded_files(root, new)
    if not new.get("finished"):
        _remove(*map(staged, (*new_files, record)))
        if old.get("finished") is False:  # 0.1.0 wrote in place, so these are no results
            _remove(*old_files, record)
        return
    renamed = {path for path in new_files if not staged(path).exists()}  # before a kill
    keep_copies(set(edited_files(root, old, quick=False)) - renamed, root)
    if destination.subject and old.get("finished"):
        for suffix in {destination.suffix, old["settings"]["channels"][0]}:
            _remove_group_files(root, suffix)
    for path in new_files:
        with suppress(FileNotFoundError):  # it was renamed before a kill
            staged(path).replace(path)
    _remove(*(set(old_files) - set(new_files)), destination.failure)
    staged(record).replace(record)


def _remove_group_files(root: Path, suffix: str) -> None:
    record = read_record(path := group_record(root, suffix))
    keep_copies(edited_group_files(root, suffix), root)
    _remove(*group_files(root, suffix), *stored_group_regions(root, suffix))
    _remove(*group_change_files(root, suffix), *recorded_files(root, record), path)


def _remove(*paths: Path) -> None:
    for path in paths:
        remove_partials(path)
        path.unlink(missing_ok=True)
