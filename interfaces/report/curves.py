"""The numbers behind a scan's plots and its comparison of methods, as JSON."""

from itertools import combinations
from typing import Any

import numpy as np

from ...algorithms.core.ranks import median, percentile
from ...algorithms.core.volume import TISSUES, WM, Array

_BINS = 96
_SLAB_MM = 6
_LEAST_SLAB_SHARE = 0.05  # of the fullest slab's voxels; fewer make a median jump about


def histograms(before: Array, after: Array, labels: Array) -> dict[str, Any]:
    """Each class's share of the brain (%) per bin of intensity (% of the corrected WM's median)."""
    white = after[labels == WM + 1]
    unit = (float(median(white if white.size else after)) or 1.0) / 100
    # Whole-number intensities would comb the bins, so spread each over its step.
    steps = np.diff(np.unique(before)).astype(float)
    step = float(median(steps)) if steps.size else 0.0
    dither = step * (np.random.default_rng(0).random(before.size, np.float32) - 0.5)
    images = {"before": (before + dither) / unit, "after": (after + dither) / unit}
    top = max(1.0, *(1.1 * float(percentile(values, 99.5)) for values in images.values()))
    result: dict[str, Any] = {"intensity": _rounded((np.arange(_BINS) + 0.5) * top / _BINS)}
    for name, values in images.items():
        counts = [np.histogram(values[labels == k], _BINS, (0, top))[0] for k in (1, 2, 3)]
        result[name] = {
            tissue: _rounded(100 * count / labels.size)
            for tissue, count in zip(TISSUES, counts, strict=True)
        }
    return result


def profiles(before: Array, after: Array, points: Array) -> list[dict[str, list[float]]]:
    """Along x, y and z: each slab's median, in % above the whole's, of voxels at (N, 3) points."""
    if not len(points) or min(median(before), median(after)) <= 0:
        return []
    result = []
    for positions in points.T:
        slabs = ((positions - positions.min()) / _SLAB_MM).astype(int)
        counts = np.bincount(slabs)
        members = [slabs == k for k in np.flatnonzero(counts > _LEAST_SLAB_SHARE * counts.max())]
        profile = {"mm": _rounded([positions[slab].mean() for slab in members])}
        for name, values in (("before", before), ("after", after)):
            medians = np.array([median(values[slab]) for slab in members])
            profile[name] = _rounded(100 * (medians / median(values) - 1))
        result.append(profile)
    return result


def pairwise_dice(labels: dict[str, Array]) -> list[dict[str, Any]]:
    """Dice of each tissue for every pair of methods; None where neither found that tissue."""
    pairs = []
    for (first, a), (second, b) in combinations(labels.items(), 2):
        pair: dict[str, Any] = {"methods": [first, second]}
        for label, tissue in enumerate(TISSUES, 1):
            in_a, in_b = a == label, b == label
            total = np.count_nonzero(in_a) + np.count_nonzero(in_b)
            pair[tissue] = float(2 * np.count_nonzero(in_a & in_b) / total) if total else None
        pairs.append(pair)
    return pairs


def _rounded(values: Any) -> list[float]:
    return np.round(np.asarray(values, float), 3).tolist()
