"""Recognise a file whose content git-annex, and so DataLad, has dropped or never fetched."""

import re
from pathlib import Path

from ..errors import RefusalError

# A locked file is a link to this path, and an unlocked one without content holds it as text.
_OBJECT = re.compile(r"(?:.*\.git)?/annex/objects/(?:.*/)?([^/\s]+)\s*")
_LONGEST_POINTER = 1024  # bytes


def annex_key(path: Path) -> str | None:
    """The name that git-annex gives the content of a link or a pointer file."""
    try:
        if path.is_symlink() and (match := _OBJECT.fullmatch(str(path.readlink()))):
            return match[1]
        if path.is_file() and path.stat().st_size <= _LONGEST_POINTER:
            match = _OBJECT.fullmatch(path.read_bytes().decode(errors="replace"))
            return match and match[1]
    except OSError:  # whoever reads the file will say why
        pass
    return None


def is_dropped(path: Path) -> bool:
    """Whether the file is a link to nothing, or a pointer in place of its content."""
    if not path.exists():
        return path.is_symlink()
    return annex_key(path.resolve() if path.is_symlink() else path) is not None


def check_fetched(path: Path) -> None:
    if is_dropped(path):
        what = "a git-annex pointer without its content" if path.exists() else "a link to nothing"
        raise RefusalError.of(path, f"it is {what}; fetch it with `datalad get`")
