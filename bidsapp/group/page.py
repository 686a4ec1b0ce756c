"""The group's page. Its script draws the plots and tables from JSON, so large groups stay light."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import compress
from statistics import quantiles
from typing import Any
from urllib.parse import quote

import numpy as np

from ...algorithms.cortex.parcels import LOBES
from ...interfaces.report import layers
from ...interfaces.report.change import courses
from ...interfaces.report.charts import Axis
from ...interfaces.report.glossary import ANATOMY, METRICS, THICKNESS, Metric
from ...interfaces.report.mosaic import Mosaic
from ...interfaces.report.pages import natural_order, number, render
from ...stages.change.tables import noise_limits
from ...stages.quality.flags import explain
from ..inputs.covariates import Covariates, session_of
from ..inputs.timeline import Timeline
from ..state.provenance import describe_earlier
from .changes import Changes
from .cortex import GroupCortex
from .gathering import Group, ScanMetrics
from .homogeneity import Homogeneity
from .ratings import Ratings
from .statistics import (
    COMPARED,
    ICV_SHARES,
    LEAST_SCANS,
    LIMIT,
    MEASURES,
    Norm,
    measure,
    scores,
    session_changes,
)
from .trend import trend

_QUALITY = ("cjv_after", "wm_cv_after", "snr", "cnr", "misfit")
_WHOLE = ("icv_ml", "wmh_ml")  # the volumes of the anatomy that are no structure's
_VOLUMES = tuple(dict.fromkeys(["parenchyma_ml", "brain_ml", "icv_ml", *ICV_SHARES]))
_OTHERS = (*_QUALITY, "gm_share", "wm_share", "csf_share")
_OTHERS += tuple(
    name for name in METRICS if name not in (*_OTHERS, *_VOLUMES, *ANATOMY, *THICKNESS)
)
_WIDEST_SPREAD = 0.5  # that of a voxel that is GM in half of a large group
Table = dict[str, Any]


def group_page(
    suffix: str,
    group: Group,
    norms: dict[str, Norm],
    outliers: list[dict[str, float]],
    covariates: Covariates,
    timelines: dict[str, Timeline],
    changes: Changes,
    homogeneity: Homogeneity,
    cortex: GroupCortex,
    ratings: Ratings,
    notes: list[str],
) -> str:
    """`outliers` has each scan's outlying measures."""
    scans = group.scans
    failed = [scan.name in ratings.failed for scan in scans]
    ages = _ages(*covariates.ages(scans), failed)

    def strips(names: Iterable[str]) -> list[dict[str, Any]]:
        values = {n: _without([measure(scan, n) for scan in scans], failed) for n in names}
        known = (name for name in values if any(value is not None for value in values[name]))
        return [_strip(n, MEASURES[n], values[n], norms.get(n), outliers) for n in known]

    shares = [ICV_SHARES[name] for name in _VOLUMES if name in ICV_SHARES]
    volumes = {"ml": strips(_VOLUMES), "share": strips(shares)}
    thickness = [*strips(["thickness_mm"]), *_lobes(cortex, failed)]
    if ages:
        for strip in (*volumes["ml"], *volumes["share"], *thickness):
            strip["trend"] = [[*map(_short, at)] for at in trend(ages["values"], strip["values"])]
    tables = {
        "outliers": _outliers(scans, norms, outliers),
        "flagged": _flagged(scans),
        "earlier": _earlier(scans),
        "unfinished": _unfinished(group),
        "sessions": _sessions(scans, timelines),
        "changes": _changes(changes, scans),
        "likeness": _likeness(homogeneity.likeness),
        "structures": _structures(scans),
        "scans": _scans(scans, outliers, covariates, ratings),
    }
    return render(
        "group.html",
        title=f"All {suffix} scans",
        suffix=suffix,
        group=group,
        judged=bool(norms),
        limit=LIMIT,
        least_scans=LEAST_SCANS,
        counts=Counter(map(_verdict, scans, outliers)),
        rated_fail=sum(failed),
        notes=notes,
        maps=_maps(homogeneity),
        tables=tables,
        courses=courses.course_charts(_people(changes, compress(scans, failed)), courses.HEADLINES),
        volumes=volumes,
        thickness=thickness,
        ages=ages,
        without_icv=sum(scan.metrics.get("icv_ml") is None for scan in scans),
        data={
            "names": [scan.name for scan in scans],
            # Only where the start of a scan's name does not give its subject.
            "subjects": {name: s for name, s in group.subjects.items() if "_" in s},
            "strips": strips(_OTHERS),
            "volumes": volumes,
            "thickness": thickness,
            "ages": ages,
            "tables": tables,
            "gallery": _gallery(scans, norms, outliers),
            "ratings": {"rows": ratings.stamped(scans), "time": 1000 * ratings.saved},
        },
    )


def _verdict(scan: ScanMetrics, outlying: dict[str, float]) -> str:
    return "look" if scan.flags or scan.changed or outlying else "fine"


