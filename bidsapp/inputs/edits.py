"""Find the edited labels among the derivatives, and name each file of them that no scan takes."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...interfaces.outputs.edited import edited_files
from ...interfaces.outputs.names import RECORD, records_folder
from ...interfaces.outputs.records import Record, read_record, recorded_files
from ...stages.errors import RefusalError
from ...stages.files.entities import entities, suffix_of
from ...stages.files.text_files import read_json
from .scans import EDIT_ROLES, Scan, is_nifti, some, visible

log = logging.getLogger(__name__)

NATIVE_SPACES = ("T1w", "orig", "individual", "anat")
_LIKE_LABELS = re.compile(r"(aseg|dseg|wmh).*\.(nii|hdr|mg[hz]|nrrd|mnc)(\.gz)?$", re.IGNORECASE)
# Their `desc-aseg_dseg` is FreeSurfer's own, and they are given for their brain masks.
_WRAPS_FREESURFER = re.compile("mriprep|nibabies|deepprep", re.IGNORECASE)
_NAMES = (
    "Edited labels have their scan's entities, end in _desc-aseg_dseg.nii[.gz] or "
    "_label-WMH_mask.nii[.gz], and lie in the scan's anat folder under --derivatives."
)


def role_of(path: Path) -> str | None:
    """The field of `Scan` that a file of this name is for."""
    found, suffix = entities(path), suffix_of(path)
    if not is_nifti(path) or found.get("space", "T1w") not in NATIVE_SPACES:
        return None
    if suffix == "dseg" and found.get("desc") == "aseg":
        return "aseg"
    is_wmh = found.get("label", found.get("desc", "")).upper() == "WMH"
    return "wmh_mask" if is_wmh and suffix in ("mask", "probseg") else None


def looks_like_labels(path: Path) -> bool:
    return bool(_LIKE_LABELS.search(path.name))


def with_edits(scans: list[Scan], derivatives: dict[str, Path], *, everyone: bool) -> list[Scan]:
    """Each scan gets them from the first dataset that has them. Runs are already joined.

    everyone: whether the scans are all of the dataset's, so that any other file is a stray.
    """
    sessions: dict[Path, list[Scan]] = defaultdict(list)
    for scan in scans:
        sessions[scan.destination.folder].append(scan)
    found = {name: _edits_in(root, sessions, everyone) for name, root in derivatives.items()}
    edited = []
    for scan in scans:
        folder = scan.destination.folder
        for name, root in derivatives.items():
            files = found[name].get(root / folder, [])
            scan = _with_files(scan, name, root, files, alone=len(sessions[folder]) == 1)
        edited.append(scan)

    used = {path for scan in edited for path in scan.inputs.values()}
    strays = [path for dataset in found.values() for own in dataset.values() for path in own]
    strays += _added_to(scans[0].destination.root, sessions)
    if names := [str(path) for path in strays if path not in used]:
        log.warning("%s: not used by any scan of this run. %s", some(names, 5), _NAMES)
    return edited


def _with_files(scan: Scan, name: str, root: Path, files: list[Path], *, alone: bool) -> Scan:
    """Labels belong to one image, so they may lack some of its entities only if it is `alone`."""
    ours = entities(scan.destination.name)
    for role in EDIT_ROLES:
        fitting = [p for p in files if role_of(p) == role and _fits(p, ours, alone=alone)]
        if getattr(scan, role) or scan.refusal or not fitting:
            continue
        if len(fitting) > 1:
            cause = f"several edits fit it ({', '.join(path.name for path in fitting)}); keep one"
            return replace(scan, refusal=str(RefusalError.of(scan.images[0], cause)))
        uri = f"bids:{name}:{fitting[0].relative_to(root).as_posix()}"
        scan = replace(scan, **{role: fitting[0]}, uris=scan.uris | {fitting[0]: uri})
    return scan


def _fits(path: Path, ours: dict[str, str], *, alone: bool) -> bool:
    theirs = {k: v for k, v in entities(path).items() if v and k not in ("space", "label", "desc")}
    return theirs == ours or (alone and theirs.items() <= ours.items())


def _edits_in(root: Path, sessions: Iterable[Path], everyone: bool) -> dict[Path, list[Path]]:
    """By folder: each session's, and those where a file is easily misplaced."""
    folders = {root / above for anat in sessions for above in (anat, *anat.parents)}
    folders |= {root / anat.parts[0] / "anat" for anat in sessions}
    folders |= {*root.glob("sub-*/**/")} if everyone else set()
    found = {folder: _labels_in(folder) for folder in sorted(folders)}
    if pipeline := _wrapper_of_freesurfer(root):
        if any(role_of(path) for files in found.values() for path in files):
            log.warning(
                "The labels in %s are those of %s, and are not used; put labels that you have "
                "edited into a folder of their own.",
                *(root, pipeline),
            )
        return {}
    # If unshade wrote this dataset, only what was changed there, or made from an edit, is one.
    unedited = set()
    for subject in (folder.name for folder in folders if folder.parent == root):
        for record in _records(root, subject):
            files = {*recorded_files(root, record)} - {*edited_files(root, record)}
            unedited |= {path for path in files if role_of(path) not in record.get("inputs", {})}
    return {at: [path for path in files if path not in unedited] for at, files in found.items()}


def _added_to(output: Path, sessions: Iterable[Path]) -> Iterator[Path]:
    """Labels that were saved among the results, under a name of their own."""
    for anat in sessions:
        records = _records(output, anat.parts[0])
        if records and all(records):  # or else it is not known which files are ours
            ours = {path for record in records for path in recorded_files(output, record)}
            yield from (path for path in _labels_in(output / anat) if path not in ours)


def _labels_in(folder: Path) -> list[Path]:
    return [*filter(looks_like_labels, visible(folder))]


def _records(root: Path, subject: str) -> list[Record]:
    return [*map(read_record, records_folder(root, subject).rglob(f"*{RECORD}"))]


def _wrapper_of_freesurfer(root: Path) -> str | None:
    with suppress(RefusalError, LookupError, TypeError):
        name = read_json(root / "dataset_description.json")["GeneratedBy"][0]["Name"]
        return name if _WRAPS_FREESURFER.search(name) else None
    return None
