"""The files that scans share: the dataset's description, the subjects' pages, the methods text."""

import logging
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from ... import __version__  # pyright: ignore[reportMissingImports]
from ...interfaces.outputs.names import FAILURE, RECORD, PersonDestination, records_folder
from ...interfaces.outputs.records import FORMAT, Record, averaged_runs, read_record, write_json
from ...stages.errors import RefusalError
from ...stages.files.annex import is_dropped
from ...stages.files.atomic import remove_partials, write_atomically
from ...stages.files.entities import stem
from ...stages.files.text_files import read_json, read_text
from ...stages.settings import CONTRASTS
from ..command.exit_codes import CANNOT_CREATE, INPUT_MISSING, USAGE, Exit
from ..inputs.scans import Scan, subject_folders
from .locks import Locks

log = logging.getLogger(__name__)

_BIDS_VERSION = "1.10.1"
_LABELS = """\
index	name	abbreviation
1	Gray Matter	GM
2	White Matter	WM
3	Cerebrospinal Fluid	CSF
"""
_OUT_OF_DATE = "A session was processed again since this was measured; run --longitudinal again."
_NOT_FOR_GIT = ".lock\nunshade-work-*\n"  # `datalad save` would make them read-only
_NOT_BIDS = (
    "*.html",
    "*_xfm.h5",
    "*_metrics.json",
    "group_*",
    "logs",
    "log",
    "figures",
    "*_volumes.*",
    "*_cortex.*",
    "*_thickness.*",
    "*_changes.*",
    "*_desc-change_*",
    "ratings*",
    "colours",
)


def check_outside_dataset(dataset: Path, folder: Path, what: str) -> None:
    """Refuse to write among the raw data."""
    dataset, folder = dataset.resolve(), folder.resolve()
    parts = folder.relative_to(dataset).parts if folder.is_relative_to(dataset) else None
    if parts is not None and (not parts or parts[0].startswith("sub-")):
        raise Exit(
            USAGE,
            f"The {what} folder {folder} is the input dataset or one of its subjects; "
            f"choose another, such as {dataset / 'derivatives' / 'unshade'}.",
        )


def check_made_by_unshade(root: Path) -> None:
    """Refuse another program's dataset, whose files may have our names."""
    description = _description(root)
    pipelines = description.get("GeneratedBy")
    first = pipelines[0] if isinstance(pipelines, list) and pipelines else None
    if description and not (isinstance(first, dict) and first.get("Name") == "unshade"):
        raise Exit(
            CANNOT_CREATE,
            f"{root} holds a dataset that unshade did not make; choose another output folder.",
        )


def _description(root: Path) -> Record:
    path = root / "dataset_description.json"
    try:
        return read_json(path)
    except RefusalError as error:
        if is_dropped(path):
            raise Exit(INPUT_MISSING, f"In the output folder {root}, {error}") from None
        return {}


