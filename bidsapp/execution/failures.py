"""Say in one sentence why a scan failed."""

from typing import NamedTuple

from ...stages.errors import Cause, RefusalError
from ...stages.files.entities import stem
from ..inputs.scans import Scan
from ..state.locks import is_work_file

_MORE_MEMORY = "allow more, or lower --nprocs, and run again"
_REASONS = {
    "io": "a file could not be read or written ({}); "
    "check free space and permissions, also in the work folder, and run again",
    "memory": f"there was too little memory to process it; {_MORE_MEMORY}",
    "bug": "it met an unexpected {}; report this, with the log",
    "killed": f"its worker was {{}}, perhaps for lack of memory; {_MORE_MEMORY}",
    "cancelled": "the cluster ended one of its jobs, perhaps at a limit of time or memory; "
    "raise them in the file of --use-plugin, and run again",
    "plugin": "Nipype's plugin stopped ({}); check the file of --use-plugin",
}


class Failure(NamedTuple):
    reason: str
    io_error: bool = False


def explain_failure(scan: Scan, cause: Cause) -> Failure:
    """The sentence starts with the scan's name, even if the refused file is its mask."""
    if cause.kind != "refusal":
        reason = _REASONS[cause.kind].format(cause.message)
        return Failure(str(RefusalError.of(scan.source, reason)), cause.kind == "io")
    start, message = f"{scan.file_name}: ", cause.message
    if cause.path and cause.path not in scan.inputs.values() and is_work_file(cause.path):
        # Work files mean nothing to the user. One that is no channel's copy stands for the scan.
        channels = (image for image in scan.images if stem(image) == stem(cause.path))
        message = next(channels, scan.images[0]).name + message.removeprefix(cause.path.name)
    return Failure(start + message.removeprefix(start))
