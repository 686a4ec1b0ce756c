"""Build the atlas of the cortex's parcels from CerebrA: `make parcels`, which takes seconds.

CerebrA is symmetric, so its right half is kept. Each parcel is grown until they fill that half.
"""

import os
from pathlib import Path

import numpy as np
from scipy import ndimage

from unshade.algorithms.cortex.parcels import CODES, PARCELS, SIDE_PARCELS, ParcelAtlas
from unshade.stages.atlases.parcel_atlas import write_parcel_atlas
from unshade.stages.images.image import Image

SOURCE = "cerebra/tpl-MNI152NLin2009cSym_atlas-CerebrA_dseg.nii.gz"
FURTHEST_MM = 5  # larger distances are stored as this one, which compresses better


def main() -> None:
    image = Image.open(Path(os.environ["UNSHADE_DATA"], SOURCE))
    midline = round(-image.grid.affine[0, 3] / image.grid.spacing[0])
    half = (slice(midline, None), slice(None), slice(None))
    codes, grid = image.data[half].astype(int), image.grid.crop(half)
    rows = np.full(CODES.max() + 1, -1)
    rows[CODES[SIDE_PARCELS["right"]]] = range(len(PARCELS))
    if (rows[codes[codes > 0]] < 0).any():
        raise SystemExit(f"the right half of {SOURCE} has codes that the table of parcels lacks")
    away, nearest = ndimage.distance_transform_edt(codes == 0, grid.spacing, return_indices=True)
    away = np.minimum(np.ceil(away), FURTHEST_MM).astype(np.uint8)
    write_parcel_atlas(ParcelAtlas(grid, rows[codes[*nearest]].astype(np.uint8), away))


if __name__ == "__main__":
    main()
