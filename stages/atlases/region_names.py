"""Read the table that names an atlas's regions, and recognise names that are known to be wrong."""

import re
from collections.abc import Iterable
from pathlib import Path

from ..errors import RefusalError
from ..files.text_files import read_table

# Every table of Schaefer et al. had such a name before their correction, and none has since.
_OLD_SCHAEFER = re.compile(r"Networks_[LR]H_DefaultA?_PCC_")
_BACKGROUND = re.compile("background|unknown|none|n/a|^$", re.IGNORECASE)


def read_names(path: Path) -> dict[int, str]:
    """By label, in the table's order, without the background's."""
    return {label: name for label, name in _with_background(path).items() if label}


def counts_from_zero(path: Path) -> bool:
    """Whether the table gives a region the background's label."""
    return not _BACKGROUND.search(_with_background(path).get(0, ""))


def doubt_about(names: Iterable[str]) -> str | None:
    """What a reader of these names must be told."""
    if any(map(_OLD_SCHAEFER.search, names)):
        return (
            "These are the names of Schaefer 2018 from before its authors' correction of "
            "September 2019, and many put a parcel in the wrong place. Give the corrected image "
            "and table, from nilearn's fetch_atlas_schaefer_2018, as an atlas of your own; "
            "docs/morphometry.md shows how."
        )
    return None


def _with_background(path: Path) -> dict[int, str]:
    if not (rows := read_table(path, "index", "name")):
        raise RefusalError.of(path, "it needs the columns index and name, and a row for each label")
    names: dict[int, str] = {}
    for row in rows:
        if not (index := re.fullmatch(r"([0-9]{1,9})(\.0*)?", row["index"])):
            raise RefusalError.of(path, f"its index {row['index']!r} is not an integer; mend it")
        if (label := int(index[1])) in names:
            raise RefusalError.of(path, f"it has two rows for label {label}; keep one")
        if label and not row["name"]:
            raise RefusalError.of(path, f"its label {label} has no name; give it one")
        names[label] = row["name"]
    return names
