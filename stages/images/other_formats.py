"""Describe an MGH file, a .hdr and .img pair, or an image in memory, by a NIfTI header.

All of these files store their voxels as NIfTI does, so that one reader serves them.
"""

import re
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from nibabel.affines import from_matvec, voxel_sizes

from ..errors import RefusalError
from ..files.annex import check_fetched

# The fields of a NIfTI header that place its voxels in the world.
GEOMETRY = (
    *("pixdim", "xyzt_units", "dim_info", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)
TIMING = ("toffset", "slice_code", "slice_start", "slice_end", "slice_duration")
_PAIR = re.compile(r"\.(hdr|img)(?=(\.gz)?$)")
MGH_BYTES = 284  # before its voxels
_MGH = np.dtype(
    {
        "names": ["version", "shape", "type", "dof", "oriented", "spacing", "axes", "centre"],
        "formats": [">i4", ">4i4", ">i4", ">i4", ">i2", ">3f4", ">(3,3)f4", ">3f4"],
    }
)
_MGH_TYPES = {0: "u1", 1: "i4", 3: "f4", 4: "i2", 10: "u2"}
_CORONAL = np.array([(-1, 0, 0), (0, 0, -1), (0, 1, 0)])  # FreeSurfer's axes: left, down, forwards
_DAMAGED = "its header is damaged; copy or convert it again"


def is_mgh(path: Path) -> bool:
    return path.suffix.lower() in (".mgh", ".mgz")


def is_pair(path: Path) -> bool:
    return _PAIR.search(path.name.lower()) is not None


def mgh_as_nifti(path: Path, block: bytes) -> tuple[Any, bool]:
    """The header, and whether it states an orientation.

    NiBabel refuses a version that holds an intent, and before 5.3 also uint16. Without an
    orientation, it forgets the voxel size too.
    """
    mgh = np.frombuffer(block.ljust(MGH_BYTES, b"\0"), _MGH, 1)[0]
    shape, oriented = mgh["shape"].tolist(), bool(mgh["oriented"] > 0)
    sound = mgh["version"] % 256 == 1 and mgh["type"] in _MGH_TYPES
    if not sound or not 0 < min(shape) <= max(shape) < 2**15:
        raise RefusalError.of(path, _DAMAGED)
    spacing = mgh["spacing"] if oriented or all(mgh["spacing"] > 0) else np.ones(3)
    linear = (mgh["axes"] if oriented else _CORONAL).T * spacing.astype(float)
    origin = (mgh["centre"] if oriented else 0) - linear @ shape[:3] / 2
    nifti: Any = nb.Nifti1Header(endianness=">")
    nifti.set_data_dtype(_MGH_TYPES[mgh["type"]])
    nifti.set_data_shape(shape if shape[3] > 1 else shape[:3])
    nifti["pixdim"][1:4], nifti["vox_offset"] = spacing, MGH_BYTES
    nifti.set_sform(from_matvec(linear, origin), "scanner" if oriented else "aligned")
    return nifti, oriented


def companions(path: Path) -> list[Path]:
    """The other files of a pair: its second half, and SPM's .mat if there is one."""
    if not (match := _PAIR.search(path.name)):
        return []
    half = path.with_name(_PAIR.sub(".img" if match[1] == "hdr" else ".hdr", path.name))
    matrix = path.with_name(f"{path.name[: match.start()]}.mat")
    return [half, *([matrix] if matrix.exists() or matrix.is_symlink() else [])]


def as_nifti(path: Path) -> tuple[Any, Path, bool]:
    """A pair's header, the file that holds the voxels, and whether the orientation is stated."""
    for other in companions(path):
        check_fetched(other)
        if not other.exists():
            raise RefusalError.of(path, f"its other half, {other.name}, is missing; put it beside")
    try:
        image: Any = nb.load(path)
        voxels = image.dataobj
        nifti: Any = nb.Nifti1Header(endianness=image.header.endianness)
        nifti.set_data_dtype(voxels.dtype)
        nifti.set_data_shape(voxels.shape)
    except (PermissionError, MemoryError):
        raise
    except Exception:  # NiBabel raises errors of many kinds for a damaged file
        raise RefusalError.of(path, _DAMAGED) from None
    stated = len(companions(path)) > 1
    if isinstance(image, nb.Nifti1Pair):
        for name in GEOMETRY:
            nifti[name] = image.header[name]
    else:
        nifti["pixdim"][1:4] = voxel_sizes(image.affine)
        nifti.set_sform(image.affine, "scanner" if stated else "aligned")
    nifti["vox_offset"], nifti["scl_slope"], nifti["scl_inter"] = (
        voxels.offset,
        voxels.slope,
        voxels.inter,
    )
    return nifti, Path(voxels.file_like), stated or isinstance(image, nb.Nifti1Pair)


def described(image: Any, path: Path) -> tuple[Any, bool]:
    """The header of a NiBabel image as it would be saved, and whether it states an orientation."""
    theirs, affine = image.header, image.affine
    nifti: Any = nb.Nifti2Header() if isinstance(theirs, nb.Nifti2Header) else nb.Nifti1Header()
    nifti.set_data_shape(image.shape)
    if (kind := image.dataobj.dtype.kind) not in "biuf":
        what = "complex" if kind == "c" else "colours or of an unknown type"
        raise RefusalError.of(path, f"its voxels are {what}; give the magnitude image")
    if nb.is_proxy(image.dataobj) and hasattr(image.dataobj, "slope"):
        nifti.set_slope_inter(image.dataobj.slope, image.dataobj.inter)
    if isinstance(theirs, nb.Nifti1Header):
        for name in (*GEOMETRY, *TIMING):
            nifti[name] = theirs[name]
        if affine is not None and not np.allclose(affine, nifti.get_best_affine()):
            nifti.set_sform(affine, "aligned")  # it was changed in place
            nifti["qform_code"], nifti["pixdim"][1:4] = 0, voxel_sizes(affine)
        return nifti, True
    guess = isinstance(image, nb.AnalyzeImage) and (
        affine is None or np.allclose(affine, theirs.get_best_affine())
    )
    if affine is not None:
        nifti["pixdim"][1:4] = voxel_sizes(affine)
        nifti.set_sform(affine, "aligned" if guess else "scanner")
    return nifti, not guess
