"""Judge an image by its header, before any voxel is read."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, cast

import nibabel as nb
import numpy as np
from isal import igzip, isal_zlib
from nibabel.spatialimages import HeaderDataError, SpatialImage

from ...algorithms.core.grid import Grid
from ..errors import RefusalError
from ..files.annex import check_fetched
from ..quality.flags import flag
from .handover import kept
from .other_formats import MGH_BYTES, as_nifti, described, is_mgh, is_pair, mgh_as_nifti

MAX_VOXELS = 2**29
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # NIfTI's codes for metres and microns
_MAX_GZIP_RATIO = 1032  # the most that DEFLATE can compress
BASE_GB, _BYTES_PER_VOXEL = 0.35, 84  # fitted to the peak memory of the default method
_BYTES_PER_REPEAT = 16  # for each voxel of a series: as stored, as read, corrected and written
_SPAN_MM = 20, 1500  # a longest side outside this range means wrong units or voxel sizes
_LEAST_SQUARENESS = 0.1  # a voxel's volume over the product of its edges; below, axes coincide
_ROUNDING_MM = 0.01  # forms whose corners are this close are left as they are
_CONFLICT_MM = 1.5  # tools that resample or crop often leave half a voxel between the forms
_FORM_CODES = range(1, 6)
GZIP_ERRORS: Any = (EOFError, igzip.BadGzipFile, zlib.error, isal_zlib.error)
Source = str | PathLike[str] | SpatialImage
_FETCH_AGAIN = "copy or convert it again"


@dataclass(frozen=True)
class Header:
    """`grid` has the file's own axis order, in mm.

    nifti: the stored header; if its forms disagreed or were missing, both now give `grid`.
    path: for an image in memory, the file that it was loaded from, or else "image".
    voxel_file: `path` itself, unless that is the .hdr of a pair.
    """

    path: Path
    voxel_file: Path
    nifti: Any
    grid: Grid
    flags: tuple[str, ...]

    @property
    def voxels(self) -> int:
        return math.prod(self.grid.shape)

    @property
    def volumes(self) -> int:
        return math.prod(map(int, self.nifti.get_data_shape()[3:]))

    @property
    def memory_gb(self) -> float:
        """About the most that any step of the default method needs for this image."""
        each = _BYTES_PER_VOXEL + _BYTES_PER_REPEAT * (self.volumes - 1)
        return BASE_GB + each * self.voxels / 2**30


@contextmanager
def open_image(path: Path) -> Iterator[BinaryIO]:
    """The file's bytes, unzipped if its content is gzip, whatever its name says."""
    try:
        with path.open("rb") as file:
            if not _is_gzip(path):
                yield file
            else:
                with igzip.IGzipFile(fileobj=file) as unzipped:
                    yield cast(BinaryIO, unzipped)
    except GZIP_ERRORS:
        raise RefusalError.of(
            path, f"its gzip data are cut short or damaged; {_FETCH_AGAIN}"
        ) from None
    except PermissionError:
        raise RefusalError.of(path, "it may not be read; give this user read permission") from None


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def read_header(
    source: Source,
    memory_gb: float | None = None,
    *,
    volumes: int | None = 1,
    any_size: bool = False,
    advice: str = "",
) -> Header:
    """Refuse all that cannot be a magnitude image, or that would not fit in `memory_gb`.

    volumes: how many it must hold; None allows any number.
    any_size: allow a single slice, and a field of view that no head has.
    advice: a further cure for the refusals that these two would lift.
    """
    if isinstance(source, SpatialImage):
        path = voxel_file = Path(source.get_filename() or "image")
        nifti, oriented = described(source, path)
    else:
        _check_exists(path := _as_path(source))
        nifti, voxel_file, oriented = _read(path)
    shape = _shape(path, nifti)
    if not any_size and min(shape) < 2:
        cause = "it holds one slice or less; give a 3-D image of the head"
        raise RefusalError.of(path, cause + advice)
    found = math.prod(map(int, nifti.get_data_shape()[3:]))
    if volumes not in (None, found):
        cure = "split it and give one" if volumes == 1 else f"give {volumes}"
        raise RefusalError.of(path, f"it holds {found} volumes; {cure}{advice}")
    if not isinstance(source, SpatialImage) and kept(path) is None:
        _check_length(path, voxel_file, nifti, math.prod(shape) * found)
    grid, flags = _geometry(path, nifti, shape)
    widest = max(np.multiply(shape, grid.spacing))
    if not any_size and not _SPAN_MM[0] <= widest <= _SPAN_MM[1]:
        cause = f"it spans {widest:.4g} mm, which is no head; mend its voxel size or units"
        raise RefusalError.of(path, cause + advice)
    header = Header(
        path, voxel_file, nifti, grid, flags if oriented else (flag("orientation_missing"),)
    )
    check_memory(path, header.memory_gb, memory_gb)
    return header


def check_memory(path: Path, needed_gb: float, memory_gb: float | None) -> None:
    if memory_gb is not None and needed_gb > memory_gb:
        raise RefusalError.of(
            path,
            f"it needs about {needed_gb:.1f} GiB of memory and {memory_gb:.1f} are allowed; "
            "allow more with --mem-gb, or crop the image",
        )


def _as_path(source: Any) -> Path:
    if not isinstance(source, str | PathLike):
        raise RefusalError(
            f"A {type(source).__name__} is no image; give a path or a NiBabel image, such as "
            "nibabel.Nifti1Image(array, affine)."
        )
    return Path(source)


