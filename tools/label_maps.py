"""The whole-head label maps from which the atlas and the network are made."""

from pathlib import Path

import numpy as np

from unshade.algorithms.anatomy.labels import BRAIN, INDEX, LABELS, among
from unshade.algorithms.core.grid import Grid
from unshade.algorithms.core.morphology import distance
from unshade.algorithms.core.volume import Array, bounding_box
from unshade.stages.images.image import Image

# The usual brightness of each look in a T1w, with WM at 1. Any other is dark.
T1W = {"white": 1, "stem": 0.92, "lesion": 0.9, "pallidum": 0.93, "thalamus": 0.85, "putamen": 0.8}
T1W |= {"caudate": 0.73, "cortex": 0.66, "cerebellum": 0.68, "fluid": 0.25, "plexus": 0.45}
SINUS_MM = 8.0  # a vein further from the brain and its CSF lies outside the skull
SEPTUM_MM = 5.0  # this near the midline, what the maps call plexus is the septum or the fornix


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


def painted() -> Array:
    return np.array([T1W.get(label.look, 0) * bool(label.tissue) for label in LABELS], np.float32)
