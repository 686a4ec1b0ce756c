"""Let each session's arrays wait on disk, so that memory does not grow with their number."""

import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar
from uuid import uuid4

T = TypeVar("T")


@dataclass(frozen=True)
class Waiting(Generic[T]):
    """Calling it gives the value, which must not be changed in place."""

    held: T | Path

    @classmethod
    def of(cls, value: T, folder: Path | None) -> "Waiting[T]":
        """Without a folder, the value stays in memory."""
        if folder is None:
            return cls(value)
        with (path := folder / uuid4().hex).open("wb") as file:
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
        return cls(path)

    def __call__(self) -> T:
        if not isinstance(self.held, Path):
            return self.held
        with self.held.open("rb") as file:
            return pickle.load(file)
