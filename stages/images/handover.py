"""Hand voxels from one stage to the next in memory, where one process runs both.

Such an image's file holds only its header, so any other process refuses it as cut short.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ...algorithms.core.volume import Array


@dataclass(frozen=True)
class _Store:
    process: int
    capacity: float
    voxels: dict[Path, Array] = field(default_factory=dict)


_stores: list[_Store] = []  # one at most


@contextmanager
def in_memory(most_gb: float) -> Iterator[None]:
    """Within it, saved images keep their voxels in memory, until they add up to `most_gb`."""
    _stores.append(_Store(os.getpid(), most_gb * 2**30))
    try:
        yield
    finally:
        _stores.pop()


def keep(path: Path, voxels: Array) -> bool:
    """Whether the voxels are kept, and so need not be written. A fork's would end with it."""
    for store in _stores:
        store.voxels.pop(path := path.resolve(), None)
        used = sum(array.nbytes for array in list(store.voxels.values()))
        if store.process == os.getpid() and used + voxels.nbytes <= store.capacity:
            store.voxels[path] = shared = voxels.view()
            shared.flags.writeable = False
            return True
    return False


def kept(path: Path) -> Array | None:
    """The voxels that belong after this file's header, if it lacks them."""
    return _stores[0].voxels.get(path.resolve()) if _stores else None
