"""The refusal of an input, and the cause of any failure in a form that can leave its process."""

import errno
import os
from pathlib import Path
from typing import Literal, NamedTuple

# Ends the refusal of an image that is no single anatomical scan of a head.
TRY_OTHER = (
    ', or correct it as any other MR image, by `unshade-image --contrast other` or contrast="other"'
)


class RefusalError(ValueError):
    """An input cannot give a sound result. One sentence names the file, the cause and the cure."""

    path: Path | None = None

    @classmethod
    def of(cls, path: str | os.PathLike[str], cause_and_cure: str) -> "RefusalError":
        error = cls(f"{Path(path).name}: {cause_and_cure}.")
        error.path = Path(path)
        return error


class Cause(NamedTuple):
    """Why a step failed. `path` is the file that a refusal names at the start of its message."""

    kind: Literal["refusal", "io", "memory", "bug", "killed", "cancelled", "plugin"]
    message: str = ""
    path: Path | None = None

    @classmethod
    def of(cls, error: BaseException) -> "Cause":
        if isinstance(error, RefusalError):
            return cls("refusal", str(error), error.path)
        earlier: BaseException | None = error
        while earlier:  # h5py follows a full disk with errors of other kinds
            if getattr(earlier, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                return cls("io", os.strerror(earlier.errno))  # type: ignore
            earlier = earlier.__context__
        if isinstance(error, MemoryError | OSError):
            return cls("io" if isinstance(error, OSError) else "memory", str(error))
        return cls("bug", f"{type(error).__name__} ({str(error).partition(chr(10))[0]})")