class OutputFolder:
    """Each shared file is rebuilt under a lock from what is stored, so the last job's is whole."""

    def __init__(self, root: Path) -> None:
        self.root, self.logs = root, root / "logs"
        try:
            self.logs.mkdir(parents=True, exist_ok=True)
            self.locks = Locks(self.logs / ".lock")
        except OSError as error:
            raise Exit(
                CANNOT_CREATE,
                f"The output folder {root} cannot be written ({error.strerror}); "
                "choose another, or give this user permission.",
            ) from None

    def describe(self, links: dict[str, Path]) -> None:
        """Make the folder a BIDS derivative dataset, keeping what users have added."""
        with self.locks.holding("shared files"):
            stored = _description(self.root)
            description = {
                "Name": "unshade: bias-corrected and segmented anatomical scans",
                **stored,
                "BIDSVersion": _BIDS_VERSION,
                "DatasetType": "derivative",
                "GeneratedBy": [{"Name": "unshade", "Version": __version__}],
                "DatasetLinks": _linked(stored.get("DatasetLinks"), links),
            }
            remove_partials(path := self.root / "dataset_description.json")
            if description != stored:
                write_json(path, description)
            _update(self.logs / ".gitignore", _NOT_FOR_GIT)
            if is_dropped(path := self.root / ".bidsignore"):
                return
            patterns = read_text(path).splitlines() if path.exists() else []
            _update(path, "".join(f"{line}\n" for line in dict.fromkeys([*patterns, *_NOT_BIDS])))

    def write_label_tables(self) -> None:
        from ...interfaces.outputs.colours import colour_tables

        with self.locks.holding("shared files"):
            _update(self.root / "dseg.tsv", _LABELS)
            for name, text in colour_tables().items():
                _update(self.root / "colours" / name, text)

    def note_failure(self, scan: Scan, reason: str, changed: list[str] | None) -> None:
        """`changed` says why the scan's earlier results are out of date; None if it has none."""
        note = {"format": FORMAT, "source": scan.source, "reason": reason}
        note |= {"name": scan.name} if scan.runs else {}
        write_json(
            scan.destination.failure, note | ({} if changed is None else {"changed": changed})
        )

    def forget_failures(self, scan: Scan) -> None:
        """Also those with another first channel, since its results would have had these names."""
        for suffix in CONTRASTS if scan.destination.subject else [scan.destination.suffix]:
            replace(scan.destination, suffix=suffix).failure.unlink(missing_ok=True)

    def adopt_misnamed(self, scan: Scan) -> None:
        """Up to 0.2.0, sub-AB_01 was written as sub-AB_01_01. Let its rerun replace those files."""
        own = scan.destination
        folders = own.folder.parts[:-1]
        repeated = [part for folder in folders for part in folder.split("_")[1:]]
        if not repeated or os.path.lexists(own.record):
            return
        start = "_".join(folders)
        former = replace(own, entities=own.entities.replace(start, "_".join([start, *repeated]), 1))
        if read_record(former.failure).get("source") == scan.source:
            former.failure.unlink()
        if (record := read_record(former.record)).get("source") == scan.source:
            record["files"].append(former.record.relative_to(self.root).as_posix())
            record.pop("section", None)  # or else the page would show it twice
            write_json(own.record, record)

    def reconcile(self, subject: str, dataset: Path) -> None:
        """For images that have left the dataset, remove failure notes and warn of results."""
        for path in sorted(records_folder(self.root, subject).glob("*.json")):
            source = read_record(path).get("source")
            if not source or os.path.lexists(dataset / source):
                continue
            if path.name.endswith(FAILURE):
                path.unlink(missing_ok=True)
            else:  # not removed: jobs may each be shown only their part of a dataset
                log.warning(
                    "%s is not in the dataset, but its results remain; if it is gone for good, "
                    "delete %s and run again.",
                    *(source, self.root / subject),
                )

    def write_page(self, subject: str) -> None:
        with self.locks.holding(f"page of {subject}"):
            stored = self._stored([subject], RECORD), self._stored([subject], FAILURE)
            self._write_page(self.root / f"{subject}.html", subject, *stored)

    def write_page_of(self, scan: Scan) -> None:
        """The page that shows a scan. Outside BIDS, only a scan with results has one."""
        destination = scan.destination
        if destination.subject:
            self.write_page(destination.subject)
        elif "section" in read_record(destination.record):
            self._write_page(
                destination.page, scan.name, [destination.record], [destination.failure]
            )

    def _write_page(self, page: Path, title: str, records: list[Path], notes: list[Path]) -> None:
        from ...interfaces.report.subject import subject_page
        from .provenance import describe_earlier

        sections = [self.root / record["section"] for record in _reported(records)]
        person = PersonDestination.of(self.root, title)
        needed = [*records, *notes, *sections, person.record, person.failure, person.section]
        if not self._is_fetched(needed, page.name):
            return
        failures, kept = {}, {}
        for note in filter(None, map(read_record, notes)):
            failures[name := note.get("name") or stem(Path(note["source"]))] = note["reason"]
            if "changed" in note:
                kept[name] = describe_earlier(note["changed"])
        change, averaged = self._change_of(person), any(map(averaged_runs, _reported(records)))
        _update(page, subject_page(title, sections, failures, kept, *change, averaged))

    def _change_of(self, person: PersonDestination) -> tuple[Path | None, str]:
        """The section on a person's change, if there is one, and what is wrong with it."""
        from .provenance import describe_earlier, sessions_changed

        record, note = read_record(person.record), read_record(person.failure)
        if "section" not in record:
            return None, note.get("reason", "")
        if note:
            return person.section, f"{note['reason']} {describe_earlier(note.get('changed', []))}"
        return person.section, _OUT_OF_DATE if sessions_changed(self.root, record) else ""

    def write_citation(self) -> None:
        """The methods text of all the scans in the folder, whichever job processed them."""
        from ...interfaces.report.boilerplate import citation_files

        with self.locks.holding("shared files"):
            subjects = [None, *(path.name for path in subject_folders(self.root))]
            records = _reported(paths := self._stored(subjects, RECORD))
            example = {record["recipe"]: self.root / record["section"] for record in records}
            needed = [*paths, *example.values()]
            if not self._is_fetched(needed, "logs/CITATION.md"):
                return
            counts = Counter(record["recipe"] for record in records)
            recipes = counts.elements() if len(counts) > 1 else counts
            people = (PersonDestination.of(self.root, name) for name in filter(None, subjects))
            followed = any(os.path.lexists(person.record) for person in people)
            averaged = any(map(averaged_runs, records))
            files = citation_files([example[recipe] for recipe in recipes], followed, averaged)
            for name in {"CITATION.md", "CITATION.bib"} - files.keys():
                (self.logs / name).unlink(missing_ok=True)
            for name, text in files.items():
                _update(self.logs / name, text)

    def _is_fetched(self, paths: list[Path], what: str) -> bool:
        if dropped := next(filter(is_dropped, paths), None):
            log.warning(
                "%s is left as it is, since it is made from files without content, such as %s; "
                "fetch the log and figures folders with `datalad get`, and pass --reports-only.",
                *(what, dropped.relative_to(self.root)),
            )
        return not dropped

    def _stored(self, subjects: list[str | None], ending: str) -> list[Path]:
        """The subjects' records or failure notes. None stands for the scans outside BIDS."""
        folders = (records_folder(self.root, subject) for subject in subjects)
        return sorted(path for folder in folders for path in folder.glob(f"*{ending}"))


def _reported(paths: list[Path]) -> list[Record]:
    """The records of the scans that have a report."""
    return [record for record in map(read_record, paths) if {"section", "recipe"} <= {*record}]


def _linked(stored: object, datasets: dict[str, Path]) -> dict[str, str]:
    """The DatasetLinks. One is changed only if its folder is gone, as sidecars may refer to it."""
    links = dict(stored) if isinstance(stored, dict) else {}
    for name, path in datasets.items():
        old = urlsplit(str(links.get(name, "")))
        if old.scheme and (old.scheme != "file" or os.path.isdir(unquote(old.path))):  # noqa: PTH112
            if old.scheme == "file" and links[name] != path.resolve().as_uri():
                log.warning(
                    "The output folder's %s dataset is %s, not %s; go on only if that is a copy.",
                    *(name, unquote(old.path), path),
                )
        else:
            links[name] = path.resolve().as_uri()
    return links


def _update(path: Path, text: str) -> None:
    """Write a shared file, whose lock we hold, unless it is up to date."""
    remove_partials(path)
    if not path.is_file() or path.read_bytes() != text.encode(errors="replace"):
        write_atomically(path, text)
