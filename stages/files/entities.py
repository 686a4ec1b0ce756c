"""Take BIDS file names apart."""

import re
from pathlib import Path

_EXTENSION = re.compile(r"\.((nii|img|hdr)(\.gz)?|mg[hz]|json)$", re.IGNORECASE)
_INDICES = ("run", "echo", "chunk", "res")


def stem(path: Path) -> str:
    return _EXTENSION.sub("", path.name)


def suffix_of(path: Path) -> str:
    return stem(path).rpartition("_")[2]


def entities(path: Path | str, *, padded: bool = False) -> dict[str, str]:
    """The key-value pairs before a name's suffix. Unless `padded`, run-01 is read as run-1."""
    pairs = (part.partition("-")[::2] for part in Path(path).name.split("_")[:-1])
    return {k: v.lstrip("0") if k in _INDICES and not padded else v for k, v in pairs}
