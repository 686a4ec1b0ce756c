"""The trend of a measure with age, by robust locally weighted regression (Cleveland 1979)."""

import numpy as np

from ...algorithms.core.volume import Array

_LEAST_SCANS = 5
_POINTS = 25
_SPAN = 2 / 3  # the share of the scans that shapes each point
# Unlike in the paper, a small group's window is widened as if it had this many scans to choose
# from, so that its trend is nearly straight and does not follow single people.
_LEAST_NEIGHBOURS = 40
_ROUNDS = 3


def trend(ages: list[float | None], values: list[float | None]) -> list[tuple[float, float]]:
    """Points of the curve from the youngest to the oldest; none for too few scans."""
    pairs = np.array([ages, values], float)
    x, y = pairs[:, np.isfinite(pairs).all(0)]
    if len(x) < _LEAST_SCANS or x.min() == x.max():
        return []
    at = np.linspace(x.min(), x.max(), _POINTS)
    offsets = (x - at[:, None]) / np.ptp(x)
    nearness = _nearness(np.abs(offsets), np.diff(np.unique(x)).max() / np.ptp(x))
    curve = _local_lines(offsets, y, nearness)
    for _ in range(_ROUNDS - 1):
        residuals = np.abs(y - np.interp(x, at, curve))
        if (limit := 6 * np.median(residuals)) > 0:
            bisquare = (1 - np.minimum(residuals / limit, 1) ** 2) ** 2
            curve = _local_lines(offsets, y, nearness * np.maximum(bisquare, 1e-6))
    return list(zip(at.tolist(), np.clip(curve, y.min(), y.max()).tolist(), strict=True))


def _nearness(distances: Array, widest_gap: float) -> Array:
    """Tricube weights, for each point of the curve and each scan."""
    share = max(_SPAN, _LEAST_NEIGHBOURS / distances.shape[1])
    reach = np.quantile(distances, min(share, 1), axis=1, keepdims=True) * max(share, 1)
    reach = np.maximum(reach, 1.5 * widest_gap)  # so that it bridges a young group and an old one
    return (1 - np.minimum(distances / reach, 1) ** 3) ** 3


def _local_lines(offsets: Array, y: Array, weights: Array) -> Array:
    """Each weighted straight line's value at an offset of zero."""
    weights = weights / weights.sum(1, keepdims=True)
    centre = (weights * offsets).sum(1)
    moments = weights * (apart := offsets - centre[:, None])
    slope = moments @ y / (moments * apart).sum(1)
    return weights @ y - slope * centre
