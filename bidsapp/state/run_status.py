"""Record each scan's status, in the log and in the output folder."""

import logging
import math
import os
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

from ...interfaces.outputs.edited import edited_files
from ...interfaces.outputs.names import group_files
from ...interfaces.outputs.records import Record, read_record
from ...interfaces.outputs.replacement import settle_replacement
from ...stages.atlases.parcellations import ParcellationFiles
from ...stages.edits import check_grid
from ...stages.errors import Cause, RefusalError
from ...stages.files.annex import check_fetched, is_dropped
from ...stages.head import open_mask, open_scan
from ...stages.images.accompanying import held_gb
from ...stages.images.image import Image
from ...stages.quality.flags import explain
from ...stages.settings import Settings
from ..command.exit_codes import DONE, IO_ERROR, SCAN_FAILED
from ..command.messages import NOTICE
from ..execution.failures import explain_failure
from ..inputs.scans import Scan, some
from .edits import ignored_edits, replaced_edits, replaced_group_files
from .output_folder import OutputFolder
from .provenance import changes, describe_earlier, finished_record, other_owner

log = logging.getLogger(__name__)

_UNFINISHED = "a run that was to process it again has not finished; run the participant level"


class RunStatus:
    """A scan is locked from `begin` until `end` or `abandon`, so no other job works on it.

    So are the scans that it is made from, which therefore cannot change while they are read.
    """

    def __init__(self, scans: list[Scan], settings: Settings, output: OutputFolder) -> None:
        self.scans, self.settings, self.output = scans, settings, output
        self.counts: Counter[str] = Counter()
        self._finished: list[Scan] = []
        self._flagged: list[str] = []
        self._failed: list[str] = []
        self._io_error = False
        self._said: set[str] = set()
        self._group_edits = replaced_group_files(output.root, settings.channels[0])
        self._unsettled = Counter(scan.destination.page for scan in scans)
        self._group_files = [
            *filter(os.path.lexists, group_files(output.root, settings.channels[0]))
        ]

    @property
    def settled(self) -> int:
        return self.counts.total()

    @property
    def finished(self) -> list[Scan]:
        """The scans with results, unless another on their page is still with a cluster."""
        return [scan for scan in self._finished if not self._unsettled[scan.destination.page]]

    def triage(self, memory_gb: float | None) -> list[tuple[Scan, float]]:
        """Settle the scans that are up to date or refused, and give the rest with their GiB."""
        waiting, limit = [], memory_gb or math.inf
        for scan in self.scans:
            if self.lock(scan):  # or else another job has it, and `begin` will wait for that
                if not self.begin(scan):
                    continue
                self._unlock(scan)
            try:
                waiting.append((scan, min(_needed_gb(scan, self.settings, memory_gb), limit)))
            except (RefusalError, OSError) as error:
                self.lock(scan, wait=True)
                self.end(scan, Cause.of(error))
        # Now, so that the pages show which results are out of date even if this run is killed.
        noted = {s.destination.page: s for s, _ in waiting if s.destination.failure.exists()}
        for scan in noted.values():
            self.output.write_page_of(scan)
        return waiting

    def lock(self, scan: Scan, *, wait: bool = False) -> bool:
        return self.output.locks.acquire_all(_lock_names(scan), wait=wait)

    def _unlock(self, scan: Scan) -> None:
        for name in _lock_names(scan):
            self.output.locks.release(name)

    def begin(self, scan: Scan) -> bool:
        """Whether a locked scan needs processing. If it does not, it is settled and unlocked."""
        self.output.adopt_misnamed(scan)
        for each in (*scan.made_from, scan):
            settle_replacement(each.destination)
        if record := finished_record(scan, self.settings):
            edited = edited_files(self.output.root, record)
            self._warn(ignored_edits([(scan.destination, path) for path in edited]))
            self._succeed(scan, record, "already finished")
            return False
        if owner := other_owner(scan):  # its files are left alone
            taken = f"the output folder has results of this name from {owner}; choose another."
            self._fail(scan, explain_failure(scan, Cause("refusal", taken)).reason)
            return False
        if others := [s.name for s in scan.made_from if not finished_record(s, self.settings)]:
            moved = f"{some(others)} changed during this run, perhaps by another job; run again."
            self._fail(scan, explain_failure(scan, Cause("refusal", moved)).reason)
            return False
        if (changed := self._changes(scan)) is not None:
            self.output.note_failure(scan, f"{scan.file_name}: {_UNFINISHED}.", changed)
            self._warn(replaced_edits(scan, read_record(scan.destination.record)))
        return True

    def end(self, scan: Scan, cause: Cause | None) -> None:
        """Settle and unlock a scan. A failure after the last file was staged is none."""
        record = None
        with suppress(OSError):  # the disk may be full; the user is told below
            settle_replacement(scan.destination)
            record = finished_record(scan, self.settings)
        if record or cause is None:
            self._succeed(scan, record or read_record(scan.destination.record), "finished")
            return
        failure, changed = explain_failure(scan, cause), self._changes(scan)
        if not other_owner(scan) and not is_dropped(scan.destination.record):
            with suppress(OSError):
                self.output.note_failure(scan, failure.reason, changed)
        self._io_error |= failure.io_error
        earlier = "" if changed is None else f" {describe_earlier(changed)}"
        self._fail(scan, failure.reason + earlier)

    def abandon(self, scan: Scan) -> None:
        """Remove what a scan that was stopped part-way has staged."""
        with suppress(OSError):
            settle_replacement(scan.destination)
        self._unlock(scan)

    def _changes(self, scan: Scan) -> list[str] | None:
        """Why the scan's earlier results are out of date; None if it has none."""
        record = read_record(scan.destination.record)
        return changes(scan, self.settings, record) if record.get("finished") else None

    def _warn(self, notes: Iterable[str]) -> None:
        """Each once, though a scan begins twice: in `triage`, and when its turn comes."""
        for note in notes:
            if note not in self._said:
                self._said.add(note)
                log.warning("%s", note)

    def _fail(self, scan: Scan, reason: str) -> None:
        log.error("%s", reason)
        self._failed.append(scan.name)
        self._settle(scan, "failed")

    def _succeed(self, scan: Scan, record: Record, outcome: str) -> None:
        self._finished.append(scan)
        self.output.forget_failures(scan)
        log.log(NOTICE if outcome == "finished" else logging.INFO, "%s: %s", scan.name, outcome)
        by_method: dict[str, list[str]] = record.get("flags", {})
        for flag in dict.fromkeys(flag for flags in by_method.values() for flag in flags):
            methods = [method for method, flags in by_method.items() if flag in flags]
            which = f" ({', '.join(methods)})" if len(methods) < len(by_method) else ""
            doubt, code = explain(flag, report=not self.settings.bias_only), flag.partition(":")[0]
            log.warning("%s%s is flagged %s. %s %s", scan.name, which, code, *doubt)
        if any(by_method.values()):
            self._flagged.append(scan.name)
        self._settle(scan, outcome)

    def _settle(self, scan: Scan, outcome: str) -> None:
        self._unlock(scan)
        self.counts[outcome] += 1
        self._unsettled[scan.destination.page] -= 1
        if not self._unsettled[scan.destination.page]:
            self.output.write_page_of(scan)

    def warn_of_group_files(self) -> None:
        """If they have been removed since this status was made, for a scan or for a person."""
        if not all(map(os.path.lexists, self._group_files)):
            log.warning("The group files are out of date and removed; run the group level.")
            self._warn(self._group_edits)

    def summarise(self, one: str = "scan", several: str = "scans") -> int:
        """Say how the run went, and return its exit code."""
        outcomes = ("finished", "already finished", "submitted", "failed")
        parts = [f"{self.counts[name]} {name}" for name in outcomes if self.counts[name]]
        scans = f"{len(self.scans)} {several if len(self.scans) > 1 else one}"
        log.log(NOTICE, "%s: %s.", scans, ", ".join(parts))
        for title, names in (("Flagged", self._flagged), ("Failed", self._failed)):
            if names:
                log.log(NOTICE, "%s: %s", title, ", ".join(names))
        return IO_ERROR if self._io_error else SCAN_FAILED if self._failed else DONE

    def point_to_results(self) -> None:
        pages = [page for page in {scan.destination.page for scan in self.scans} if page.exists()]
        if len(pages) == 1:
            log.log(NOTICE, "Report: %s", pages[0])
        else:
            log.log(NOTICE, "Results: %s", self.output.root)


def _lock_names(scan: Scan) -> list[str]:
    return [each.destination.entities for each in (scan, *scan.made_from)]


def _needed_gb(scan: Scan, settings: Settings, memory_gb: float | None) -> float:
    """The memory that a scan needs. This refuses all that can be refused without its voxels."""
    if scan.refusal:
        raise RefusalError(scan.refusal)
    check_fetched(scan.destination.record)  # without it, the earlier files are not known
    contrasts, series = settings.channels, settings.bias_only
    paths = chain(scan.images, scan.runs, *scan.channel_runs.values())
    images = [open_scan(path, contrasts, memory_gb, series=series) for path in paths]
    others = [open_mask(path, contrasts, memory_gb) for path in scan.accompanying]
    for path in scan.edits.values():
        check_grid(open_mask(path, contrasts), images[0])
    others += [Image.open(ParcellationFiles.locate(atlas).image) for atlas in settings.atlases]
    for path in (*scan.inputs.values(), *scan.dropped_sidecars):
        check_fetched(path)
    own_gb = sum(image.header.memory_gb for image in images[: len(scan.images) + 1])
    return own_gb + max(map(held_gb, others), default=0)
