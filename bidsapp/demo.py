"""`python -m unshade.bidsapp.demo DIR` writes a BIDS dataset of one simulated, shaded head.

The head is made from the atlas, so it shows the outputs and says nothing of accuracy.
"""

import json
import sys
from pathlib import Path

import nibabel as nb
import numpy as np

from ..algorithms.core.grid import Grid, smooth
from ..algorithms.core.morphology import distance
from ..algorithms.core.volume import Array
from ..algorithms.registration.template import downsampled
from ..stages.atlases.templates import locate
from ..stages.images.image import Image

# GM, WM, CSF, skull and scalp.
_SIGNAL = {
    "T1w": (62, 100, 22, 6, 120),
    "T2w": (58, 40, 130, 5, 55),
    "PDw": (100, 80, 105, 6, 90),
    "FLAIR": (100, 78, 15, 5, 80),
}


def head_anatomy(voxel_mm: float) -> tuple[Array, Grid]:
    """(5, X, Y, Z) shares of GM, WM, CSF, skull and scalp."""
    files = locate(None)
    template, *maps = (Image.open(path) for path in (files.t1w, *files.tissues))
    grid = Grid.between(np.array([-96, -128, -96]), np.array([96, 98, 104]), voxel_mm)
    fine = Grid.between(grid.corners.min(0), grid.corners.max(0), min(voxel_mm, 2.0))
    brain = downsampled(template.data > 0, template.grid, fine)
    grey, white = (downsampled(image.data / 255, image.grid, fine) for image in maps)
    # An average brain is blurred; cubing brings back something like one person's edges.
    tissues = np.stack([grey, white, np.maximum(1 - grey - white, 0)]) ** 3
    away = distance(smooth(brain, fine.spacing, 3) > 0.4, fine.spacing, 14)
    dura, skull, skin = (np.clip(edge - away, 0, 1) for edge in (2, 8, 13))
    shares = np.concatenate([tissues / tissues.sum(0) * dura, [skull - dura, skin - skull]])
    return downsampled(shares, fine, grid), grid


def shading(grid: Grid) -> Array:
    """A field that spans about 50% over the brain."""
    x, y, z = np.moveaxis(grid.world(np.moveaxis(np.indices(grid.shape), 0, -1)), -1, 0) / 100
    return np.exp(0.15 * x - 0.2 * y + 0.12 * z - 0.25 * (x**2 + (y + 0.2) ** 2))


def simulate_head(voxel_mm: float = 1.0, seed: int = 0, contrast: str = "T1w") -> nb.Nifti1Image:
    """A whole head, shaded, with 3% Rician noise."""
    shares, grid = head_anatomy(voxel_mm)
    clean = np.tensordot(_SIGNAL[contrast], shares, 1) * shading(grid)
    real, imaginary = np.random.default_rng(seed).normal(0, 3, (2, *grid.shape))
    image = nb.Nifti1Image(np.rint(8 * np.hypot(clean + real, imaginary)).astype("i2"), grid.affine)
    image.set_qform(grid.affine, "scanner")
    image.header.set_xyzt_units("mm")
    return image


def write_dataset(folder: Path) -> None:
    anat = folder / "sub-demo" / "anat"
    anat.mkdir(parents=True, exist_ok=True)
    nb.save(simulate_head(), anat / "sub-demo_T1w.nii.gz")
    description = {"Name": "A simulated head", "BIDSVersion": "1.10.0"}
    (folder / "dataset_description.json").write_text(json.dumps(description))


if __name__ == "__main__":
    write_dataset(Path(sys.argv[1]))
