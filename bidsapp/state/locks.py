"""Let simultaneous jobs share an output folder and a work folder."""

import errno
import fcntl
import hashlib
import os
import shutil
import socket
import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from ..command.exit_codes import CANNOT_CREATE, Exit

_WORK_PREFIX = "unshade-work-"


class Locks:
    """Named locks, each a byte of one file. The system frees them when their process dies.

    Where the file system has no locks, every lock is granted.
    """

    def __init__(self, path: Path) -> None:
        _remove_if_annexed(path)
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)

    def close(self) -> None:
        os.close(self._descriptor)

    def acquire(self, name: str, *, wait: bool = False) -> bool:
        return self._set(name, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))

    def acquire_all(self, names: Sequence[str], *, wait: bool = False) -> bool:
        """All or none. None is held while waiting, so that two jobs never wait for each other."""
        while len(taken := list(takewhile(self.acquire, names))) < len(names):
            for name in taken:
                self.release(name)
            if not wait:
                return False
            self.acquire(names[len(taken)], wait=True)
            self.release(names[len(taken)])
        return True

    def release(self, name: str) -> None:
        self._set(name, fcntl.LOCK_UN)

    @contextmanager
    def holding(self, name: str) -> Iterator[None]:
        self.acquire(name, wait=True)
        try:
            yield
        finally:
            self.release(name)

    def _set(self, name: str, operation: int) -> bool:
        position = int.from_bytes(hashlib.sha256(os.fsencode(name)).digest()[:4]) >> 1
        try:
            fcntl.lockf(self._descriptor, operation, 1, position)
        except OSError as error:
            return error.errno not in (errno.EACCES, errno.EAGAIN)
        return True


def _remove_if_annexed(path: Path) -> None:
    """`datalad save` makes any file a read-only link, which no job can be using as a lock."""
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # so that no job removes the file that another has just made
            fcntl.flock(folder, fcntl.LOCK_EX)
        if path.is_symlink() or (path.exists() and not path.stat().st_mode & stat.S_IWUSR):
            path.unlink(missing_ok=True)
    finally:
        os.close(folder)


@contextmanager
def work_folder(parent: Path | None, *, keep: bool = False) -> Iterator[Path]:
    """A new folder for this run alone, so that nothing cached can be stale or another job's.

    keep: leave it, for the user or for submitted jobs that will work in it after we have ended.
    """
    # Locks are trusted only on the host that set them; some cluster file systems do not share them.
    prefix = f"{_WORK_PREFIX}{socket.gethostname()}."
    try:
        parent = parent or Path(tempfile.gettempdir())
        parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(parent, prefix)
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
    except OSError as error:
        raise Exit(
            CANNOT_CREATE,
            f"The work folder cannot be created ({error}); choose a writable one with -w.",
        ) from None
    if keep:
        yield folder
        return
    try:
        with (folder / "claim").open("w") as claim:
            with suppress(OSError):
                fcntl.flock(claim, fcntl.LOCK_EX)
                (folder / "claim").rename(folder / "in-use")
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def is_work_file(path: Path) -> bool:
    return any(part.startswith(_WORK_PREFIX) for part in path.parts)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Remove the folders of this user's runs that were killed outright."""
    for folder in parent.glob(f"{prefix}*"):
        with suppress(OSError):
            if folder.lstat().st_uid == os.getuid():
                with (folder / "in-use").open("r+") as claim:
                    fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)
