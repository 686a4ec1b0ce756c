"""Compare a group's scans with each other, and each subject's sessions in turn."""

import math
from collections import defaultdict
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from ...interfaces.report.glossary import ANATOMY, MEASURED, METRICS, Metric
from ...interfaces.report.volumes import percent
from ..inputs.covariates import session_of
from ..inputs.timeline import Timeline
from .gathering import ScanMetrics

LIMIT = 3.5  # robust standard deviations: the usual cut-off for a modified z-score
LEAST_SCANS = 4  # fewer give no usable median absolute deviation
VOLUMES = ("gm_ml", "wm_ml", "csf_ml", "brain_ml")
COMPARED = ("parenchyma_ml", *VOLUMES)  # between sessions
# Shares show a wrong segmentation that the spread of head sizes would hide in the volumes.
_SHARES = {
    f"{name[:-3]}_share": Metric(
        f"{name[:-3].upper()} share", "%", 1, f"{METRICS[name].title} as a share of the brain"
    )
    for name in VOLUMES[:3]
}
# Every volume but the sides, and the name of its share of the intracranial volume.
ICV_SHARES = {
    name: f"{name[:-3]}_icv_share"
    for name in (
        "brain_ml",
        "parenchyma_ml",
        *VOLUMES[:3],
        "wmh_ml",
        *(each.total for each in MEASURED.values()),
    )
}
MEASURES = METRICS | _SHARES
MEASURES |= {
    share: Metric(
        METRICS[name].title,
        "%",
        METRICS[name].digits + 1,
        f"{METRICS[name].meaning}, as a share of the intracranial volume",
    )
    for name, share in ICV_SHARES.items()
}
_RATIOS = {share: (share.replace("share", "ml"), "brain_ml") for share in _SHARES}
_RATIOS |= {share: (name, "icv_ml") for name, share in ICV_SHARES.items()}
# Lesions and ventricles differ tenfold between sound people, and a side only repeats its total.
_SOLID = tuple(each.total for each in MEASURED.values() if each.tissue != "CSF")
# Only what describes the result: a strong field that was corrected well spoils nothing.
JUDGED = (*VOLUMES, *_SHARES, "cjv_after", "wm_cv_after", "snr", "cnr", "misfit", "icv_ml", *_SOLID)
# A sound scan lacks these if it is stripped, a slab, or from an older release.
_OPTIONAL = {*ANATOMY, "misfit"}
_MAD_TO_SD = 1.4826
# A floor of 5%, or a tight group would make outliers of differences that do not matter.
_LEAST_SPREAD = 0.05
# Each further measure is a chance of a false alarm, so only a gross fault of a structure counts.
_LEAST_STRUCTURE_SPREAD = 0.17
# A ceiling, so that a scan with half the median's quality is an outlier even in a mixed group.
_MOST_QUALITY_SPREAD = math.log(2) / LIMIT
_TINY = 1e-6  # stands for zero under a logarithm
_LARGEST_LOG = 700  # math.exp overflows soon after


class Norm(NamedTuple):
    """The median and robust standard deviation of a measure's logarithm."""

    centre: float
    spread: float
    better: str

    def score(self, value: float | None) -> float:
        """How far out a value lies on the bad side. One that is missing is the worst of all."""
        if value is None:
            return math.inf
        z = (_log(value) - self.centre) / self.spread
        return {"lower": z, "higher": -z, "": abs(z)}[self.better]

    @property
    def usual(self) -> tuple[float | None, float | None]:
        """The values beyond which a scan is an outlier."""
        low, high = (
            math.exp(min(self.centre + z * self.spread, _LARGEST_LOG)) for z in (-LIMIT, LIMIT)
        )
        return None if self.better == "lower" else low, None if self.better == "higher" else high


class Change(NamedTuple):
    """`percent` has one value for each of `COMPARED`. `years` is None if no table tells it."""

    earlier: ScanMetrics
    later: ScanMetrics
    years: float | None
    percent: list[float | None]


def measure(scan: ScanMetrics, name: str) -> float | None:
    if name not in _RATIOS:
        return scan.metrics.get(name)
    return percent(*map(scan.metrics.get, _RATIOS[name]))


def group_norms(scans: list[ScanMetrics]) -> dict[str, Norm]:
    """A norm for each judged measure that most scans have; none in too small a group."""
    norms = {}
    for name in JUDGED:
        logs = [_log(value) for scan in scans if (value := measure(scan, name)) is not None]
        enough = len(logs if name in _OPTIONAL else scans) >= LEAST_SCANS
        if enough and len(logs) > len(scans) / 2:
            centre = median(logs)
            spread = _MAD_TO_SD * median(abs(value - centre) for value in logs)
            if better := MEASURES[name].better:
                spread = min(spread, _MOST_QUALITY_SPREAD)
            least = _LEAST_STRUCTURE_SPREAD if name in _SOLID else _LEAST_SPREAD
            norms[name] = Norm(centre, max(spread, least), better)
    return norms


def scores(scan: ScanMetrics, norms: dict[str, Norm]) -> dict[str, float]:
    values = {name: measure(scan, name) for name in norms}
    return {
        name: norms[name].score(value)
        for name, value in values.items()
        if value is not None or name not in _OPTIONAL
    }


def outlying(scan: ScanMetrics, norms: dict[str, Norm]) -> dict[str, float]:
    """The measures in which a scan is an outlier, with their scores, worst first."""
    far = ((score, name) for name, score in scores(scan, norms).items() if score > LIMIT)
    return {name: score for score, name in sorted(far, reverse=True)}


def session_changes(scans: list[ScanMetrics], timelines: dict[str, Timeline]) -> list[Change]:
    """Each scan against the subject's session before."""
    subjects: dict[str, dict[str, list[ScanMetrics]]] = defaultdict(lambda: defaultdict(list))
    for scan in scans:
        if "ses" in scan.entities:
            subjects[scan.subject][session_of(scan)].append(scan)
    changes = []
    for subject, sessions in subjects.items():
        for (before, start), (after, end) in pairwise(timelines[subject].years.items()):
            years = None if start is None or end is None else end - start
            for later in sessions[after]:
                earlier = _most_alike(later, sessions[before])
                ratios = (percent(later.metrics.get(v), earlier.metrics.get(v)) for v in COMPARED)
                change = [None if ratio is None else ratio - 100 for ratio in ratios]
                changes.append(Change(earlier, later, years, change))
    return changes


def _most_alike(scan: ScanMetrics, others: list[ScanMetrics]) -> ScanMetrics:
    return min(others, key=lambda other: len(other.entities.items() ^ scan.entities.items()))


def _log(value: float) -> float:
    return math.log(max(value, _TINY))
