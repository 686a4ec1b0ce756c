"""What one session's own run has found, from which change is measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...algorithms.anatomy.labels import NUCLEI, having
from ...algorithms.change.poses import Picture
from ...algorithms.core.grid import Grid, resize
from ...algorithms.core.morphology import grown
from ...algorithms.core.volume import Array, bounding_box
from ..errors import RefusalError
from ..head import Head
from ..images.image import Image
from ..registration import align
from .waiting import T, Waiting

COARSE_MM = 2.0
MARGIN_MM = 14.0  # around the brain, which takes in the skull
_LANDMARKS = (*NUCLEI, "hippocampus", "amygdala", "lateral_ventricle")


@dataclass(frozen=True)
class Visit:
    """One session. Its voxels are read anew for each use, so that memory does not fill with them.

    images: the corrected channels. mask, aseg: on the first one's grid.
    metrics: as stored, with the flags. protocol: fields of the first channel's sidecar.
    years: since the first session, if that is known.
    scratch: a folder in which the arrays that are made for it can wait.
    """

    label: str
    images: Sequence[Image]
    contrasts: Sequence[str]
    mask: Image
    aseg: Image
    metrics: dict[str, Any]
    protocol: dict[str, Any] = field(default_factory=dict)
    years: float | None = None
    scratch: Path | None = None

    def put_aside(self, value: T) -> Waiting[T]:
        return Waiting.of(value, self.scratch)


@dataclass(frozen=True)
class Sketch:
    """All that is kept of a visit while the others are read.

    box: the part of its grid around the brain. white: WM's level in the first channel.
    small, brain: the first channel and the mask, on a coarse grid.
    landmarks: the centre of each deep structure, by its code.
    """

    visit: Visit
    box: tuple[slice, ...]
    white: float
    small: Waiting[Picture]
    brain: Waiting[Picture]
    landmarks: dict[int, Array]

    @classmethod
    def of(cls, visit: Visit) -> "Sketch":
        mask, whole = replace(visit.mask).compact > 0, visit.images[0].grid
        box = bounding_box(mask, whole.spacing, MARGIN_MM)
        grid, codes = whole.crop(box), replace(visit.aseg).labels[box]
        values = shown(replace(visit.images[0]).intensities(box))
        white = values[having(codes, "cerebral_wm") & (values > 0)]
        if not white.size:
            cause = "it has no white matter to compare; look at its labels in the report"
            raise RefusalError.of(visit.images[0].header.path, cause)
        level, coarse = float(np.median(white[::3])), grid.coarser(COARSE_MM)
        known = ~np.isnan(values)
        share, total = (resize(each, coarse.shape) for each in (known, np.where(known, values, 0)))
        small = Picture(np.where(share > 0.999, total / level, np.nan), coarse)
        brain = Picture(resize(mask[box], coarse.shape), coarse)
        aside = visit.put_aside
        return cls(visit, box, level, aside(small), aside(brain), _centres(codes, grid))

    @property
    def grid(self) -> Grid:
        return self.visit.images[0].grid.crop(self.box)

    def softened(self, sigma_mm: float) -> Waiting[Picture]:
        return self.visit.put_aside(self.small().blurred(sigma_mm))

    def picture(self) -> Picture:
        """The first channel at its own resolution, near 1 in WM."""
        values = shown(replace(self.visit.images[0]).intensities(self.box))
        return Picture(values / np.float32(self.white), self.grid)

    def channel(self, index: int) -> Picture:
        """A further channel, in the first one's world."""
        first, other = (replace(self.visit.images[at]) for at in (0, index))
        head = Head([first, other], [self.visit.contrasts[at] for at in (0, index)])
        matrix = align(head, replace(self.visit.mask)).matrices[1]
        return Picture(shown(other.intensities()), other.grid.moved(np.linalg.inv(matrix)))

    def codes(self) -> Array:
        return replace(self.visit.aseg).labels[self.box]


def shown(values: Array) -> Array:
    """NaN for what a skull strip, defacing or padding has blanked. A lone zero is only dark."""
    zeros = values == 0
    values[grown(grown(~grown(~zeros))) & zeros] = np.nan
    return values


def _centres(codes: Array, grid: Grid) -> dict[int, Array]:
    where = np.nonzero(having(codes, *_LANDMARKS))
    found, points = codes[where], grid.world(np.column_stack(where))
    return {int(code): points[found == code].mean(0) for code in np.unique(found)}
