"""The group level: a table and a page of all scans, from their stored results."""

import json
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ...interfaces.outputs.names import group_files
from ...interfaces.outputs.records import averaged_runs
from ...stages.errors import RefusalError
from ...stages.files.annex import is_dropped
from ...stages.files.entities import stem
from ..command.exit_codes import (
    INPUT_MISSING,
    INVALID_DATASET,
    IO_ERROR,
    NOTHING_SELECTED,
    Exit,
)
from ..inputs.contrasts import options_for
from ..inputs.covariates import Covariates
from ..inputs.scans import some, subject_folders
from ..inputs.timeline import timelines, undated
from ..state.edits import ignored_edits
from ..state.provenance import stored_options
from .changes import Changes
from .cortex import GroupCortex
from .freesurfer import freesurfer_files
from .gathering import Group, ScanMetrics, gather
from .homogeneity import Homogeneity
from .page import group_page
from .ratings import Ratings
from .regions import region_files
from .statistics import group_norms, outlying
from .table import group_table
from .writing import replace_files

log = logging.getLogger(__name__)

# These add results, and change no other.
_ADDITIONS = ("output_spaces", "modulate", "atlases", "fill_cortex", "cortex")


def run_group(
    bids_dir: Path,
    output_dir: Path,
    participants: list[str] | None,
    sessions: list[str] | None = None,
    *,
    freesurfer: bool = False,
) -> list[Path]:
    """Write group_<suffix>.tsv, .json and .html for the chosen scans, and give their paths."""
    if not output_dir.is_dir():
        raise Exit(INPUT_MISSING, f"{output_dir} is not a folder; run the participant level first.")
    subjects = {f"sub-{label.removeprefix('sub-')}" for label in participants or ()}
    visits = {f"ses-{label}" for label in sessions or ()}
    try:
        groups = gather(bids_dir, output_dir, subjects, visits)
    except OSError as error:
        raise Exit(IO_ERROR, f"{error.filename} cannot be read ({error.strerror}).") from None
    _check_selection(groups, subjects, visits, output_dir)
    _check_no_table_is_emptied(groups, output_dir)
    ratings = _ratings(output_dir, groups, bool(subjects or visits))

    written = []
    for suffix, group in groups.items():
        covariates = Covariates(bids_dir, group.scans)
        notes = [*_outdated(group.scans), *_mixed(group.scans), *covariates.notes]
        times = timelines(bids_dir, group.scans, covariates)
        notes += [*_left_out(suffix, group), *undated(times), *_counted_twice(group.scans)]
        changes = Changes.of(group.scans, times)
        notes += changes.notes
        notes += [*ratings.notes, *ratings.outdated(group.scans)]
        counted = [scan for scan in group.scans if scan.name not in ratings.failed]
        homogeneity = Homogeneity.of(counted)
        notes += homogeneity.notes
        for scan in group.scans if homogeneity.likeness else ():
            scan.metrics["gm_likeness"] = homogeneity.likeness.get(scan.name)
        for note in notes:
            log.warning("%s", note)
        norms = group_norms(counted)
        outliers = [outlying(scan, norms) for scan in group.scans]
        table, sidecar = group_table(group.scans, outliers, covariates, ratings)
        cortex = GroupCortex.of(group.scans)
        page = group_page(
            suffix,
            group,
            norms,
            outliers,
            covariates,
            times,
            changes,
            homogeneity,
            cortex,
            ratings,
            notes,
        )
        contents = table, json.dumps(sidecar, indent=2, ensure_ascii=False) + "\n", page
        files = dict(zip(group_files(output_dir, suffix), contents, strict=True))
        files.update(region_files(output_dir, suffix, group.scans))
        files.update(cortex.files(output_dir, suffix))
        files.update(changes.files(output_dir, suffix))
        if freesurfer:
            files.update(freesurfer_files(output_dir, suffix, cortex, ratings.failed))
        replace_files(output_dir, suffix, files)
        written += files
    return written


