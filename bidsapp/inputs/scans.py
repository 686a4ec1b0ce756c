"""Scans, their names, and listing them without PyBIDS."""

import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from ...interfaces.outputs.names import Destination
from ...stages.files.entities import entities, stem

EDIT_ROLES = ("aseg", "wmh_mask")
_NIFTI = re.compile(r"\.nii(\.gz)?$", re.IGNORECASE)


class Named:
    """A scan, finished or not, as the tables know it. `subject` is its folder's name."""

    destination: Destination

    @property
    def name(self) -> str:
        return self.destination.name

    @property
    def subject(self) -> str:
        return str(self.destination.subject)

    @property
    def entities(self) -> dict[str, str]:
        return self.destination.labels


@dataclass(frozen=True)
class Scan(Named):
    """One unit of work.

    source: the first channel, as messages and failure notes name it.
    images: one file for each channel.
    metadata: further inputs of the workflow, taken from the sidecars.
    sidecars: those of the first channel. dropped_sidecars: those whose content is not here, so that
        `metadata` is incomplete.
    uris: how the outputs' sidecars name each input file.
    companions: further files of an image or mask that is stored in several.
    runs: further runs of the first channel, which are averaged with it.
    channel_runs: the same for each further channel that has any, by its place in `images`.
    aseg, wmh_mask: edited labels, which are taken as given.
    inversion: the second one of a UNIT1 among the channels.
    refusal: why the scan cannot be processed, if its dataset already shows that.
    """

    source: str
    destination: Destination
    images: tuple[Path, ...]
    brain_mask: Path | None = None
    lesion_mask: Path | None = None
    metadata: dict[str, Any] = field(default_factory=dict)
    uris: dict[Path, str] = field(default_factory=dict)
    refusal: str | None = None
    dropped_sidecars: tuple[Path, ...] = ()
    companions: tuple[Path, ...] = ()
    sidecars: tuple[Path, ...] = ()
    runs: tuple[Path, ...] = ()
    channel_runs: dict[int, tuple[Path, ...]] = field(default_factory=dict)
    aseg: Path | None = None
    wmh_mask: Path | None = None
    inversion: Path | None = None

    @property
    def name(self) -> str:
        return self.destination.name if self.runs else stem(self.images[0])

    @property
    def file_name(self) -> str:
        """How the reason for a failure starts."""
        return self.images[0].name

    @property
    def dataset(self) -> Path:
        """The folder from which `source` starts."""
        return Path(str(self.images[0]).removesuffix(self.source))

    @property
    def accompanying(self) -> list[Path]:
        """The images that go with it, and are no channels."""
        files = (self.brain_mask, self.lesion_mask, self.inversion, *self.edits.values())
        return [path for path in files if path]

    @property
    def edits(self) -> dict[str, Path]:
        """By their role, which is also the workflow's port."""
        return {role: path for role in EDIT_ROLES if (path := getattr(self, role))}

    @property
    def inputs(self) -> dict[str, Path]:
        """Every file that the results depend on, by its role."""
        files = {f"channel{index}": image for index, image in enumerate(self.images)}
        masks = {"brain_mask": self.brain_mask, "lesion_mask": self.lesion_mask}
        files |= {role: mask for role, mask in masks.items() if mask}
        files |= {"inversion": self.inversion} if self.inversion else {}
        files |= {f"run{index}": path for index, path in enumerate(self.runs, 1)}
        for channel, runs in self.channel_runs.items():
            files |= {f"run{index}_channel{channel}": path for index, path in enumerate(runs, 1)}
        files |= self.edits
        return files | {f"companion{index}": path for index, path in enumerate(self.companions)}

    @property
    def made_from(self) -> tuple["Scan", ...]:
        """The scans whose results are its inputs."""
        return ()

    def agrees_with(self, metadata: Any) -> bool:
        """Whether stored metadata is its own, as far as the files that are here can tell."""
        return bool(self.dropped_sidecars) or metadata == self.metadata


def is_nifti(path: Path) -> bool:
    return _NIFTI.search(path.name) is not None


def is_magnitude(path: Path) -> bool:
    return entities(path).get("part", "mag") == "mag"


def is_valid(relative: Path) -> bool:
    """Whether a path from the dataset's root is one that BIDS allows."""
    return _validator().is_bids(f"/{relative.as_posix()}")


@cache
def _validator() -> Any:
    from bids_validator import BIDSValidator

    return BIDSValidator()


def visible(folder: Path) -> list[Path]:
    """A folder's entries, dangling links included, without hidden ones such as macOS's ._*."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []


def subject_folders(root: Path) -> list[Path]:
    return [path for path in visible(root) if path.name.startswith("sub-") and path.is_dir()]


def list_anatomicals(bids_dir: Path, suffix: str = "T1w") -> list[Path]:
    """The scans that the participant level would take."""
    return sorted(
        path
        for folder in ("sub-*/anat", "sub-*/ses-*/anat")
        for path in bids_dir.glob(f"{folder}/sub-*_{suffix}.nii*")
        if is_magnitude(path) and is_valid(path.relative_to(bids_dir))
    )


def some(names: list[str], limit: int = 12) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more if names else "none"
