"""Join the runs of one protocol into one scan, for `--average-runs`."""

import logging
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

from ...interfaces.outputs.names import Destination
from ...interfaces.report.pages import natural_order
from ...stages.files.sidecars import differences, read_protocol
from .scans import Scan, some

log = logging.getLogger(__name__)


def with_runs_joined(scans: list[Scan]) -> list[Scan]:
    alike: dict[Destination, list[Scan]] = defaultdict(list)
    for scan in sorted(scans, key=lambda scan: natural_order(scan.name)):
        parts = (p for p in scan.destination.entities.split("_") if not p.startswith("run-"))
        alike[replace(scan.destination, entities="_".join(parts))].append(scan)
    return [scan for destination, runs in alike.items() for scan in _joined(destination, runs)]


def _joined(destination: Destination, runs: list[Scan]) -> list[Scan]:
    if len(runs) == 1 or any(run.refusal for run in runs):
        return runs
    protocols = [read_protocol(run.sidecars) for run in runs]
    if fields := {name for pair in combinations(protocols, 2) for name in differences(*pair)}:
        names = some([run.name for run in runs])
        log.warning("%s are not averaged, as they differ in %s.", names, some(sorted(fields)))
        return runs
    # A mask was drawn on one run, which must therefore give the grid.
    first, *others = sorted(runs, key=lambda run: (not run.lesion_mask, not run.brain_mask))
    images = {run.images[0]: run.uris[run.images[0]] for run in others}
    dropped = tuple(path for run in runs for path in run.dropped_sidecars)
    joined = replace(first, destination=destination, runs=tuple(images), uris=first.uris | images)
    return [replace(joined, dropped_sidecars=dropped)]
