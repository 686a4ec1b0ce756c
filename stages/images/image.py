"""Read and write images. In memory, axes run right, forwards and up, whatever the file's order."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import Nifti1Header, Nifti1Image, Nifti2Header, Nifti2Image, orientations
from nibabel.affines import apply_affine, from_matvec
from nibabel.spatialimages import SpatialImage

from ...algorithms.core.grid import Grid, resample, resize
from ...algorithms.core.layout import contiguous, copy_into
from ...algorithms.core.volume import Array, Box
from ...algorithms.preparation.repair import repaired
from ..errors import RefusalError
from ..files.entities import stem
from .handover import keep, kept
from .headers import GZIP_ERRORS, Header, Source, open_image, read_header, state_geometry
from .other_formats import GEOMETRY, TIMING

_ALL = (slice(None),) * 3


@dataclass(frozen=True, eq=False)
class Image:
    """An image in a file, whose voxels are read when first needed, or one in memory.

    held: the voxels as a file would store them. So a stage computes the same to the last bit,
        whether its input came through a file or not.
    """

    header: Header
    held: Array | None = None

    @classmethod
    def open(cls, source: Source, memory_gb: float | None = None, **allowed: Any) -> "Image":
        """From a path or a NiBabel image. `allowed` is as for `read_header`."""
        header = read_header(source, memory_gb, **allowed)
        if not isinstance(source, SpatialImage):
            return cls(header, kept(header.path))
        voxels: Any = source.dataobj
        try:
            values = voxels.get_unscaled() if hasattr(voxels, "slope") else voxels
        except (OSError, *GZIP_ERRORS):
            cause = "its file is gone, cut short or damaged; copy or convert it again"
            raise RefusalError.of(header.path, cause) from None
        return cls(header, np.ascontiguousarray(np.asarray(values).T))

    @classmethod
    def on_grid(cls, array: Array, grid: Grid) -> "Image":
        """(X, Y, Z) or (volumes, X, Y, Z) values on a grid of our own."""
        nifti: Any = Nifti1Header()
        nifti.set_sform(grid.affine, "scanner")
        nifti["pixdim"][1:4] = grid.spacing
        nifti.set_xyzt_units("mm")
        header = Header(Path("image"), Path(), nifti, Grid(grid.shape, nifti.get_sform()), ())
        return _holding(np.moveaxis(array, 0, -1) if array.ndim == 4 else array, header)

    @property
    def stem(self) -> str:
        return stem(self.header.path)

    @cached_property
    def _orientation(self) -> Array:
        return orientations.io_orientation(self.header.grid.affine)

    def ras_axis(self, file_axis: int) -> int:
        return int(self._orientation[file_axis, 0])

    @cached_property
    def grid(self) -> Grid:
        stored = self.header.grid
        shape = tuple(stored.shape[axis] for axis in np.argsort(self._orientation[:, 0]))
        return Grid(
            shape, stored.affine @ orientations.inv_ornt_aff(self._orientation, stored.shape)
        )

    @cached_property
    def data(self) -> Array:
        """The values as float32, NaN included; several volumes come along a first axis."""
        return self.compact.astype(np.float32, copy=False)

    @cached_property
    def compact(self) -> Array:
        """As `data`, but bytes stay bytes, which is cheaper for a mask, labels or a template."""
        stored = self._read() if self.held is None else self.held
        slope, intercept = self.header.nifti.get_slope_inter()
        scaled = slope is not None and (slope, intercept) != (1, 0)
        dtype = np.uint8 if stored.dtype == np.uint8 and not scaled else np.float32
        with np.errstate(over="ignore", invalid="ignore"):
            values: Array = stored.astype(dtype, copy=scaled and self.held is not None)
            if scaled:
                values *= np.float32(slope)
                values += np.float32(intercept)
        values = values.T.reshape(*self.header.grid.shape, -1, order="F")
        values = np.moveaxis(orientations.apply_orientation(values, self._orientation), -1, 0)
        return values[0] if len(values) == 1 else values

    @property
    def labels(self) -> Array:
        """As `data`, in the narrowest unsigned type that holds them all."""
        if (values := self.compact).dtype == np.uint8:
            return values
        values = np.rint(np.nan_to_num(values))
        return values.astype(np.min_scalar_type(int(values.max())))

    def _read(self) -> Array:
        nifti, path = self.header.nifti, self.header.path
        stored = np.empty(nifti.get_data_shape()[::-1], nifti.get_data_dtype())
        with open_image(self.header.voxel_file) as file:
            file.seek(nifti.get_data_offset())
            if file.readinto(memoryview(stored.reshape(-1).view("u1"))) < stored.nbytes:  # type: ignore
                raise RefusalError.of(path, "it is cut short; copy or convert it again")
            file.read(1)  # gzip checks its sum only on reaching the end
        return stored

    def intensities(self, box: Box = _ALL, *, copy: bool = True) -> Array:
        """Finite, not negative and free of spikes: a working copy to fit to, or else to read."""
        return repaired(self.data, box, copy=copy)

    def on(self, grid: Grid, *, outside: float | None = 0.0) -> Array:
        """The values at the voxels of another grid in the same world."""
        if (box := self._box_of(grid)) is not None:
            return contiguous(self.data[..., *box])
        return resample(self.data, self.grid, grid, outside=outside)

    def mask_on(self, grid: Grid) -> Array:
        """The image as a mask on another grid. Any label is inside, and a probability from 0.5."""
        values = self.compact  # bytes would be turned into floats, to be compared with one
        inside = values > 0 if values.dtype == np.uint8 else values >= self._threshold
        if (box := self._box_of(grid)) is not None:
            return inside[box]
        coarse = self.grid.coarser(min(grid.spacing))
        return resample(resize(inside, coarse.shape), coarse, grid) >= 0.5

    @cached_property
    def _threshold(self) -> float:
        """An image with one value above 0 is a mask, however small a scale factor has made it."""
        values = self.compact
        peak = float(np.nanmax(values, initial=0))
        return peak if 0 < peak < 1 and not ((values > 0) & (values < peak)).any() else 0.5

    @property
    def is_faint(self) -> bool:
        """Whether it holds probabilities of which none is high enough for a mask."""
        return 0 < np.nanmax(self.compact, initial=0) < self._threshold

    def lesions_on(self, grid: Grid, scan: Grid) -> Array:
        """`mask_on`, for a lesion mask. It may be empty, but must not miss the whole `scan`."""
        mask = self.mask_on(grid)
        if not mask.any() and (self.compact > 0).any() and not self._touches(scan):
            cause = "this mask lies outside the scan; give the mask of this scan, or none"
            raise RefusalError.of(self.header.path, cause)
        return mask

    def _touches(self, grid: Grid) -> bool:
        """Whether any positive voxel lies within another grid's field of view."""
        voxels = apply_affine(
            np.linalg.inv(grid.affine) @ self.grid.affine, np.argwhere(self.compact > 0)
        )
        return bool(((voxels > -0.5) & (voxels < np.subtract(grid.shape, 0.5))).all(1).any())

    def with_spacing(self, spacing: tuple[float, ...]) -> "Image":
        """This field of view with other voxel sizes, for `with_values`. It has no voxels."""
        old = self.header.grid
        zoom = np.divide([spacing[self.ras_axis(axis)] for axis in range(3)], old.spacing)
        shape = tuple(int(n) for n in np.maximum(np.round(old.shape / zoom), 1))
        shift = (np.subtract(old.shape, 1) - zoom * np.subtract(shape, 1)) / 2
        grid = Grid(shape, old.affine @ from_matvec(np.diag(zoom), shift))
        nifti = self.header.nifti.copy()
        nifti.set_xyzt_units("mm")
        state_geometry(nifti, grid.affine)
        return Image(replace(self.header, nifti=nifti, grid=grid))

    def _box_of(self, grid: Grid) -> Box | None:
        """The part of this image that is the same as another grid, if there is one."""
        box = self.grid.box_around(grid)
        return box if self.grid.crop(box).matches(grid) else None

    def with_values(self, array: Array) -> "Image":
        """Other values on this grid, with the file's own axis order and geometry.

        A series has its volumes along the first axis, as in `data`.
        """
        ours, series = self.header.nifti, array.ndim == 4
        nifti = type(ours)()
        for name in (*GEOMETRY, *(TIMING if series else ())):
            nifti[name] = ours[name]
        if nifti["xyzt_units"] % 8 == 0:  # unknown units were read as mm
            nifti["xyzt_units"] += 2
        back = orientations.ornt_transform(orientations.axcodes2ornt("RAS"), self._orientation)
        array = orientations.apply_orientation(np.moveaxis(array, 0, -1) if series else array, back)
        if series or ours["dim"][0] < 3:
            array = array.reshape(ours.get_data_shape(), order="F")
        return _holding(array, replace(self.header, nifti=nifti, flags=()))

    def save(self, path: Path) -> str:
        """Write an image that `with_values` or `on_grid` has made, uncompressed."""
        assert self.held is not None
        with path.open("wb") as file:
            self.header.nifti.copy().write_to(file)
            if not keep(path, self.held):
                self.held.tofile(file)
        return str(path)

    def save_like(self, array: Array, path: Path) -> str:
        return self.with_values(array).save(path)

    def to_nibabel(self, affine: Array | None = None) -> Nifti1Image:
        """What loading the result of `save` would give. `affine` may state it more precisely."""
        assert self.held is not None
        nifti = self.header.nifti
        kind = Nifti2Image if isinstance(nifti, Nifti2Header) else Nifti1Image
        return kind(self.held.T, nifti.get_best_affine() if affine is None else affine, nifti)


def _holding(array: Array, header: Header) -> Image:
    """Masks become bytes, and labels keep their type. All else becomes float32."""
    if array.dtype.kind == "b":
        dtype = np.uint8
    elif array.dtype.kind in "iu":  # few readers know 64 bits
        dtype = np.dtype(f"{array.dtype.kind}{min(array.dtype.itemsize, 4)}").type
    else:
        dtype = np.float32
    header.nifti.set_data_shape(array.shape)
    header.nifti.set_data_dtype(dtype)
    header.nifti.set_slope_inter(1, 0)
    return Image(header, contiguous(array.T, dtype))


def uncropped(values: Array, box: Box, shape: tuple[int, ...]) -> Array:
    """The values of a box within zeros, in the memory order that NIfTI files have."""
    whole = np.zeros(shape, values.dtype, order="F")
    copy_into(whole[box], values)
    return whole
