"""The mean and spread of the group's GM in a template's space, and each scan's likeness to it.

The maps are read twice, one at a time, so that memory does not grow with the group.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...algorithms.core.grid import Grid
from ...algorithms.core.volume import Array
from ...algorithms.registration.template import downsampled
from ...stages.errors import RefusalError
from ...stages.images.image import Image
from .gathering import ScanMetrics

LEAST_MAPS = 3  # two scans would be equally like each other
_STEP_MM = 2.0
_LEAST_GM = 0.05  # in the mean; beyond it, the empty background would make all scans alike


@dataclass
class Homogeneity:
    """space: as in the files' names, such as "MNIInfant+2_res-1".
    likeness: by scan, the correlation of its map with the mean of the others.
    """

    space: str = ""
    grid: Grid | None = None
    mean: Array = field(default_factory=lambda: np.zeros(0))
    spread: Array = field(default_factory=lambda: np.zeros(0))
    likeness: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, scans: list[ScanMetrics]) -> "Homogeneity":
        """In the space that most scans have. Without enough maps, `likeness` stays empty."""
        spaces = _maps_by_space(scans)
        found = cls(max(sorted(spaces), key=lambda space: len(spaces[space]), default=""))
        if len(maps := spaces[found.space]) >= LEAST_MAPS:
            if missing := len(scans) - len(maps):
                found.notes.append(
                    f"{missing} of {len(scans)} scans have no GM map in {found.space} and are not "
                    "in the mean; run them with the same --output-spaces."
                )
            found._compare(maps)
        return found

    def _compare(self, maps: dict[str, Path]) -> None:
        total = squares = np.zeros(())
        for _, grey in self._read(maps):
            total, squares = total + grey, squares + grey**2
        if (count := len(maps)) < LEAST_MAPS:
            return
        self.mean = total / count
        self.spread = np.sqrt(np.maximum(squares - total * self.mean, 0) / (count - 1))
        inside = self.mean > _LEAST_GM
        if inside.any():
            for name, grey in self._read(maps):
                # Without the scan itself, which would otherwise flatter a small group.
                self.likeness[name] = _correlation(grey[inside], (total - grey)[inside])

    def _read(self, maps: dict[str, Path]) -> Iterator[tuple[str, Array]]:
        """Each map at about 2 mm. One that cannot be used is noted, and removed from `maps`."""
        for name, path in list(maps.items()):
            try:
                image = Image.open(path)
                grid = self.grid or image.grid.coarser(_STEP_MM)
                grey = downsampled(np.nan_to_num(image.data, posinf=0, neginf=0), image.grid, grid)
            except RefusalError as error:
                self.notes.append(f"{error} It is not in the mean.")
                del maps[name]
            else:
                self.grid = grid
                yield name, grey.astype(float)


def _maps_by_space(scans: list[ScanMetrics]) -> dict[str, dict[str, Path]]:
    spaces: dict[str, dict[str, Path]] = defaultdict(dict)
    for scan in scans:
        for space, path in scan.destination.in_spaces("probseg", "GM").items():
            spaces[space][scan.name] = path
    return spaces


def _correlation(first: Array, second: Array) -> float:
    """0 for a map that is blank."""
    first, second = first - first.mean(), second - second.mean()
    scale = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / scale) if scale else 0.0
