"""Gather what the participant level stored: each scan's metrics, or why it has none."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...interfaces.outputs.edited import edited_files
from ...interfaces.outputs.names import FAILURE, OUTPUTS, Destination, records_folder
from ...interfaces.outputs.records import Record, averaged_runs, read_record
from ...interfaces.outputs.replacement import is_half_replaced
from ...interfaces.report.glossary import EDITS, METRICS
from ...interfaces.report.pages import natural_order
from ...interfaces.report.stored import fingerprint
from ...stages.errors import RefusalError
from ...stages.files.annex import is_dropped
from ...stages.files.entities import entities, stem, suffix_of
from ...stages.files.text_files import read_json
from ...stages.settings import CONTRASTS
from ..command.exit_codes import INPUT_MISSING, Exit
from ..inputs.contrasts import Contrasts, contrasts_by_session
from ..inputs.scans import Named, list_anatomicals, subject_folders
from ..state.provenance import input_changed

_LARGEST = 1e100  # beyond this, the statistics would overflow
_INTERRUPTED = "Its run was stopped part-way; run the participant level again."


@dataclass(frozen=True)
class ScanMetrics(Named):
    """One finished scan. A metric that is None was not computable.

    record: empty if it has been deleted.
    changed: why the results are out of date, as codes of `provenance.CHANGES`.
    rerun: why a later run did not replace them.
    fingerprint: of the stored metrics, by which a rating says what it was given to.
    edited: those of `EDITS` that were given and changed a voxel.
    in_place: the outputs that were edited where they lie.
    """

    destination: Destination
    metrics: dict[str, float | None]
    flags: list[str]
    record: Record
    changed: list[str]
    rerun: str | None
    fingerprint: str = ""
    edited: tuple[str, ...] = ()
    in_place: tuple[Path, ...] = ()


@dataclass
class Group:
    """The scans of one contrast. `failed` gives a reason, and `subjects` a subject, by name.

    left_out: the sessions that are in no group, as they have only other contrasts.
    """

    scans: list[ScanMetrics] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    not_run: list[str] = field(default_factory=list)
    subjects: dict[str, str] = field(default_factory=dict)
    left_out: Contrasts = field(default_factory=dict)


def gather(
    bids_dir: Path, output_dir: Path, subjects: set[str], sessions: set[str]
) -> dict[str, Group]:
    """A group for each contrast that was a first channel. Empty sets of folder names mean all."""

    def chosen(subject: str, name: str) -> bool:
        in_session = not sessions or any(f"_{session}_" in name for session in sessions)
        return in_session and (not subjects or subject in subjects)

    folders = [f for f in subject_folders(output_dir) if not subjects or f.name in subjects]
    stored = [d for folder in folders for d in _destinations(folder) if chosen(folder.name, d.name)]
    notes = {
        name: path
        for folder in folders
        for path in records_folder(output_dir, folder.name).glob(f"sub-*{FAILURE}")
        if chosen(folder.name, name := path.name.removesuffix(FAILURE))
    }
    needed = (
        path
        for d in stored
        for path in (d.output("metrics"), d.output("cortex_table"), d.record, *d.atlases().values())
    )
    check_fetched([*needed, *notes.values()], output_dir)

    groups: dict[str, Group] = defaultdict(Group)
    for name, path in notes.items():
        group = groups[suffix_of(Path(name))]
        group.failed[name] = str(read_record(path).get("reason", "No reason was recorded."))
        group.subjects[name] = path.relative_to(output_dir).parts[0]
    for destination in stored:
        _add_scan(groups[destination.suffix], destination, bids_dir)
    # One image's results stand for its session's other contrasts, as their names would be the same.
    taken = {name.rpartition("_")[0] for group in groups.values() for name in group.subjects}
    runs = (path for g in groups.values() for s in g.scans for path in averaged_runs(s.record))
    taken |= {stem(path).rpartition("_")[0] for path in runs}
    for suffix, group in groups.items():
        group.scans.sort(key=lambda scan: natural_order(scan.name))
        for path in list_anatomicals(bids_dir, suffix):
            name, subject = stem(path), path.relative_to(bids_dir).parts[0]
            if name.rpartition("_")[0] not in taken and chosen(subject, name):
                group.not_run.append(name)
                group.subjects[name] = subject
        group.not_run.sort(key=natural_order)
    listed = {_session(name) for group in groups.values() for name in group.subjects}
    others = (p.relative_to(bids_dir) for p in list_anatomicals(bids_dir, "*"))
    left_out = contrasts_by_session(
        p for p in others if _session(p.name) not in listed and chosen(p.parts[0], p.name)
    )
    for group in groups.values():
        group.left_out = left_out
    return dict(groups)


def _session(name: str) -> tuple[str | None, ...]:
    return tuple(map(entities(name).get, ("sub", "ses")))


def _destinations(subject: Path) -> Iterator[Destination]:
    """One for each scan that has metrics. Their names have no suffix, so its other files tell."""
    root, ending = subject.parent, f"_{OUTPUTS['metrics'].ending}"
    for path in (*subject.glob(f"anat/sub-*{ending}"), *subject.glob(f"ses-*/anat/sub-*{ending}")):
        start, folder = path.name.removesuffix(ending), path.parent.relative_to(root)
        choices = [Destination(root, start, suffix, folder) for suffix in CONTRASTS]
        if "desc" not in entities(path) or choices[0].record.exists():  # else a further method's
            with_report = (d for d in choices if _is_there(d.section))
            with_image = (d for d in choices if _is_there(d.output("preproc")))
            yield next(with_report, None) or next(with_image, choices[0])


def _is_there(path: Path) -> bool:
    return path.exists() or path.is_symlink()


def check_fetched(paths: list[Path], output_dir: Path) -> None:
    if dropped := [path for path in paths if is_dropped(path)]:
        raise Exit(
            INPUT_MISSING,
            f"{output_dir} lacks the content of {len(dropped)} of the files that the group level "
            f"reads, such as {dropped[0].relative_to(output_dir)}; fetch the *_metrics.json, "
            "*_cortex.tsv, *_changes.* and *_volumes.* files and the sub-*/log folders with "
            "`datalad get`.",
        )


def _add_scan(group: Group, destination: Destination, bids_dir: Path) -> None:
    name, record = destination.name, read_record(destination.record)
    group.subjects[name] = str(destination.subject)
    if record.get("finished") is False or is_half_replaced(destination):
        group.failed[name] = _INTERRUPTED
        return
    if name in group.failed and not record:  # nothing shows that the metrics are of a whole run
        return
    try:
        stored = read_json(path := destination.output("metrics"))
        metrics, flags = _checked_metrics(stored, path)
    except RefusalError as error:
        group.failed[name] = str(error)
        return
    changed = read_record(destination.failure).get("changed", [])
    if "input" not in changed and input_changed(record, bids_dir):
        changed = ["input", *changed]
    if in_place := tuple(edited_files(destination.root, record)):
        changed = [*changed, "edit"]
    edited = tuple(key for key in EDITS if stored.get(f"edited_{key}_voxels"))
    rerun = group.failed.pop(name, None)
    scan = ScanMetrics(destination, metrics, flags, record, changed, rerun, fingerprint(stored))
    group.scans.append(replace(scan, edited=edited, in_place=in_place))


def _checked_metrics(stored: Record, path: Path) -> tuple[dict[str, float | None], list[str]]:
    flags = stored.get("flags", [])
    metrics = {key: stored[key] for key in METRICS if key in stored}
    listed = isinstance(flags, list) and all(isinstance(flag, str) for flag in flags)
    if not (metrics and listed and all(map(_is_metric, metrics.values()))):
        raise RefusalError.of(path, "it does not hold unshade's metrics; run this scan again")
    metrics = {k: v if v is not None and math.isfinite(v) else None for k, v in metrics.items()}
    grey, white = metrics.get("gm_ml"), metrics.get("wm_ml")
    if grey is not None and white is not None:  # earlier releases did not store their sum
        metrics.setdefault("parenchyma_ml", round(grey + white, 4))
    return metrics, flags


def _is_metric(value: Any) -> bool:
    return value is None or (type(value) in (int, float) and not _LARGEST < abs(value) < math.inf)
