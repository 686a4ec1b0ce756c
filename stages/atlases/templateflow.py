"""Get a template's files from TemplateFlow, without the network if they are in its cache."""

import fnmatch
import os
import warnings
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from isal import igzip

from ..errors import RefusalError
from ..files.annex import is_dropped
from ..files.atomic import write_atomically
from ..files.entities import entities, suffix_of
from ..images.headers import GZIP_ERRORS

_CHUNK_BYTES = 2**20


def fetch(
    template: str, resolution: str | None, tissues: tuple[str, ...], preferred: str | None = None
) -> list[Path]:
    """The T1w image, the brain mask and the tissues' maps of "NAME[:cohort-C]".

    Which files these are depends on the arguments alone, never on what the cache holds.
    """
    found = _needed_files(template, tissues)
    for what, files in found.items():
        if not files:
            raise RefusalError(
                f"TemplateFlow has no {what} for {template}; choose another template."
            )
    chosen = _choose(template, resolution, list(found.values()), preferred)
    return download([files[chosen] for files in found.values()])


def has_brain(template: str) -> bool:
    """Whether a template has the files that a registration needs."""
    return all(_needed_files(template, ()).values())


def _needed_files(template: str, tissues: tuple[str, ...]) -> dict[str, dict[str, Path]]:
    """Each kind of file, by resolution."""
    folder = template_folder(root := cache_root(template), template)
    pattern = f"{folder.relative_to(root).as_posix()}/tpl-*.nii.gz"
    listed = sorted({*published(root, pattern), *root.glob(pattern)})
    return {
        "T1w": _by_resolution(listed, "T1w"),
        "brain mask": _by_resolution(listed, "mask", desc="brain")
        or _by_resolution(listed, "mask", label="brain"),
        **{f"{name} probseg": _by_resolution(listed, "probseg", label=name) for name in tissues},
    }


def download(paths: list[Path]) -> list[Path]:
    """Files of the cache, each fetched unless it is there and whole."""
    for path in (path for path in paths if not is_present(path)):
        damaged = path.is_file() and path.stat().st_size and not is_dropped(path)
        if damaged and not any(name.endswith(f"/{path.name}") for name in _skeleton()):
            raise RefusalError(f"{path} is cut short or damaged; copy it again.")
        found, (suffix, _, extension) = entities(path), path.name.rpartition("_")[2].partition(".")
        query = {key: found.get(key) for key in ("cohort", "atlas", "label", "desc")}
        query |= {"resolution": found.get("res"), "suffix": suffix, "extension": extension}
        with suppress(OSError, RuntimeError):  # the errors of `requests` are OSErrors
            if damaged or not os.path.lexists(path):
                write_atomically(path, b"")  # TemplateFlow downloads only what it lists as empty
            _client(found["tpl"]).get(found["tpl"], **query)
        if not is_present(path):
            what = f"{path} was cut short or damaged, and" if damaged else path.name
            raise RefusalError(f"{what} could not be downloaded; {_how(found['tpl'])}.")
    return paths


def cache_root(template: str) -> Path:
    """The cache's folder. `template` is the one to name if there can be none."""
    return Path(_client(template.partition(":")[0]).cache.config.root)


def published(root: Path, pattern: str) -> list[Path]:
    """What `root.glob(pattern)` would find of the files that the `templateflow` package knows of.

    TemplateFlow's own index takes seconds to build, and knows only what is in the folder.
    """
    names = fnmatch.filter(_skeleton(), pattern)
    return [root / name for name in names if name.count("/") == pattern.count("/")]


@cache
def _skeleton() -> list[str]:
    spec: Any = find_spec("templateflow")
    with ZipFile(Path(spec.origin).parent / "conf" / "templateflow-skel.zip") as skeleton:
        return sorted(skeleton.namelist())


def _client(name: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            # Imported late, because importing it fills the cache folder.
            from templateflow.client import TemplateFlowClient

            client = TemplateFlowClient()
            client.cache.ensure()
    except OSError:
        raise RefusalError(f"TemplateFlow's cache cannot be created; {_how(name)}.") from None
    return client


def _how(name: str) -> str:
    return (
        f'on a machine with a network, run `python -c "from templateflow import api; '
        f"api.get('{name}')\"` and point TEMPLATEFLOW_HOME at the folder that it fills"
    )


def template_folder(root: Path, template: str) -> Path:
    name, _, cohort = template.partition(":cohort-")
    folder = root / f"tpl-{name}"
    if not folder.is_dir():
        known = ", ".join(sorted(path.name[4:] for path in root.glob("tpl-*")))
        raise RefusalError(
            f"The TemplateFlow folder has {known or 'nothing'} but no {name}; "
            f"check the name or, {_how(name)}."
        )
    cohorts = sorted(path.name for path in folder.glob("cohort-*"))
    if (f"cohort-{cohort}" not in cohorts) if cohort else cohorts:
        cure = f"write {name}:COHORT with one of {', '.join(cohorts)}" if cohorts else "name none"
        raise RefusalError(f"{name} has {len(cohorts)} cohorts; {cure}.")
    return folder / f"cohort-{cohort}" if cohort else folder


def _by_resolution(paths: list[Path], suffix: str, **wanted: str) -> dict[str, Path]:
    """The files that have these entities and no others, by resolution without padding."""
    found = ((entities(path), path) for path in paths if suffix_of(path) == suffix)
    return {
        named.get("res", ""): path
        for named, path in found
        if {k: v for k, v in named.items() if k not in ("tpl", "cohort", "res")} == wanted
    }


def _choose(
    template: str, resolution: str | None, found: list[dict[str, Path]], preferred: str | None
) -> str:
    """The resolution asked for; or else the preferred one, or else the lowest in number."""
    shared = sorted(set.intersection(*map(set, found)), key=lambda key: (len(key), key))
    if resolution is None and shared:
        return preferred if preferred and preferred in shared else shared[0]
    if (key := (resolution or "").lstrip("0")) not in shared:
        offered = ", ".join(f"res-{key}" for key in shared if key) or "no resolution"
        raise RefusalError(
            f"{template} lacks res-{resolution or 'N'} of a needed file; it offers {offered}."
        )
    return key


def is_present(path: Path) -> bool:
    """Whether a download is complete. A broken one leaves part of the file, or an error in XML."""
    if not path.is_file() or not (status := path.stat()).st_size or is_dropped(path):
        return False
    if path.suffix == ".gz":
        return _unzips(path, status.st_size, status.st_mtime_ns)
    return not path.read_bytes().startswith(b"<?xml")


@cache  # by size and time, so that a run and all its forks read each file once
def _unzips(path: Path, *_: int) -> bool:
    try:
        with igzip.open(path) as file:
            while file.read(_CHUNK_BYTES):
                pass
    except GZIP_ERRORS:
        return False
    return True
