"""Notice the outputs that were edited in place, and keep a copy of each before it is replaced."""

import filecmp
import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from isal import isal_zlib

from ...stages.files.annex import is_dropped
from ...stages.files.atomic import write_atomically
from .names import group_change_files, group_record
from .records import Record, read_record, recorded_files

_GZIP = b"\x1f\x8b"
# How our own images start. NiBabel, ITK and FreeSurfer each write another level or system there.
_OUR_GZIP = _GZIP + b"\x08\0\0\0\0\0\0\xff"
_TRAILER_BYTES = 8
_LARGE_BYTES = 2**16


def checksum(path: Path) -> str:
    """The size and the CRC-32. A gzip file ends in that of its content, and so need not be read."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if file.read(len(_GZIP)) == _GZIP and size > _TRAILER_BYTES:
            file.seek(-_TRAILER_BYTES, os.SEEK_END)
            return f"{size} {file.read().hex()}"
        file.seek(0)
        return f"{size} {isal_zlib.crc32(file.read()):08x}"


def edited_files(root: Path, record: Record, *, quick: bool = True) -> list[Path]:
    """The record's files that differ from what was written. One that is gone does not.

    quick: judge a large file that is not gzip, such as a transform, by its size alone.
    """
    if "checksums" not in record:  # earlier releases stored none
        return [path for path in recorded_files(root, record) if _is_foreign_gzip(path)]
    names = [
        name for name, sum_ in record["checksums"].items() if _differs(root / name, sum_, quick)
    ]
    return recorded_files(root, {"files": names})


def edited_group_files(root: Path, suffix: str) -> list[Path]:
    """With any table of the user's under a name that earlier releases had left free."""
    record = read_record(group_record(root, suffix))
    theirs = set(group_change_files(root, suffix)) - set(recorded_files(root, record))
    return [*edited_files(root, record, quick=False), *filter(Path.is_file, sorted(theirs))]


def _differs(path: Path, stored: str, quick: bool) -> bool:
    try:
        size = int(stored.split()[0])
        if quick and size > _LARGE_BYTES and path.suffix != ".gz" and path.stat().st_size == size:
            return False
        return checksum(path) != stored and not is_dropped(path)
    except OSError:
        return False


def _is_foreign_gzip(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return (start := file.read(len(_OUR_GZIP))).startswith(_GZIP) and start != _OUR_GZIP
    return False


def folder_for_copy(path: Path, root: Path) -> Path:
    """It is laid out as a dataset for `--derivatives`. No copy takes the place of another."""
    for number in count(1):
        folder = root / "sourcedata" / f"edits-{number}"
        copy = folder / path.relative_to(root)
        if not os.path.lexists(copy) or (copy.exists() and filecmp.cmp(copy, path, shallow=False)):
            return folder
    raise AssertionError


def keep_copies(paths: Iterable[Path], root: Path) -> None:
    for path in paths:
        with suppress(FileNotFoundError):  # another job has kept and removed a file of the group's
            copy = folder_for_copy(path, root) / path.relative_to(root)
            if not copy.exists():
                write_atomically(copy, path.read_bytes())
