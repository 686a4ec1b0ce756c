"""Join the runs of one protocol into one scan, for `--average-runs`."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from ...interfaces.outputs.names import Destination
from ...interfaces.report.pages import natural_order
from ...stages.files.entities import stem
from ...stages.files.sidecars import differences, read_protocol
from .scans import Scan, some

log = logging.getLogger(__name__)


def with_runs_joined(scans: list[Scan]) -> list[Scan]:
    alike: dict[Destination, list[Scan]] = defaultdict(list)
    for scan in sorted(scans, key=lambda scan: natural_order(scan.name)):
        entities = without_run(scan.destination.entities)
        alike[replace(scan.destination, entities=entities)].append(scan)
    return [scan for destination, runs in alike.items() for scan in _joined(destination, runs)]


def further_runs(sidecars: dict[Path, list[Path]]) -> dict[Path, tuple[Path, ...]]:
    """Of one session's images of a further channel: each first run, and those that join it."""
    alike: dict[str, list[Path]] = defaultdict(list)
    for image in sorted(sidecars, key=lambda image: natural_order(stem(image))):
        alike[without_run(stem(image))].append(image)
    joined = {}
    for images in alike.values():
        named = {stem(image): sidecars[image] for image in images}
        together = len(named) == len(images) and _one_protocol(named)
        joined |= {images[0]: tuple(images[1:])} if together else dict.fromkeys(images, ())
    return joined


def without_run(name: str) -> str:
    return "_".join(part for part in name.split("_") if not part.startswith("run-"))


def _one_protocol(sidecars: Mapping[str, Sequence[Path]]) -> bool:
    """Whether runs agree in all that their sidecars state. If not, a warning says so."""
    protocols = map(read_protocol, sidecars.values())
    if fields := {name for pair in combinations(protocols, 2) for name in differences(*pair)}:
        names = some(list(sidecars))
        log.warning("%s are not averaged, as they differ in %s.", names, some(sorted(fields)))
    return not fields


def _joined(destination: Destination, runs: list[Scan]) -> list[Scan]:
    if len(runs) == 1 or any(run.refusal for run in runs):
        return runs
    if not _one_protocol({run.name: run.sidecars for run in runs}):
        return runs
    # A mask was drawn on one run, which must therefore give the grid.
    first, *others = sorted(runs, key=lambda run: (not run.lesion_mask, not run.brain_mask))
    images = {run.images[0]: run.uris[run.images[0]] for run in others}
    dropped = tuple(path for run in runs for path in run.dropped_sidecars)
    joined = replace(first, destination=destination, runs=tuple(images), uris=first.uris | images)
    return [replace(joined, dropped_sidecars=dropped)]
