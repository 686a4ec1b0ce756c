"""The suite's cases as arrays, for experiments on the algorithms alone."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import numpy as np
from phantom import file_of

from unshade.algorithms.core.grid import Grid
from unshade.algorithms.core.volume import Fit, Volume, bounding_box
from unshade.algorithms.registration.alignment import register_atlas
from unshade.stages.atlases.templates import load_atlas
from unshade.stages.images.image import Image


@dataclass(frozen=True)
class Case:
    """labels: 1 GM, 2 WM, 3 CSF, more for anything else. fields: one per channel, if known."""

    volume: Volume
    labels: np.ndarray
    fields: np.ndarray | None

    def mcr(self, fit: Fit) -> float:
        """% of true GM, WM and CSF voxels with another label."""
        scored = np.isin(self.labels, (1, 2, 3))
        return 100 * float(np.mean(fit.fractions.argmax(0)[scored] + 1 != self.labels[scored]))

    def field_error(self, fit: Fit, channel: int = 0) -> float:
        """Coefficient of variation, %, of estimated / true field in GM and WM."""
        tissue = np.isin(self.labels, (1, 2))
        ratio = np.exp(fit.log_field[channel][tissue], dtype="f8") / self.fields[channel][tissue]
        return 100 * float(ratio.std() / ratio.mean())


def load(
    suite: Path, name: str, contrasts: tuple[str, ...] = ("T1w",), *, priors: bool = False
) -> Case:
    """One case with its true mask, cropped as the pipeline crops it."""
    mask_image = nb.load(file_of(suite, "masks", name, "desc-brain_mask.nii.gz"))
    spacing = tuple(map(float, mask_image.header.get_zooms()))
    mask = np.asarray(mask_image.dataobj) > 0
    box = bounding_box(mask, spacing, 10)

    def read(part: str, ending: str) -> np.ndarray:
        image = nb.load(file_of(suite, part, name, f"{ending}.nii.gz"))
        return np.ascontiguousarray(image.get_fdata(dtype="f4")[box])

    channels = np.stack([read("bids", contrast) for contrast in contrasts])
    maps = None
    if priors:
        scan, atlas = (
            Image.open(file_of(suite, "bids", name, f"{contrasts[0]}.nii.gz")),
            load_atlas(None),
        )
        warp = register_atlas(scan.intensities(), scan.grid, atlas, t1w=contrasts[0] == "T1w")
        maps = warp.to_scan(
            atlas.tissues[:3], atlas.grid, Grid(mask.shape, mask_image.affine).crop(box)
        )
    known = file_of(suite, "truth", name, "desc-biasfield_T1w.nii.gz").exists()
    return Case(
        Volume(channels, np.ascontiguousarray(mask[box]), spacing, maps),
        read("truth", "dseg").astype("u1"),
        np.stack([read("truth", f"desc-biasfield_{c}") for c in contrasts]) if known else None,
    )