def _ratings(output_dir: Path, groups: dict[str, Group], selected: bool) -> Ratings:
    try:
        ratings = Ratings.read(output_dir)
    except RefusalError as error:  # to go on would put the failed scans back in the means
        raise Exit(INVALID_DATASET, f"In the output folder {output_dir}, {error}") from None
    known = {name for group in groups.values() for name in group.subjects}
    if selected:  # then the other scans were not gathered
        others = {folder.name for folder in subject_folders(output_dir)}
        known |= {name for name in ratings.rows if name.partition("_")[0] in others}
    ratings.notes += ratings.unknown(known)
    return ratings


def _check_selection(
    groups: dict[str, Group], subjects: set[str], sessions: set[str], folder: Path
) -> None:
    if not groups:
        whose = f" of {', '.join(sorted(subjects | sessions))}" if subjects or sessions else ""
        raise Exit(
            NOTHING_SELECTED, f"{folder} holds no results{whose}; run the participant level first."
        )
    known = {name: subject for group in groups.values() for name, subject in group.subjects.items()}
    unknown = sorted(subjects - set(known.values()))
    if unknown and not sessions:
        raise Exit(
            NOTHING_SELECTED,
            f"There is no scan and no result of {', '.join(unknown)}; check --participant-label.",
        )
    unknown += sorted(s for s in sessions if not any(f"_{s}_" in name for name in known))
    if unknown:
        log.warning("The options select no scan and no result of %s.", ", ".join(unknown))


def _check_no_table_is_emptied(groups: dict[str, Group], output_dir: Path) -> None:
    for suffix, group in groups.items():
        table = group_files(output_dir, suffix)[0]
        if group.scans:
            continue
        if is_dropped(table) or (table.exists() and len(table.read_bytes().splitlines()) > 1):
            raise Exit(
                NOTHING_SELECTED,
                f"No chosen {suffix} scan has results, so {table} is left as it is; "
                "run the participant level, or delete that table.",
            )


def _outdated(scans: list[ScanMetrics]) -> Iterator[str]:
    yield from ignored_edits([(scan.destination, p) for scan in scans for p in scan.in_place])
    if names := [scan.name for scan in scans if {*scan.changed} - {"edit"}]:
        yield (
            f"The results of {some(names)} are out of date; the table's column `outdated` says "
            "why. Run the participant level again."
        )
    if names := [scan.name for scan in scans if scan.rerun and not scan.changed]:
        yield f"The last run of {some(names)} failed; the table has the earlier results."


def _counted_twice(scans: list[ScanMetrics]) -> Iterator[str]:
    averaged = {stem(path): scan.name for scan in scans for path in averaged_runs(scan.record)}
    if names := [scan.name for scan in scans if averaged.get(scan.name, scan.name) != scan.name]:
        yield (
            f"{some(names)} have a row of their own, and are also part of an average; keep one "
            "kind of row, or use separate output folders with and without --average-runs."
        )


def _left_out(suffix: str, group: Group) -> Iterator[str]:
    if group.left_out:
        session, own = min(group.left_out.items())
        yield (
            f"There is no {suffix} image and no result of {some(list(map(str, group.left_out)))}; "
            f"process another contrast, as with {options_for(session, own[0])}."
        )


def _mixed(scans: list[ScanMetrics]) -> Iterator[str]:
    """A warning for each thing that shapes the metrics and differs between the scans."""
    counts: dict[str, Counter[str]] = {}
    for record in (scan.record for scan in scans if scan.record):
        options = stored_options(record)
        method = options.pop("methods")[0]
        shaping = {f"--{k.replace('_', '-')}": v for k, v in options.items() if k not in _ADDITIONS}
        shaping |= {"--method": method, "version of unshade": record.get("version")}
        for what, value in shaping.items():
            text = " ".join(map(str, value)) if isinstance(value, list) else str(value)
            counts.setdefault(what, Counter())["the default" if value is None else text] += 1
    for what, values in counts.items():
        if len(values) > 1:
            listed = ", ".join(f"{value} for {count}" for value, count in values.most_common())
            yield (
                f"The scans differ in the {what} ({listed}), which can pass for a difference "
                "between people; process them all with one command."
            )
