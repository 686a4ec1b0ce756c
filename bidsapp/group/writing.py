"""Put the group's files in the place of its earlier ones, and keep any that was edited."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...interfaces.outputs.edited import checksum, edited_group_files, keep_copies
from ...interfaces.outputs.names import group_change_files, group_record, stored_group_regions
from ...interfaces.outputs.records import FORMAT, read_record, recorded_files, write_json
from ...stages.files.atomic import write_atomically
from ..command.exit_codes import CANNOT_CREATE, IO_ERROR, Exit
from ..state.edits import replaced_group_files

log = logging.getLogger(__name__)


def replace_files(root: Path, suffix: str, files: dict[Path, str]) -> None:
    """An earlier file that has no replacement is removed, as it would disagree with these."""
    earlier = read_record(record := group_record(root, suffix))
    for note in replaced_group_files(root, suffix):
        log.warning("%s", note)
    with _writing(root / "sourcedata"):
        keep_copies(edited_group_files(root, suffix), root)
    for path, text in files.items():
        with _writing(path):
            write_atomically(path, text)
    optional = (*stored_group_regions(root, suffix), *group_change_files(root, suffix))
    for path in {*optional, *recorded_files(root, earlier)} - {*files}:
        path.unlink(missing_ok=True)
    sums = {path.name: checksum(path) for path in files}
    with _writing(record):
        write_json(record, {"format": FORMAT, "files": [*sums], "checksums": sums})


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        code = CANNOT_CREATE if isinstance(error, PermissionError) else IO_ERROR
        raise Exit(code, f"{path} cannot be written ({error.strerror}).") from None
