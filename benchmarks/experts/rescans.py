"""Two sessions' tissues within the voxels that both of their skull strips kept."""

from functools import cache
from itertools import permutations
from pathlib import Path

from common import DATA

from unshade.algorithms.core.grid import resample
from unshade.algorithms.core.volume import Array
from unshade.algorithms.registration.alignment import align_rigidly
from unshade.stages.images.image import Image

from .scores import output


@cache
def kept_by_the_other() -> dict[str, Array]:
    """For each scan of a pair, the other's strip on its own grid. No result is interpolated."""
    kept = {}
    for person in DATA.glob("experts/bids/sub-*"):
        for one, other in permutations(map(Image.open, person.glob("ses-*/anat/*_T1w.nii.gz")), 2):
            matrix, _ = align_rigidly(one.data, one.grid, one.data > 0, other.data, other.grid)
            name = one.stem.removesuffix("_T1w")
            kept[name] = resample(other.data > 0, other.grid, one.grid.moved(matrix))
    return kept


def shared_volumes(folder: Path, name: str) -> dict[str, float]:
    if name not in kept_by_the_other():
        return {}
    maps = {t: Image.open(output(folder, name, f"label-{t}_probseg.nii.gz")) for t in ("GM", "WM")}
    return {
        f"shared_{t}": (one.data * kept_by_the_other()[name]).sum(dtype=float) * one.grid.voxel_ml
        for t, one in maps.items()
    }
