"""Find, check and read a parcellation: a label image in a template's space, and its table."""

import hashlib
import logging
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...algorithms.core.grid import Grid
from ...algorithms.core.volume import Array
from ...algorithms.measures.morphometry import slabs
from ..errors import RefusalError
from ..files.entities import stem
from ..images.accompanying import doubts_about, open_accompanying
from ..images.image import Image
from .atlas_choice import AtlasChoice, table_of
from .region_names import doubt_about, read_names
from .templateflow_atlases import fetch_atlas
from .templates import locate

log = logging.getLogger(__name__)

_LARGEST_LABEL = 2**24  # images are read as float32, which holds no larger integer exactly
_ROUNDING = 1e-3  # what a header's scale factor may add to an integer
_LEAST_IN_BRAIN = 0.5


@dataclass(frozen=True)
class ParcellationFiles:
    """`name` is the atlas's part of a file's name, and `template` is "NAME[:cohort-C]"."""

    name: str
    template: str
    image: Path
    table: Path

    @classmethod
    def locate(cls, atlas: str) -> "ParcellationFiles":
        """The files of one of `Settings.atlases`, fetched if need be."""
        choice = AtlasChoice.parse(atlas)
        if choice.file and choice.template:
            Image.open(choice.file)
            if not (table := table_of(choice.file)):
                raise RefusalError.of(
                    choice.file,
                    f"it has no table of its labels; put {stem(choice.file)}.tsv beside it, "
                    "with the columns index and name",
                )
            return cls(choice.name, choice.template, choice.file, table)
        return cls(choice.name, *fetch_atlas(choice))

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.image.read_bytes() + self.table.read_bytes()).hexdigest()

    @property
    def flags(self) -> list[str]:
        """The doubts about its header, which every scan that it measures shares."""
        return doubts_about(Image.open(self.image))

    def checked(self, memory_gb: float | None = None) -> "ParcellationFiles":
        """Refuse now what would make every scan fail, or give volumes of the wrong places."""
        open_accompanying(self.image, memory_gb)
        _check(self, self.checksum)
        return self


@cache  # each scan's graph asks again
def _check(files: ParcellationFiles, _checksum: str) -> None:
    parcellation = Parcellation.read(files.image, files.table)
    try:
        template = locate(files.template, atlas=True)
    except RefusalError as error:
        raise RefusalError(f"{files.image.name}: its space cannot be used. {error}") from None
    brain, grid = Image.open(template.mask or template.t1w), parcellation.grid
    regions = parcellation.regions
    inside = sum(np.count_nonzero(regions[b][brain.on(grid.crop(b)) > 0]) for b in slabs(grid))
    if (share := inside / np.count_nonzero(regions)) < _LEAST_IN_BRAIN:
        raise RefusalError.of(
            files.image,
            f"only {share:.0%} of its labels lie in the brain of {files.template}; "
            "check its space and its header",
        )
    if doubt := doubt_about(parcellation.names.values()):
        log.warning("%s: %s", files.table.name, doubt)


@dataclass(frozen=True)
class Parcellation:
    """names: by label, in the table's order.
    regions: each voxel's place in `names`, counted from 1; 0 is the background.
    """

    names: dict[int, str]
    regions: Array
    grid: Grid

    @classmethod
    def read(cls, image_file: Path, table_file: Path) -> "Parcellation":
        image, names = Image.open(image_file), read_names(table_file)
        values, boxes = image.compact, slabs(image.grid)
        labelled = [np.abs(values[box]) > _ROUNDING for box in boxes]  # SPM's NaN is no label
        parts = list(zip(boxes, labelled, strict=True))
        found = np.unique(np.concatenate([np.unique(values[box][own]) for box, own in parts]))
        labels = _whole_numbers(image_file, found.astype(np.float32))
        if unnamed := sorted(set(labels) - names.keys()):
            raise RefusalError.of(
                table_file,
                f"it does not name {len(unnamed)} of the labels in {image_file.name}, such as "
                f"{unnamed[-1]}; use a table whose index column has every value of the image",
            )
        place = {label: number for number, label in enumerate(names, 1)}
        regions = np.zeros(values.shape, np.min_scalar_type(len(names)))
        numbers = np.array([place[label] for label in labels])
        for box, own in parts:
            regions[box][own] = numbers[np.searchsorted(found, values[box][own])]
        return cls(names, regions, image.grid)


def _whole_numbers(path: Path, values: Array) -> list[int]:
    if not values.size:
        raise RefusalError.of(path, "it holds no label; check the image")
    whole = np.rint(np.clip(values, 1, _LARGEST_LABEL - 1))
    if (wrong := values[np.abs(values - whole) > _ROUNDING]).size:
        raise RefusalError.of(
            path,
            f"its labels must be integers from 0 to {_LARGEST_LABEL - 1}, and it holds "
            f"{wrong[0]:g}; give a label image, and resample it only by nearest neighbour",
        )
    return whole.astype(int).tolist()
