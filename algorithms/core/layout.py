"""Copy between a file's order of axes and ours, which NumPy by itself does slowly."""

import numpy as np

from .threads import over_slabs
from .volume import Array


def contiguous(array: Array, dtype: type = np.float32) -> Array:
    """As `np.ascontiguousarray`."""
    if array.ndim != 3 or array.flags.c_contiguous:
        return np.ascontiguousarray(array, dtype)
    result = np.empty(array.shape, dtype)
    copy_into(result, array)
    return result


def copy_into(target: Array, source: Array) -> None:
    """Turn a 3-D array around plane by plane, so that each stays in the processor's cache."""
    fastest = {int(np.abs(array.strides).argmin()) for array in (target, source)}
    across = min({0, 1, 2} - fastest)
    target, source = np.moveaxis(target, across, 0), np.moveaxis(source, across, 0)

    def copy(start: int, stop: int) -> None:
        if len(fastest) == 1:
            target[start:stop] = source[start:stop]
            return
        for plane in range(start, stop):
            target[plane] = source[plane].copy("K")

    over_slabs(copy, len(source))
