"""The whole-head label maps from which the atlas and the network are made."""

import os
import sys
from pathlib import Path

import numpy as np

from unshade.algorithms.anatomy.labels import BRAIN, INDEX, LABELS, among
from unshade.algorithms.core.grid import Grid
from unshade.algorithms.core.morphology import distance
from unshade.algorithms.core.volume import Array, bounding_box
from unshade.stages.images.image import Image

SINUS_MM = 8.0  # a vein further from the brain and its CSF lies outside the skull
SEPTUM_MM = 5.0  # this near the midline, what the maps call plexus is the septum or the fornix


def label_maps() -> list[Path]:
    data = os.environ.get("UNSHADE_DATA") or sys.exit("Set UNSHADE_DATA; see benchmarks/README.md.")
    return sorted(Path(data, "anatomies").glob("*.nii.gz"))


def read(path: Path) -> tuple[Array, Grid]:
    """Rows of the label table, cropped to the head, since the maps are padded below the neck."""
    image, rows = Image.open(path), np.zeros(1000, np.uint8)
    for index, label in enumerate(LABELS):
        rows[[*label.codes, *label.sources]] = index
    labels = rows[image.data.astype(int)]
    box = (slice(None), slice(None), slice(bounding_box(labels > 0, (1,) * 3)[2].start + 4, None))
    labels, grid = np.ascontiguousarray(labels[box]), image.grid.crop(box)

    def away(*names: str) -> Array:
        return distance(among(*names)[labels], grid.spacing, 20)

    spinal = away("spinal_cord") < away("brainstem", "cerebellar_cortex")
    labels[spinal & (labels == INDEX["outer_csf"])] = INDEX["spinal_csf"]
    labels[(away(*BRAIN) > SINUS_MM) & (labels == INDEX["sinus"])] = INDEX["vessel"]
    return labels, grid
