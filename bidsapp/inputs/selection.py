"""Choose a dataset's images, and account for each that is left out."""

import logging
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...stages.errors import RefusalError
from ...stages.files.text_files import read_json
from ...stages.settings import CONTRASTS
from ..command.exit_codes import INPUT_MISSING, INVALID_DATASET, NOTHING_SELECTED, USAGE, Exit
from .contrasts import (
    Contrasts,
    contrasts_by_session,
    mention_unused_flair,
    warn_of_sessions_without,
)
from .scans import is_magnitude, is_nifti, is_valid, some, subject_folders, visible

log = logging.getLogger(__name__)

_OTHERS = re.compile("beh|dwi|eeg|fmap|func|ieeg|meg|micr|motion|mrs|nirs|perf|pet")
# fMRIPrep's keys, so that one filter file can serve both programs.
_FILTER_KEYS = (*map(str.lower, CONTRASTS), "roi", "bold", "sbref", "fmap", "dwi", "pet", "asl")


@dataclass(frozen=True)
class Selection:
    """What the user asked for. Empty lists of labels mean all."""

    root: Path
    participants: list[str] = field(default_factory=list)
    sessions: list[str] = field(default_factory=list)
    filter_file: Path | None = None
    validate: bool = True


def select_images(selection: Selection, suffixes: tuple[str, ...]) -> dict[str, list[Path]]:
    """The magnitude images of each suffix. There is at least one of the first."""
    if selection.validate:
        _check_description(selection.root)
    filters = _read_filters(selection.filter_file) if selection.filter_file else {}
    subjects = _subjects(selection)
    files = [path.relative_to(selection.root) for path in _files(subjects)]
    everything = [path for path in files if _in_sessions(path, selection.sessions)]
    images = {}
    for suffix in suffixes:
        usable = _usable(everything, suffix, selection.validate)
        if wanted := filters.get(suffix.lower()):
            from .filters import matching  # PyBIDS takes longer to load than all the rest here

            usable = matching(usable, wanted, suffix, selection.filter_file)
        images[suffix] = sorted(usable)
    present = contrasts_by_session(p for p in everything if not selection.validate or is_valid(p))
    _warn_of_empty(selection, subjects, suffixes[0], images[suffixes[0]], present)
    taken = {path.parent.parent for path in images[suffixes[0]]}
    mention_unused_flair(suffixes, {session: present.get(session, []) for session in taken})
    return {suffix: [selection.root / path for path in images[suffix]] for suffix in suffixes}


def _check_description(root: Path) -> None:
    description = root / "dataset_description.json"
    if not os.path.lexists(description):
        raise Exit(
            INVALID_DATASET,
            f"{root} has no dataset_description.json; it holds "
            f"{some([path.name for path in visible(root)])}. Name the dataset's root folder, "
            "or pass --skip-bids-validation.",
        )
    try:
        read_json(description)
    except RefusalError as error:
        raise Exit(INVALID_DATASET, f"{error} Or pass --skip-bids-validation.") from None


def _subjects(selection: Selection) -> list[Path]:
    root = selection.root
    chosen = [root / f"sub-{label}" for label in dict.fromkeys(selection.participants)]
    if unknown := [path.name for path in chosen if path.parent != root or not path.is_dir()]:
        known = some([path.name for path in subject_folders(root)])
        raise Exit(NOTHING_SELECTED, f"{root} has no {some(unknown)}; its subjects are: {known}.")
    subjects = chosen or subject_folders(root)
    if not subjects:
        held = some([path.name for path in visible(root)])
        raise Exit(NOTHING_SELECTED, f"{root} has no sub-* folders; it holds {held}.")
    return subjects


def _files(entries: list[Path]) -> Iterator[Path]:
    """All that may be anatomical, here or below, through links and with the dangling ones."""
    for entry in entries:
        if not os.path.isdir(entry):  # noqa: PTH112, as Path.is_dir raises on a closed folder's link
            yield entry
        elif not os.access(entry, os.R_OK | os.X_OK):
            log.warning("Skipped %s, which may not be read; give this user permission.", entry)
        elif entry.resolve() not in map(Path.resolve, entry.parents):  # a link may lead back
            yield from _files([path for path in visible(entry) if not _OTHERS.fullmatch(path.name)])


def _in_sessions(path: Path, sessions: list[str]) -> bool:
    return not sessions or path.parts[1] in {f"ses-{label}" for label in sessions}


def _usable(files: list[Path], suffix: str, validate: bool) -> set[Path]:
    """The images of a suffix, with a word on each file that resembles one but is left out."""
    usable = set()
    for path in files:
        if suffix.lower() not in path.name.lower() or not re.search(r"(?i)\.nii", path.name):
            continue
        exact = is_nifti(path) and re.search(rf"(^|_){suffix}\.nii", path.name)
        if exact and not is_magnitude(path):
            log.info("Skipped %s, which is not a magnitude image.", path)
        elif exact and (not validate or is_valid(path)):
            usable.add(path)
        elif exact:
            log.warning(
                "Skipped %s: its name is not valid BIDS; rename it, or pass "
                "--skip-bids-validation.",
                path,
            )
        elif not is_valid(path) and not re.search(r"_(roi|mask|defacemask)\.nii", path.name):
            log.warning("Skipped %s: to process it, end its name with _%s.nii[.gz].", path, suffix)
    return usable


def _read_filters(path: Path) -> dict[str, Any]:
    try:
        filters = {key.strip().lower(): value for key, value in read_json(path).items()}
    except RefusalError as error:
        raise Exit(USAGE if path.exists() else INPUT_MISSING, str(error)) from None
    for key, value in filters.items():
        if key not in _FILTER_KEYS or not isinstance(value, dict):
            raise Exit(
                USAGE,
                f"{path.name}: {key!r} is not a filter; put entities under t1w, t2w, pdw or "
                'flair, as in {"t1w": {"acquisition": "mprage"}}.',
            )
    return filters


def _warn_of_empty(
    selection: Selection, subjects: list[Path], suffix: str, images: list[Path], present: Contrasts
) -> None:
    """Name each chosen subject and session that gave no scan, with what it has instead."""
    taken = {path.parts[0] for path in images}
    empty = [subject for subject in subjects if subject.name not in taken]
    chosen = " that the options select" if selection.sessions or selection.filter_file else ""
    lacking = {session: own for session, own in present.items() if suffix not in own}
    if not images:
        others = dict.fromkeys(f"--channels {own[0]}" for own in lacking.values())
        cure = f" To process them, pass {' or '.join(others)}." if others else ""
        raise Exit(
            NOTHING_SELECTED,
            f"There is no {suffix} image{chosen} in {some([path.name for path in empty])}; "
            f"the anatomical images there are: {_anatomicals(empty)}.{cure}",
        )
    warn_of_sessions_without(suffix, lacking)
    named = {session.parts[0] for session in lacking}
    for subject in (subject for subject in empty if subject.name not in named):
        log.warning(
            "%s has no %s image%s; its anatomical images are: %s.",
            *(subject.name, suffix, chosen, _anatomicals([subject])),
        )
    sessions = {path.parts[1] for path in images}
    for label in selection.sessions:
        if f"ses-{label}" not in sessions:
            log.warning("No chosen subject has a %s image%s in ses-%s.", suffix, chosen, label)


def _anatomicals(subjects: list[Path]) -> str:
    parents = (folder for subject in subjects for folder in (subject, *visible(subject)))
    return some([p.name for folder in parents for p in visible(folder / "anat") if is_nifti(p)])
