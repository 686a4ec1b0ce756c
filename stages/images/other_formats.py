"""Describe an MGH file, or a .hdr and .img pair, by a NIfTI header.

All of them store their voxels as NIfTI does, so that one reader serves them.
"""

import re
from pathlib import Path
from typing import Any

import nibabel as nb
from nibabel.affines import voxel_sizes

from ..errors import RefusalError
from ..files.annex import check_fetched

# The fields of a NIfTI header that place its voxels in the world.
GEOMETRY = (
    *("pixdim", "xyzt_units", "dim_info", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)
_OTHER = re.compile(r"\.(mg[hz]|(hdr|img)(\.gz)?)$", re.IGNORECASE)
_PAIR = re.compile(r"\.(hdr|img)(?=(\.gz)?$)")


def is_other_format(path: Path) -> bool:
    return _OTHER.search(path.name) is not None


def companions(path: Path) -> list[Path]:
    """The other files of a pair: its second half, and SPM's .mat if there is one."""
    if not (match := _PAIR.search(path.name)):
        return []
    half = path.with_name(_PAIR.sub(".img" if match[1] == "hdr" else ".hdr", path.name))
    matrix = path.with_name(f"{path.name[: match.start()]}.mat")
    return [half, *([matrix] if matrix.exists() or matrix.is_symlink() else [])]


def as_nifti(path: Path) -> tuple[Any, Path, bool]:
    """The header, the file that holds the voxels, and whether the orientation is stated."""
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
        raise RefusalError.of(path, "its header is damaged; copy or convert it again") from None
    stated = isinstance(image, nb.MGHImage) or len(companions(path)) > 1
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
