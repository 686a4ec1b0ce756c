"""ITK composite transform files, which ANTs, SimpleITK and NiTransforms read.

A file named from A to B resamples an image from A onto B, so it maps points from B to A. ITK
works in LPS, and applies the last of a file's transforms first.
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...algorithms.core.grid import Grid, resample
from ...algorithms.core.volume import Array
from ...algorithms.registration.nonrigid import Warp

_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
# Displacements are rounded to this, which zeroes their low bits, so that they compress.
_STEP_MM = 1 / 128
_CHUNK_VALUES = 2**16
_Entry = tuple[str, Array, Array]


def write_transforms(warp: Warp, to_template: Path, from_template: Path) -> None:
    inverse = warp.inverse_displacement()
    _write(to_template, _affine(warp.affine), _field(inverse, warp.grid))
    _write(from_template, _field(warp.displacement, warp.grid), _affine(np.linalg.inv(warp.affine)))


def _affine(matrix: Array) -> _Entry:
    matrix = _LPS @ matrix @ _LPS
    return "AffineTransform", np.zeros(3), np.append(matrix[:3, :3], matrix[:3, 3])


def _field(displacement: Array, grid: Grid) -> _Entry:
    affine = _LPS @ grid.affine
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    fixed = np.concatenate([grid.shape, affine[:3, 3], spacing, (affine[:3, :3] / spacing).ravel()])
    steps = np.rint(displacement.T * (_LPS.diagonal()[:3] / _STEP_MM))
    return "DisplacementFieldTransform", fixed, (steps * _STEP_MM).ravel()


def _write(path: Path, *entries: _Entry) -> None:
    text = h5py.string_dtype("ascii")
    with h5py.File(path, "w") as file:
        file.create_dataset(
            "TransformGroup/0/TransformType", data=["CompositeTransform_float_3_3"], dtype=text
        )
        for index, (kind, fixed, parameters) in enumerate(entries, 1):
            group = file.create_group(f"TransformGroup/{index}")
            group.create_dataset("TransformType", data=[f"{kind}_float_3_3"], dtype=text)
            group["TransformFixedParameters"] = fixed.astype(np.float64)
            values = parameters.astype("<f4")
            chunks = (min(len(values), _CHUNK_VALUES),)
            group.create_dataset(
                "TransformParameters", data=values, chunks=chunks, compression=1, shuffle=True
            )


def read_to_template(path: str, target: Grid) -> tuple[Grid, Array]:
    """From one of our files: a grid in the scan's world, and the displacement from it, that
    together give each voxel of `target` its place in the scan.
    """
    affine, field, grid = _read(path, affine_at=1, field_at=2)
    shift = resample(np.tensordot(affine[:3, :3], field, 1), grid, target)
    return target.moved(affine), shift


def read_from_template(path: str, target: Grid) -> tuple[Grid, Array]:
    """The same, for the place in the template of each voxel of a `target` in the scan's world."""
    affine, field, grid = _read(path, affine_at=2, field_at=1)
    places = target.moved(affine)
    return places, resample(field, grid, places)


def _read(path: str, affine_at: int, field_at: int) -> tuple[Array, Array, Grid]:
    with h5py.File(path) as file:
        group: Any = file["TransformGroup"]
        matrix, values = (group[f"{at}/TransformParameters"][:] for at in (affine_at, field_at))
        fixed = group[f"{field_at}/TransformFixedParameters"][:]
    shape, origin, spacing, axes = np.split(fixed, [3, 6, 9])
    affine = _LPS @ _joined(matrix[:9].reshape(3, 3), matrix[9:]) @ _LPS
    grid = Grid(tuple(map(int, shape)), _LPS @ _joined(axes.reshape(3, 3) * spacing, origin))
    return affine, (values.reshape(*grid.shape[::-1], 3) * _LPS.diagonal()[:3]).T, grid


def _joined(linear: Array, translation: Array) -> Array:
    return np.vstack([np.column_stack([linear, translation]), [0, 0, 0, 1]])
