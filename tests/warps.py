"""A known warp between a scan and the bundled template, and parcellations to carry over it."""

import nibabel as nb
import numpy as np
from heads import write
from scipy.spatial.transform import Rotation

from unshade.algorithms.core.grid import Grid
from unshade.algorithms.registration.nonrigid import Warp
from unshade.stages.images.transforms import write_transforms

TEMPLATE = "MNI152NLin2009aSym"
# The scan is smaller than the template, by a fifth of its volume.
POSE = nb.affines.from_matvec(
    Rotation.from_rotvec([0.2, 0.1, -0.1]).as_matrix() * [0.9, 0.95, 0.93], [9, 30, -20]
)


def points(grid):
    return np.moveaxis(grid.world(np.moveaxis(np.indices(grid.shape), 0, -1)), -1, 0)


def cube(half_mm, step_mm):
    return Grid.between(np.full(3, -half_mm), np.full(3, half_mm), step_mm)


def bend(x, y, z):
    """A displacement whose Jacobian ranges from about 0.5 to 1.7."""
    return np.stack(
        [4 * np.sin(x / 12) + np.sin(z / 9), 3 * np.sin(y / 15 + 1), 2 * np.sin(x / 20)]
    )


def in_template(grid):
    """Where each voxel of a scan lies in the template."""
    aligned = points(grid.moved(np.linalg.inv(POSE)))
    return aligned + bend(*aligned)


def registration(folder, template=TEMPLATE):
    grid = cube(70, 2.0)
    files = {way: folder / f"{way}.h5" for way in ("to_template", "from_template")}
    write_transforms(Warp(POSE, bend(*points(grid)).astype("f4"), grid), *files.values())
    return {"template": template} | {way: str(path) for way, path in files.items()}


def scan_grid(spacing=(2.0, 2.0, 2.0)):
    shape = tuple(round(120 / size) for size in spacing)
    corner = POSE[:3, 3] - (np.array(shape) - 1) * spacing / 2
    return Grid(shape, nb.affines.from_matvec(np.diag(spacing), corner))


def tissues(grid):
    """GM, WM and CSF of a folded ball about the template's origin."""
    x, y, z = in_template(grid)
    radius = np.sqrt(x**2 + y**2 + z**2) + 2 * np.sin(x / 4) * np.sin(y / 5)
    white, grey, fluid = (np.clip((edge - radius) / 2, 0, 1) for edge in (30, 36, 41))
    return np.stack([grey - white, white, fluid - grey]).astype("f4")


def write_tissues(folder, fractions, grid):
    return [str(write(folder / f"tissue{n}.nii", f, grid.affine)) for n, f in enumerate(fractions)]


def write_atlas(path, names=("left", "right"), labels=(7, 1002), dtype="i2"):
    """A ball in the template, cut at x = 0. The image's first axis runs to the left."""
    grid = cube(43, 2.0).moved(np.diag([-1, 1, 1, 1]))
    path.parent.mkdir(parents=True, exist_ok=True)
    halves = np.where(points(grid)[0] < 0, *labels) * (np.linalg.norm(points(grid), axis=0) < 42)
    write(path, halves.astype(dtype), grid.affine)
    rows = "".join(f"{label:g}\t{name}\n" for label, name in zip(labels, names, strict=True))
    table = path.with_name(path.name.partition(".")[0] + ".tsv")
    table.write_text(f"index\tname\n{rows}", encoding="utf-8")
    return path, table
