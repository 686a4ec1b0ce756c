"""Read a scan's results, and make the pictures and curves of its section."""

from typing import Any

import numpy as np

from ...algorithms.anatomy.labels import INDEX, LABELS
from ...algorithms.core.grid import Grid
from ...algorithms.core.threads import in_parallel
from ...algorithms.core.volume import GM, WM, Array, Box, UnusableImageError
from ...algorithms.cortex.parcels import COLOURS
from ...stages.images.image import Image
from ...stages.images.priors import AtlasPriors
from ..results import MethodResult
from . import cortex, curves, layers
from .glossary import spelt_out
from .mosaic import Mosaic

_SUBGRID_MM = 2
_LINES = 2  # outlines are sampled this much finer than the images under them
# The two labels that surround all others stay clear, so that the scan shows around each structure.
COLOURED = [x for x in LABELS if x.codes and x.name not in ("cerebral_wm", "outer_csf")]
_STRUCTURE_OPACITY = 0.6


class Drawing:
    """Images are dropped once sampled, to keep memory low. The additions may run in any order."""

    def __init__(self, mask_file: str, priors_file: str | None) -> None:
        image = Image.open(mask_file)
        self.grid, mask = image.grid, image.compact > 0.5
        del image
        self.subgrid = _subgrid(self.grid)
        self.inside = mask[self.subgrid]
        if not self.inside.any():
            raise UnusableImageError("its brain mask is empty; give a mask that covers the brain")
        self.points = self.grid.crop(self.subgrid).world(np.argwhere(self.inside))
        self.atlas = atlas = AtlasPriors.open(priors_file) if priors_file else None
        # Framed on the atlas too, so that a part of the brain that the mask lost stays in view.
        self.mosaic = Mosaic.around(np.vstack([self.points, *_seen_points(atlas, self.grid)]))

        self._fine = self._region(mask, self.grid)
        self.brain = self._fine[::_LINES, ::_LINES]
        self.pictures: dict[str, str] = {}
        self.numbers: dict[str, Any] = {"layout": self.mosaic.layout()}

    def add_mask_and_atlas(self) -> None:
        self.pictures["mask"] = layers.outlines([(self._fine, layers.YELLOW)])
        if atlas := self.atlas:
            self.pictures["atlas"] = layers.outlines(
                [
                    (self._region(atlas["brain"], atlas.grid), layers.YELLOW),
                    (self._region(atlas["WM"], atlas.grid), layers.BLUE),
                ]
            )

    def add_method(self, in_file: str, result: MethodResult) -> None:
        """The pictures and curves of the method whose outputs get the plain names."""
        (before, before_values), (after, after_values), (field, _) = in_parallel(
            self._read, (in_file, result["preproc"][0], result["biasfield"][0])
        )
        # Nearer to the corrected image's window, so that a strong field does not darken both.
        whites = [layers.white_point(picture, self.brain) for picture in (before, after)]
        white = float(np.clip(whites[0], whites[1], 1.25 * whites[1]))
        self.pictures["before"] = layers.grey(before, white)
        self.pictures["after"] = layers.grey(after, white)
        self.pictures["field"], self.numbers["colour_bar"] = layers.field_map(field, self.brain)

        dseg = _labels(result)
        wm = self._region(dseg == WM + 1, self.grid)
        tissue = self._region((dseg == GM + 1) | (dseg == WM + 1), self.grid)
        self.pictures["tissues"] = layers.outlines([(tissue, layers.ORANGE), (wm, layers.BLUE)])
        if len(result["preproc"]) > 1:
            self.pictures["wm"] = layers.outlines([(wm, layers.ORANGE)])

        labels = dseg[self.subgrid][self.inside]
        in_wm = labels == WM + 1
        self.numbers["histograms"] = curves.histograms(before_values, after_values, labels)
        self.numbers["profiles"] = curves.profiles(
            before_values[in_wm], after_values[in_wm], self.points[in_wm]
        )

    def add_anatomy(self, aseg_file: str, icv_file: str | None) -> None:
        codes = self.mosaic.sample_labels(Image.open(aseg_file).labels, self.grid)
        indices = np.zeros(max(int(codes.max()) + 1, 256), np.uint8)
        for index, label in enumerate(COLOURED, 1):
            indices[list(label.codes)] = index
        colours = [label.colour for label in COLOURED]
        self.pictures["structures"] = layers.patches(indices[codes], colours, _STRUCTURE_OPACITY)
        self.numbers["legend"] = [[spelt_out(label.name), label.colour] for label in COLOURED]
        lesions = np.isin(codes, LABELS[INDEX["wmh"]].codes)
        self.pictures["wmh"] = layers.patches(lesions, [layers.ORANGE])
        if icv_file:
            inside = self._region(Image.open(icv_file).compact, self.grid)
            self.pictures["icv"] = layers.outlines([(inside, layers.YELLOW)])

    def add_cortex(self, aparcaseg_file: str, thickness_file: str | None, table: str) -> None:
        aparcaseg, thickness = Image.open(aparcaseg_file), None
        numbers = cortex.parcel_numbers(self.mosaic.sample_labels(aparcaseg.data, self.grid))
        self.pictures["parcels"] = layers.patches(numbers, COLOURS, _STRUCTURE_OPACITY)
        if thickness_file:
            thickness = Image.open(thickness_file)
            bands = cortex.thickness_bands(self.mosaic.sample_labels(thickness.data, self.grid))
            self.pictures["ribbon"] = layers.patches(bands, cortex.thickness_colours())
        self.numbers["cortex"] = cortex.cortex_section(aparcaseg, thickness, table)

    def add_misfit(self, path: str) -> None:
        image = Image.open(path)
        dark, bright = (self._region(sign * image.data, image.grid) for sign in (-1, 1))
        self.pictures["misfit"] = layers.outlines([(dark, layers.BLUE), (bright, layers.ORANGE)])

    def add_channel(self, index: int, path: str, alignment: Array) -> None:
        """`alignment` maps the first channel's world to this one's."""
        image = Image.open(path)
        picture = self.mosaic.sample(image.data, image.grid.moved(np.linalg.inv(alignment)))
        white = layers.white_point(picture, self.brain)
        self.pictures[f"channel{index}"] = layers.grey(picture, white)

    def add_comparison(self, results: list[MethodResult]) -> None:
        labels = {result["fit"]["method"]: _labels(result) for result in results}
        self.numbers["dice"] = curves.pairwise_dice(labels)
        first, *others = labels.values()
        dissent = np.zeros_like(first)
        for other in others:
            dissent += other != first
        some, most = dissent > 0, dissent > len(others) // 2
        self.numbers["disputed_ml"] = float(np.count_nonzero(some) * self.grid.voxel_ml)
        indices = self._region(some, self.grid).astype(np.uint8) + self._region(most, self.grid)
        self.pictures["differences"] = layers.patches(indices, [layers.BLUE, layers.ORANGE])

    def _region(self, share: Array, grid: Grid) -> Array:
        return self.mosaic.sample(share, grid, zoom=_LINES) > 0.5

    def _read(self, path: str) -> tuple[Array, Array]:
        """An image's slices, and its values at `points`."""
        data = Image.open(path).data
        values = np.nan_to_num(data[self.subgrid][self.inside], posinf=0, neginf=0)
        return self.mosaic.sample(data, self.grid), values


def _labels(result: MethodResult) -> Array:
    return Image.open(result.get("dseg", "")).labels


def _subgrid(grid: Grid) -> Box:
    return tuple(slice(None, None, max(1, round(_SUBGRID_MM / size))) for size in grid.spacing)


def _seen_points(atlas: AtlasPriors | None, scan: Grid) -> list[Array]:
    """Where the atlas has brain within the scan's field of view."""
    if atlas is None:
        return []
    box = _subgrid(atlas.grid)
    points = atlas.grid.crop(box).world(np.argwhere(atlas["brain"][box] > 0.5))
    indices = Grid(scan.shape, np.linalg.inv(scan.affine)).world(points)
    return [points[((indices >= 0) & (indices <= np.array(scan.shape) - 1)).all(1)]]
