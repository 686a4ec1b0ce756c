"""NumPy's median and percentile, ten times as fast: it vectorises the search for one rank only."""

from typing import Any

import numpy as np

from .volume import Array


def median(values: Array) -> Any:
    """As `np.median`, of all the values."""
    at = (values.size - 1) / 2
    return np.median(_around(values, at))


def percentile(values: Array, percent: float) -> Any:
    """As `np.percentile`, of all the values."""
    at = (values.size - 1) * percent / 100
    return np.quantile(_around(values, at), at % 1)


def _around(values: Array, at: float) -> Array:
    """The value of that rank, or the two that it lies between. All of them, if any is NaN."""
    if values.size < 2:
        return values
    rank = int(at)
    parted = np.partition(values, rank, None)
    following = parted[min(rank + 1, values.size - 1) :].min()
    if np.isnan(following):
        return values
    return np.array([parted[rank], following][: 1 + (at > rank)])
