"""ITK transform files, which ANTs, SimpleITK and NiTransforms read.

A file named from A to B resamples an image from A onto B, so it maps points from B to A. ITK
works in LPS, and applies the last of a file's transforms first.
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from ...algorithms.core.grid import Grid
from ...algorithms.core.layout import contiguous
from ...algorithms.core.threads import in_parallel, together
from ...algorithms.core.volume import Array
from ...algorithms.registration.nonrigid import Warp
from ..errors import RefusalError

_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_SIGNS = _LPS.diagonal()[:3].astype(np.float32)
# Displacements are rounded to this, which zeroes their low bits, so that they compress.
_STEP_MM = 1 / 64
_CHUNK_VALUES = 2**16
_KINDS = b"AffineTransform", b"DisplacementFieldTransform"
_Entry = tuple[str, Array, Array]


def write_transforms(
    warp: Warp, to_template: Path, from_template: Path, inverse: Array | None = None
) -> None:
    """The pair that is published, rounded so that it is small. `inverse` may be known already."""

    def write_inverse() -> None:
        field = _rounded(warp.inverse_displacement() if inverse is None else inverse)
        _write(to_template, _affine(warp.affine), _field(field, warp.grid))

    def write_forward() -> None:
        field = _rounded(warp.displacement)
        _write(from_template, _field(field, warp.grid), _affine(np.linalg.inv(warp.affine)))

    together(write_inverse, write_forward)


def write_warp(warp: Warp, path: Path) -> str:
    """As `from_template`, but exact and uncompressed, for one stage to hand to the next."""
    entries = _field(warp.displacement, warp.grid), _affine(np.linalg.inv(warp.affine))
    _write(path, *entries, exact=True)
    return str(path)


def affine_text(matrix: Array) -> str:
    """A matrix between two worlds, as an ITK text file."""
    kind, centre, parameters = _affine(matrix)
    return (
        f"#Insight Transform File V1.0\n#Transform 0\nTransform: {kind}_double_3_3\n"
        f"Parameters: {' '.join(map(repr, parameters.tolist()))}\n"
        f"FixedParameters: {' '.join(map(repr, centre.tolist()))}\n"
    )


def channel_transforms(contrasts: list[str], alignments: list[Any]) -> dict[str, str]:
    """The files between each further channel and the first, by their `from` and `to`."""
    first, files = contrasts[0], {}
    for name, matrix in zip(contrasts[1:], map(np.array, alignments[1:]), strict=False):
        files[f"from-{name}_to-{first}"] = affine_text(matrix)
        files[f"from-{first}_to-{name}"] = affine_text(np.linalg.inv(matrix))
    return files


def _rounded(displacement: Array) -> Array:
    return np.rint(displacement / _STEP_MM) * _STEP_MM


def _affine(matrix: Array) -> _Entry:
    matrix = _LPS @ matrix @ _LPS
    return "AffineTransform", np.zeros(3), np.append(matrix[:3, :3], matrix[:3, 3])


def _field(displacement: Array, grid: Grid) -> _Entry:
    affine = _LPS @ grid.affine
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    fixed = np.concatenate([grid.shape, affine[:3, 3], spacing, (affine[:3, :3] / spacing).ravel()])
    parts = [contiguous(part.T) * sign for part, sign in zip(displacement, _SIGNS, strict=True)]
    return "DisplacementFieldTransform", fixed, np.stack(parts, -1).ravel()


def _write(path: Path, *entries: _Entry, exact: bool = False) -> None:
    text = h5py.string_dtype("ascii")
    with h5py.File(path, "w") as file:
        file.create_dataset(
            "TransformGroup/0/TransformType", data=["CompositeTransform_float_3_3"], dtype=text
        )
        for index, (kind, fixed, parameters) in enumerate(entries, 1):
            group = file.create_group(f"TransformGroup/{index}")
            group.create_dataset("TransformType", data=[f"{kind}_float_3_3"], dtype=text)
            group["TransformFixedParameters"] = fixed.astype(np.float64)
            if exact:
                group["TransformParameters"] = parameters
            else:
                _pack(group, "TransformParameters", parameters)


def _pack(group: Any, name: str, values: Array) -> None:
    """As HDF5's own filters `shuffle` and `gzip` would, which take five times as long as ISA-L."""
    size = min(len(values), _CHUNK_VALUES)
    stored = group.create_dataset(
        name, values.shape, "<f4", chunks=(size,), shuffle=True, compression="gzip"
    )
    chunks = np.pad(values.astype("<f4"), (0, -len(values) % size)).view("u1").reshape(-1, size, 4)
    zipped = in_parallel(lambda chunk: isal_zlib.compress(chunk.T.copy(), 2), chunks)
    for index, chunk in enumerate(zipped):
        stored.id.write_direct_chunk((index * size,), chunk)


def read_warp(path: str | Path) -> Warp:
    """From any of our files. In `to_template`, the scan and the template swap their roles."""
    try:
        with h5py.File(path) as file:
            group: Any = file["TransformGroup"]
            kinds = [group[f"{at}/TransformType"][0].partition(b"_")[0] for at in (1, 2)]
            affine_at, field_at = (kinds.index(kind) + 1 for kind in _KINDS)
            matrix, values = (group[f"{at}/TransformParameters"][:] for at in (affine_at, field_at))
            centre, fixed = (
                group[f"{at}/TransformFixedParameters"][:] for at in (affine_at, field_at)
            )
    except (OSError, KeyError, ValueError):
        cause = "it is no ITK file of an affine and a warp; give the one from AtlasRegistration"
        raise RefusalError.of(path, cause) from None
    linear = matrix[:9].reshape(3, 3)
    affine = _LPS @ _joined(linear, matrix[9:] + centre - linear @ centre) @ _LPS
    shape, origin, spacing, axes = np.split(fixed, [3, 6, 9])
    grid = Grid(tuple(map(int, shape)), _LPS @ _joined(axes.reshape(3, 3) * spacing, origin))
    parts = values.reshape(*grid.shape[::-1], 3).T
    field = np.stack([contiguous(part) * sign for part, sign in zip(parts, _SIGNS, strict=True)])
    if affine_at < field_at:  # the displacement comes first, so it is moved behind the affine
        field, grid = np.tensordot(affine[:3, :3], field, 1), grid.moved(affine)
    return Warp(np.linalg.inv(affine), np.ascontiguousarray(field, np.float32), grid)


def _joined(linear: Array, translation: Array) -> Array:
    return np.vstack([np.column_stack([linear, translation]), [0, 0, 0, 1]])