def _check_length(path: Path, voxel_file: Path, nifti: Any, values: int) -> None:
    declared = nifti.get_data_offset() + values * nifti.get_data_dtype().itemsize
    if declared > voxel_file.stat().st_size * (_MAX_GZIP_RATIO if _is_gzip(voxel_file) else 1):
        raise RefusalError.of(path, f"it is shorter than its header declares; {_FETCH_AGAIN}")


def _check_exists(path: Path) -> None:
    check_fetched(path)
    if not path.exists():
        raise RefusalError.of(path, "there is no such file; check the path")
    if not path.is_file():
        raise RefusalError.of(path, "it is not a file; name a NIfTI file")


def _read(path: Path) -> tuple[Any, Path, bool]:
    """The header, the file that holds the voxels, and whether an orientation can be trusted."""
    if is_mgh(path):
        with open_image(path) as file:
            nifti, oriented = mgh_as_nifti(path, file.read(MGH_BYTES))
        return nifti, path, oriented
    return as_nifti(path) if is_pair(path) else (_parse(path), path, True)


def _parse(path: Path) -> Any:
    with open_image(path) as file:
        block = file.read(nb.Nifti2Header.sizeof_hdr)
    if not block:
        raise RefusalError.of(path, f"the file is empty; {_FETCH_AGAIN}")
    for kind in (nb.Nifti2Header, nb.Nifti1Header):
        if kind.may_contain_header(block):
            # Unchecked, because NiBabel's repairs would turn a voxel size of 0 into 1.
            nifti: Any = kind(block[: kind.sizeof_hdr], check=False)
            try:
                for decode in (nifti.get_data_dtype, nifti.get_slope_inter, nifti.get_data_shape):
                    decode()
                if nifti["magic"] == kind.single_magic:
                    nifti.set_data_offset(max(nifti.get_data_offset(), kind.single_vox_offset))
                    return nifti
            except (HeaderDataError, KeyError, ValueError, OverflowError):
                raise RefusalError.of(path, f"its header is damaged; {_FETCH_AGAIN}") from None
    raise RefusalError.of(path, "it is not a NIfTI image; convert it, for example with dcm2niix")


def _shape(path: Path, nifti: Any) -> tuple[int, ...]:
    """The three axes of space. A 2-D image is one slice."""
    shape = (*map(int, nifti.get_data_shape()), 1, 1)
    if (kind := nifti.get_data_dtype().kind) not in "iuf":
        what = "complex" if kind == "c" else "colours or of an unknown type"
        raise RefusalError.of(path, f"its voxels are {what}; give the magnitude image")
    if min(shape) < 1:
        raise RefusalError.of(path, f"it holds no voxels; {_FETCH_AGAIN}")
    if (voxels := math.prod(shape[:3])) > MAX_VOXELS:
        raise RefusalError.of(
            path, f"it declares {voxels:,} voxels, over the limit of 2^29; crop or downsample it"
        )
    return shape[:3]


def _geometry(path: Path, nifti: Any, shape: tuple[int, ...]) -> tuple[Grid, tuple[str, ...]]:
    cure = "mend the header or convert the scan again"
    if nifti["dim"][0] < 3 and not nifti["pixdim"][3]:  # a 2-D image need not state a thickness
        nifti["pixdim"][3] = 1
    if not np.all(np.abs(nifti["pixdim"][1:4]) > 0):
        raise RefusalError.of(path, f"its voxel size is zero; {cure}")
    nifti["pixdim"][:4] = [-1 if nifti["pixdim"][0] < 0 else 1, *np.abs(nifti["pixdim"][1:4])]
    to_mm = np.diag([*[_MM_PER_UNIT.get(int(nifti["xyzt_units"]) % 8, 1.0)] * 3, 1.0])
    try:
        qform = nifti.get_qform(coded=True)[0]
    except ValueError:  # the quaternion is longer than 1
        qform = np.zeros((4, 4))
    sform = nifti.get_sform(coded=True)[0]
    stated = [Grid(shape, to_mm @ form) for form in (sform, qform) if form is not None]
    grid = stated[0] if stated else Grid(shape, to_mm @ nifti.get_base_affine())
    finite = np.isfinite(grid.affine).all()
    box_mm3 = math.prod(grid.spacing)
    if not finite or not box_mm3 or grid.voxel_ml * 1000 <= _LEAST_SQUARENESS * box_mm3:
        raise RefusalError.of(path, f"its affine is singular; {cure}")
    if not stated:
        state_geometry(nifti, nifti.get_base_affine())
        return grid, (flag("orientation_missing"),)
    apart = _apart_mm(stated[0], stated[-1])
    if apart <= _ROUNDING_MM:
        return grid, ()
    state_geometry(nifti, sform)
    # A qform cannot hold shear, so in a sound file it is about as far off as the best one is.
    shear = _apart_mm(grid, Grid(shape, to_mm @ nifti.get_qform()))
    return grid, (() if apart <= _CONFLICT_MM + 2 * shear else (flag("orientation_conflict"),))


def state_geometry(nifti: Any, affine: Any) -> None:
    """Set both forms, because NiBabel prefers the sform, and ITK and ANTs often the qform."""
    code = int(nifti["sform_code"])
    code = code if code in _FORM_CODES else "aligned"
    nifti.set_sform(affine, code)
    nifti.set_qform(affine, code)


def _apart_mm(first: Grid, second: Grid) -> float:
    return float(np.linalg.norm(first.corners - second.corners, axis=1).max())
