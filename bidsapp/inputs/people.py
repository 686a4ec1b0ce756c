"""Join each person's finished scans into one further unit of work, for `--longitudinal`."""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...interfaces.outputs.edited import edited_files
from ...interfaces.outputs.names import PersonDestination
from ...interfaces.outputs.records import read_record
from ...interfaces.report.pages import natural_order
from ...interfaces.results import Session
from ...stages.files.sidecars import read_protocol
from .covariates import Covariates, session_of
from .scans import Scan, some
from .timeline import Timeline, timelines, undated

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Person(Scan):
    """It is locked, recorded, replaced and run as a scan is. Its inputs are its scans' results.

    images: the first session's corrected channels, by which its memory is judged.
    scans: each session's, in the order of time. metadata: each one's `years` and `protocol`.
    dated: whether the tables that may state the times have their content.
    """

    scans: dict[str, Scan] = field(default_factory=dict)
    channels: tuple[str, ...] = ()
    dated: bool = True

    @property
    def name(self) -> str:
        return f"{self.source} over time"

    @property
    def file_name(self) -> str:
        return self.source

    @property
    def inputs(self) -> dict[str, Path]:
        """By their paths from the output folder."""
        paths = (path for scan in self.scans.values() for path in _results(scan, self.channels))
        return {path.relative_to(self.destination.root).as_posix(): path for path in paths}

    @property
    def made_from(self) -> tuple[Scan, ...]:
        return tuple(self.scans.values())

    def agrees_with(self, metadata: Any) -> bool:
        known = [(label, "years") for label in self.scans if self.dated]
        known += [(label, "protocol") for label, s in self.scans.items() if not s.dropped_sidecars]
        stored = metadata or {}
        return all(stored.get(at, {}).get(key) == self.metadata[at][key] for at, key in known)

    @property
    def sessions(self) -> list[Session]:
        sessions = []
        for label, scan in self.scans.items():
            *preproc, mask, aseg, metrics = map(str, _results(scan, self.channels))
            files = Session(
                label=label, preproc=preproc, brain_mask=mask, aseg=aseg, metrics=metrics
            )
            sessions.append(files | self.metadata[label])
        return sessions


def find_people(finished: list[Scan], channels: tuple[str, ...], bids_dir: Path) -> list[Person]:
    """Those with two sessions or more."""
    subjects: dict[str, list[Scan]] = defaultdict(list)
    for scan in finished:
        subjects[scan.subject].append(scan)
    chosen = {subject: _one_for_each_session(scans) for subject, scans in subjects.items()}
    if alone := [subject for subject, scans in chosen.items() if len(scans) < 2]:
        log.warning("No change is measured for %s, without a second session.", some(sorted(alone)))
    taken = [scan for scans in chosen.values() if len(scans) > 1 for scan in scans.values()]
    tables = Covariates(bids_dir, taken)
    times = timelines(bids_dir, taken, tables)
    for note in (*tables.faults, *undated(times)):
        log.warning("%s", note)
    if edited := [scan.name for scan in taken if scan.edits]:
        log.warning(
            "The edits of %s decide where each structure's change is measured; the change itself, "
            "and the changed lesions, are measured from the images.",
            some(edited),
        )
    return [_person(chosen[name], times[name], channels) for name in sorted(times)]


def _one_for_each_session(scans: list[Scan]) -> dict[str, Scan]:
    """Of the kind that most sessions have, the scan with the fewest flags, and then the first."""
    sessions: dict[str, list[Scan]] = defaultdict(list)
    for scan in scans:
        if "ses" in scan.entities:
            sessions[session_of(scan)].append(scan)
    kinds = Counter(kind for own in sessions.values() for kind in set(map(_kind, own)))

    def rank(scan: Scan) -> tuple[object, ...]:
        flags = next(iter(read_record(scan.destination.record).get("flags", {}).values()), [])
        return -kinds[_kind(scan)], _kind(scan), len(flags), natural_order(scan.name)

    chosen = {session: min(own, key=rank) for session, own in sessions.items()}
    for session, scan in chosen.items():
        if len(sessions[session]) > 1 and len(sessions) > 1:
            log.warning(
                "Of its session's scans, %s is taken for the change; choose another with "
                "--bids-filter-file.",
                scan.name,
            )
    return chosen


def _kind(scan: Scan) -> tuple[tuple[str, str], ...]:
    return tuple(item for item in scan.entities.items() if item[0] not in ("ses", "run"))


def _person(sessions: dict[str, Scan], timeline: Timeline, channels: tuple[str, ...]) -> Person:
    scans = {label: sessions[label] for label in timeline.years}
    first = next(iter(scans.values()))
    root, subject = first.destination.root, first.subject
    results = [path for scan in scans.values() for path in _results(scan, channels)]
    sidecars = (path for scan in scans.values() for path in scan.dropped_sidecars)
    records = (read_record(scan.destination.record) for scan in scans.values())
    edited = [path.name for r in records for path in edited_files(root, r) if path in results]
    cause = f"{some(edited)} was edited in place; give it by --derivatives, or delete it"
    return Person(
        subject,
        PersonDestination.of(root, subject, channels[0]),
        tuple(results[: len(channels)]),
        metadata={
            label: {"years": timeline.years[label], "protocol": read_protocol(scan.sidecars)}
            for label, scan in scans.items()
        },
        # By name, as the order of time is not known once its table is dropped.
        uris={path: f"bids::{path.relative_to(root).as_posix()}" for path in sorted(results)},
        dropped_sidecars=(*timeline.dropped, *sidecars),
        refusal=f"{subject}: {cause}." if edited else None,
        scans=scans,
        channels=channels,
        dated=not timeline.dropped,
    )


def _results(scan: Scan, channels: tuple[str, ...]) -> list[Path]:
    output = scan.destination.output
    preproc = (output("preproc", channel) for channel in channels)
    return [*preproc, *map(output, ("brain_mask", "aseg", "metrics"))]
