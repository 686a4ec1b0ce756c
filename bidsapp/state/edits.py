"""Say what becomes of the outputs that were edited in place, and how to use them."""

import filecmp
from collections.abc import Iterator
from pathlib import Path

from ...interfaces.outputs.edited import edited_files, edited_group_files, folder_for_copy
from ...interfaces.outputs.names import Destination
from ...interfaces.outputs.records import Record
from ..inputs.scans import EDIT_ROLES, Scan, some

_TAKEN = ("aseg", "wmh", "brain_mask")  # the outputs that --derivatives takes back


def ignored_edits(edits: list[tuple[Destination, Path]]) -> Iterator[str]:
    """On the edited files of results that stay as they are."""
    if usable := [(at, path) for at, path in edits if _is_taken(path, at)]:
        yield (
            f"{some([path.name for _, path in usable])}: edited in place, which no other result "
            f"follows. To use such a file, move it to EDITS/{usable[0][0].folder.as_posix()}/, "
            "and run the participant level with --derivatives EDITS."
        )
    if others := [path.name for at, path in edits if not _is_taken(path, at)]:
        yield (
            f"{some(others)}: edited in place, which no other result follows. Only a BIDS scan's "
            "aseg, WM lesions and brain mask can be given back, by --derivatives. To undo the "
            "edit, delete the file and process the scan again."
        )


def replaced_edits(scan: Scan, record: Record) -> Iterator[str]:
    """On results that are about to be replaced."""
    root, given = scan.destination.root, [*filter(Path.is_file, scan.accompanying)]
    for path in edited_files(root, record, quick=False):
        if not any(filecmp.cmp(path, file, shallow=False) for file in given):
            folder = folder_for_copy(path, root)
            cure = f" To use it, run again with --derivatives {folder}."
            yield _kept(path, root) + cure * _is_taken(path, scan.destination)
    inputs = record.get("inputs", {})
    for role in EDIT_ROLES:
        if role in inputs and role not in scan.inputs and not scan.refusal:
            yield (
                f"{scan.name} was made with the edits in {inputs[role]['path']}, and is now made "
                "without them; to keep them, pass their folder to --derivatives in every run."
            )


def replaced_group_files(root: Path, suffix: str) -> list[str]:
    return [_kept(path, root) for path in edited_group_files(root, suffix)]


def _kept(path: Path, root: Path) -> str:
    copy = folder_for_copy(path, root) / path.relative_to(root)
    return f"{path.name} was edited in place, so a copy is kept as {copy}."


def _is_taken(path: Path, destination: Destination) -> bool:
    return bool(destination.subject) and path in map(destination.output, _TAKEN)
