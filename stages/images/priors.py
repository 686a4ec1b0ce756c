"""The file in which registration hands the atlas to the later stages.

Its volumes are the template's maps in the scan's world. An extension of its header holds the warp
onto the head atlas, from which a stage looks the structures up on its own grid.
"""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from nibabel.nifti1 import Nifti1Extension

from ...algorithms.core.grid import Grid, resample
from ...algorithms.core.volume import TISSUES, Array
from ...algorithms.registration.nonrigid import Warp
from .image import Image

MAPS = (*TISSUES, "nuclei", "brain")
_MARK = b"unshade warp 1\n"


@dataclass(frozen=True)
class PriorsFile:
    image: Image

    @classmethod
    def open(cls, path: str) -> "PriorsFile":
        return cls(Image.open(path, volumes=len(MAPS)))

    @property
    def grid(self) -> Grid:
        return self.image.grid

    def __getitem__(self, name: str) -> Array:
        return self.image.data[MAPS.index(name)]

    def on(self, grid: Grid, *names: str) -> Array:
        """(names, X, Y, Z) maps on another grid."""
        return resample(np.stack([self[name] for name in names]), self.grid, grid)

    def warp(self) -> Warp | None:
        """None for a file that holds the maps alone, as those of release 0.1.0 do."""
        header: Any = nb.load(self.image.header.path).header
        for extension in header.extensions:
            if (content := extension.get_content()).startswith(_MARK):
                stored = BytesIO(content[len(_MARK) :])
                displacement, affine, grid = (np.load(stored) for _ in range(3))
                return Warp(affine, displacement, Grid(displacement.shape[1:], grid))
        return None


def write_priors(maps: dict[str, Array], grid: Grid, warp: Warp, path: Path) -> str:
    image = nb.Nifti1Image(np.stack([maps[name] for name in MAPS], -1), None, dtype=np.float32)
    image.set_sform(grid.affine, "scanner")
    image.header["pixdim"][1:4] = grid.spacing
    image.header.set_xyzt_units("mm")
    stored = BytesIO()
    for array in (warp.displacement, warp.affine, warp.grid.affine):
        np.save(stored, array)
    content = _MARK + stored.getvalue()
    image.header.extensions.append(Nifti1Extension("ignore", content))
    nb.save(image, path)
    return str(path)
