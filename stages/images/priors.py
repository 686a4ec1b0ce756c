"""What the atlas says of one head, and the files in which that passes between interfaces."""

from dataclasses import dataclass, replace
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from nibabel.nifti1 import Nifti1Extension

from ...algorithms.core.grid import Grid, resample
from ...algorithms.core.layout import contiguous
from ...algorithms.core.threads import in_parallel
from ...algorithms.core.volume import TISSUES, Array
from ...algorithms.registration.nonrigid import Warp
from .image import Image
from .transforms import read_warp

MAPS = (*TISSUES, "nuclei", "brain")
_MARK = b"unshade warp 1\n"


@dataclass(frozen=True)
class AtlasPriors:
    """maps: the template's `MAPS`, as the volumes of one image in the scan's world.
    warp: onto the head atlas, from which a stage looks the structures up on its own grid.
    """

    maps: Image
    warp: Warp | None

    @classmethod
    def of(cls, maps: dict[str, Array], grid: Grid, warp: Warp) -> "AtlasPriors":
        return cls(Image.on_grid(np.stack([maps[name] for name in MAPS]), grid), warp)

    @classmethod
    def open(cls, path: str, warp_file: str | None = None) -> "AtlasPriors":
        """Without a `warp_file`, the warp is the copy in the header, if that has survived."""
        maps = Image.open(path, volumes=len(MAPS))
        return cls(maps, read_warp(warp_file) if warp_file else _warp_in_header(path))

    @classmethod
    def open_maps(cls, path: str) -> "AtlasPriors":
        """For a stage that has no use for the warp."""
        return cls(Image.open(path, volumes=len(MAPS)), None)

    def save(self, path: Path) -> str:
        """The header gets a copy of the warp, for graphs that connect the priors alone."""
        nifti = self.maps.header.nifti.copy()
        if warp := self.warp:
            stored = BytesIO()
            for array in (warp.displacement, warp.affine, warp.grid.affine):
                np.save(stored, array)
            nifti.extensions.append(Nifti1Extension("ignore", _MARK + stored.getvalue()))
        return replace(self.maps, header=replace(self.maps.header, nifti=nifti)).save(path)

    @property
    def grid(self) -> Grid:
        return self.maps.grid

    def __getitem__(self, name: str) -> Array:
        return self._maps[MAPS.index(name)]

    @cached_property
    def _maps(self) -> list[Array]:
        return in_parallel(contiguous, self.maps.data)

    def on(self, grid: Grid, *names: str) -> Array:
        """(names, X, Y, Z) maps on another grid."""
        return resample(np.stack([self[name] for name in names]), self.grid, grid)


def _warp_in_header(path: str) -> Warp | None:
    header: Any = nb.load(path).header
    for extension in getattr(header, "extensions", ()):
        if extension.get_code() == 0 and (content := extension.get_content()).startswith(_MARK):
            stored = BytesIO(content[len(_MARK) :])
            displacement, affine, grid = (np.load(stored) for _ in range(3))
            return Warp(affine, displacement, Grid(displacement.shape[1:], grid))
    return None