def _without(values: list[float | None], failed: list[bool]) -> list[float | None]:
    return [None if out else value for value, out in zip(values, failed, strict=True)]


def _people(changes: Changes, failed: Iterable[ScanMetrics]) -> list[list[courses.Row]]:
    """A failed session shaped the person's template, and so spoils all of their steps."""
    spoilt = {(scan.subject, session_of(scan)) for scan in failed}
    ends = ("from_session", "to_session")
    return [
        rows
        for subject, rows in changes.rows.items()
        if spoilt.isdisjoint((subject, row[end]) for row in rows for end in ends)
    ]


def _gallery(
    scans: list[ScanMetrics], norms: dict[str, Norm], outliers: list[dict[str, float]]
) -> list[list[Any]]:
    """Each scan's name, verdict, doubts, thumbnail and fingerprint, worst first."""
    cards = []
    for scan, outlying in zip(scans, outliers, strict=True):
        doubts = [*dict.fromkeys(flag.partition(": ")[0].replace("_", " ") for flag in scan.flags)]
        doubts += [f"outlier in {', '.join(MEASURES[n].title for n in outlying)}"] * bool(outlying)
        doubts += ["out of date"] * bool(scan.changed)
        file, root = scan.destination.thumbnail, scan.destination.root
        picture = quote(file.relative_to(root).as_posix()) if file.is_file() else None
        badness = len(doubts), max(scores(scan, norms).values(), default=0)
        card = [scan.name, _verdict(scan, outlying), "; ".join(doubts), picture, scan.fingerprint]
        cards.append((badness, card))
    return [card for _, card in sorted(cards, key=lambda pair: pair[0], reverse=True)]


def _column(title: str, kind: str = "text", **more: Any) -> dict[str, Any]:
    return {"title": title, "kind": kind, **more}


def _title(metric: Metric) -> str:
    return f"{metric.title} ({metric.unit})" if metric.unit in ("mL", "mm", "%") else metric.title


def _strip(
    name: str,
    metric: Metric,
    values: list[float | None],
    norm: Norm | None,
    outliers: list[dict[str, float]],
) -> dict[str, Any]:
    known = [value for value in values if value is not None]
    axis = Axis.over(_title(metric), known)
    return {
        "name": name,
        "title": axis.title,
        "meaning": metric.meaning,
        "better": metric.better,
        "digits": metric.digits,
        "ticks": list(zip(axis.ticks, axis.labels, strict=True)),
        "quartiles": quantiles(known, method="inclusive") if known[1:] else known * 3,
        "usual": norm.usual if norm else (None, None),
        "values": list(map(_short, values)),
        "outliers": [index for index, outlying in enumerate(outliers) if name in outlying],
    }


def _lobes(cortex: GroupCortex, failed: list[bool]) -> Iterator[dict[str, Any]]:
    for lobe in LOBES:
        if any(values := _without(cortex.lobe_thickness(lobe), failed)):
            metric = Metric(lobe.capitalize(), "mm", 2, "Mean thickness over both sides")
            yield _strip(f"{lobe}_thickness_mm", metric, values, None, [])


def _ages(ages: list[float | None], unit: str, failed: list[bool]) -> dict[str, Any] | None:
    ages = _without(ages, failed)
    known = [age for age in ages if age is not None]
    if len(set(known)) < 2:
        return None
    axis = Axis.over(f"Age ({unit}s)", known)
    ticks = list(zip(axis.ticks, axis.labels, strict=True))
    unknown = failed.count(False) - len(known)
    return {"title": axis.title, "ticks": ticks, "values": ages, "unknown": unknown}


def _outliers(
    scans: list[ScanMetrics], norms: dict[str, Norm], outliers: list[dict[str, float]]
) -> Table:
    def reason(scan: ScanMetrics, name: str) -> str:
        metric, value = MEASURES[name], measure(scan, name)
        if value is None:
            return f"{metric.title} could not be computed"
        usual = math.exp(norms[name].centre)
        unit = " mL" if metric.unit == "mL" else metric.unit
        return (
            f"{metric.title} is {'high' if value > usual else 'low'}: "
            f"{number(value, metric.digits)}{unit} (median {number(usual, metric.digits)})"
        )

    found = [(scan, far) for scan, far in zip(scans, outliers, strict=True) if far]
    found.sort(key=lambda pair: list(pair[1].values()), reverse=True)
    return {
        "columns": [_column("Scan", "scan"), _column("Score", "number", digits=1), _column("Why")],
        "rows": [
            [scan.name, _short(max(far.values())), "; ".join(reason(scan, n) for n in far)]
            for scan, far in found
        ],
    }


def _flagged(scans: list[ScanMetrics]) -> Table:
    flagged = sorted((scan for scan in scans if scan.flags), key=lambda scan: -len(scan.flags))
    return {
        "columns": [_column("Scan", "scan"), _column("Doubts")],
        "rows": [[s.name, "\n".join(explain(flag).meaning for flag in s.flags)] for s in flagged],
    }


