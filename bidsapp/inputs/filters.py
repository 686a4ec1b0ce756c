"""Apply an entry of a filter file with PyBIDS, so that it means what it does to fMRIPrep."""

import tempfile
from pathlib import Path
from typing import Any

from bids.layout import BIDSLayout, BIDSLayoutIndexer, Query

from ..command.exit_codes import USAGE, Exit


def matching(
    images: set[Path], wanted: dict[str, Any], suffix: str, source: Path | None
) -> set[Path]:
    """Of paths from the dataset's root. `source` is the filter file."""
    # PyBIDS sees only empty files of these names. Given the root, it would visit every subject,
    # and take entities from the names of the folders above it.
    with tempfile.TemporaryDirectory(prefix="unshade_") as folder:
        view = Path(folder)
        for image in images:
            (view / image).parent.mkdir(parents=True, exist_ok=True)
            (view / image).touch()
        indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[])
        layout: Any = BIDSLayout(view, validate=False, indexer=indexer)
    query = _checked(wanted, suffix, list(layout.get_entities()), source)
    return {Path(name).relative_to(view) for name in layout.get(return_type="filename", **query)}


def _checked(
    wanted: dict[str, Any], suffix: str, known: list[str], source: Path | None
) -> dict[str, Any]:
    """One filter as a PyBIDS query."""
    query = {}
    for entity, value in wanted.items():
        values = value if isinstance(value, list) else [value]
        problem = None
        if entity not in known:
            problem = f"{entity!r} is not an entity; choose from {', '.join(sorted(known))}"
        elif entity == "suffix" and suffix not in values:
            problem = f"the suffix under {suffix.lower()} must be {suffix}; see --channels"
        elif not values or not all(_is_value(entity, one) for one in values):
            problem = f'{entity} cannot be {value!r}; give a label, null, "*" or a list of them'
        if problem:
            raise Exit(USAGE, f"{source}: {problem}.")
        special = {None: Query.NONE, "*": Query.ANY}
        prefix = {"subject": "sub-", "session": "ses-"}.get(entity, "")
        query[entity] = [special.get(one, str(one).removeprefix(prefix)) for one in values]
    return query


def _is_value(entity: str, value: Any) -> bool:
    if value in (None, "*"):
        return True
    return type(value) in (str, int) and (entity != "run" or str(value).isdecimal())
