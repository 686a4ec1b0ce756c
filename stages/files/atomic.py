"""Write files so that a final name never shows a half-written one."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def open_atomically(path: Path) -> Iterator[BinaryIO]:
    """A hidden file beside `path`, which takes that name once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Not mkstemp, whose files ignore the umask and so could not be shared with a group.
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())  # network file systems report a full disk only now
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write bytes, or text as UTF-8, creating the folder if need be."""
    with open_atomically(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


def remove_partials(path: Path) -> None:
    """Remove what killed writers of `path` have left. Nobody may be writing it now."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        partial.unlink(missing_ok=True)