def _earlier(scans: list[ScanMetrics]) -> Table:
    return {
        "columns": [_column("Scan", "scan"), _column("Why")],
        "rows": [
            [scan.name, "\n".join(filter(None, (scan.rerun, describe_earlier(scan.changed))))]
            for scan in scans
            if scan.rerun or scan.changed
        ],
    }


def _unfinished(group: Group) -> Table:
    failed = sorted(group.failed, key=natural_order)
    todo = "Run the participant level for this subject."
    return {
        "columns": [_column("Scan", "scan"), _column("State", "state"), _column("Why")],
        "rows": [
            *([name, "failed", group.failed[name]] for name in failed),
            *([name, "waiting", todo] for name in group.not_run),
        ],
    }


def _sessions(scans: list[ScanMetrics], timelines: dict[str, Timeline]) -> Table:
    changes = session_changes(scans, timelines)
    changes.sort(key=lambda change: -max(abs(percent or 0) for percent in change.percent))
    years = _column("Years", "number", digits=2)
    volumes = [_column(f"{MEASURES[v].title} (%)", "change", digits=1) for v in COMPARED]
    return {
        "columns": [_column("From", "scan"), _column("To", "scan"), years, *volumes],
        "rows": [
            [c.earlier.name, c.later.name, *map(_short, (c.years, *c.percent))] for c in changes
        ],
    }


def _changes(changes: Changes, scans: list[ScanMetrics]) -> Table:
    names = [n for n in courses.HEADLINES if any(n in scan.metrics for scan in scans)]
    pages, rows = {(scan.subject, session_of(scan)): scan.name for scan in scans}, []
    for subject, own in changes.rows.items():
        for sessions, step in courses.by_step(own).items():
            first = step["parenchyma_ml"]
            numbers = [courses.value(first, "years"), courses.value(first, "percent_per_year")]
            numbers += (courses.value(step.get(name), "percent") for name in names)
            doubts = first["flags"].replace("n/a", "").replace(",", ", ")
            rows.append([*(pages[subject, session] for session in sessions), *numbers, doubts])
    columns = [_column("From", "scan"), _column("To", "scan"), _column("Years", "number", digits=2)]
    titles = (
        f"{METRICS['parenchyma_ml'].title} (% per year)",
        *(f"{METRICS[name].title} (%; noise ±{noise_limits()[name]:.1f})" for name in names),
    )
    columns += (_column(title, "change", digits=2) for title in titles)
    return {"columns": [*columns, _column("Flags")], "rows": rows}


def _likeness(likeness: dict[str, float]) -> Table:
    columns = [_column("Scan", "scan"), _column("Rank", "number", digits=0)]
    ranked = enumerate(sorted(likeness, key=likeness.__getitem__), 1)
    return {
        "columns": [*columns, _column("Likeness", "number", digits=3)],
        "rows": [[name, rank, _short(likeness[name])] for rank, name in ranked],
    }


def _maps(found: Homogeneity) -> dict[str, Any] | None:
    if not (found.likeness and found.grid):
        return None
    mosaic = Mosaic.around(found.grid.world(np.argwhere(found.mean > found.mean.max() / 4)))
    return {
        "space": found.space,
        "layout": mosaic.layout(),
        "mean": layers.grey(mosaic.sample(found.mean, found.grid), 1),
        "spread": layers.grey(mosaic.sample(found.spread, found.grid), _WIDEST_SPREAD),
        "widest": _WIDEST_SPREAD,
    }


def _structures(scans: list[ScanMetrics]) -> Table:
    names = [name for name in ANATOMY if name not in _WHOLE]
    return {
        "columns": [_column("Scan", "scan"), *map(_numbers, names)],
        "rows": [
            [scan.name, *(_short(scan.metrics.get(name)) for name in names)]
            for scan in scans
            if scan.metrics.keys() & names
        ],
    }


def _numbers(name: str) -> dict[str, Any]:
    return _column(_title(MEASURES[name]), "number", digits=MEASURES[name].digits)


def _scans(
    scans: list[ScanMetrics],
    outliers: list[dict[str, float]],
    covariates: Covariates,
    ratings: Ratings,
) -> Table:
    rated = ("Rating", "Note") if ratings.rows else ()
    order = (*COMPARED, *_WHOLE, *_QUALITY, *(name for name in METRICS if name not in ANATOMY))
    names = [name for name in dict.fromkeys(order) if any(name in s.metrics for s in scans)]
    return {
        "columns": [
            _column("Scan", "scan"),
            _column("Verdict", "state"),
            *(_column(title, "word") for title in rated),
            *map(_numbers, names),
            *(_column(name, "word") for name in covariates.titles),
        ],
        "rows": [
            [
                scan.name,
                _verdict(scan, outlying),
                *(ratings.of(scan.name) if rated else ()),
                *(_short(scan.metrics.get(name)) for name in names),
                *covariates.of(scan),
            ]
            for scan, outlying in zip(scans, outliers, strict=True)
        ],
    }


def _short(value: float | None) -> float | None:
    return float(f"{value:.6g}") if value is not None and math.isfinite(value) else None
