"""Read a scan's results, and make the volumes, pictures and curves of its section."""

from typing import Any

import numpy as np

from ...algorithms.core.grid import Grid, resample
from ...algorithms.core.threads import together
from ...algorithms.core.volume import WM, Array, Box, UnusableImageError
from ...stages.images.image import Image
from ...stages.images.priors import AtlasPriors
from ..results import MethodResult
from . import cortex, curves, layers
from .mosaic import Mosaic
from .viewer import overlays, voxels
from .viewer.overview import overview, thumbnail

_SUBGRID_MM = 2
# With these, the page of a 1 mm scan stays under 5 MB, however many channels it has.
_CHANNELS_BYTES, _FIELD_BYTES = 2_300_000, 300_000
_WHITE = 200  # the level that is drawn as white at first, which leaves room for a wider window
_WIDEST_FIELD, _FIELD_STEPS = 20.0, 127  # the field's logarithm has so many levels to either side


class Drawing:
    """Images are dropped once sampled, to keep memory low. The additions may run in any order."""

    def __init__(self, mask_file: str, priors_file: str | None, channels: int = 1) -> None:
        image = Image.open(mask_file)
        self.grid, mask = image.grid, image.compact > 0.5
        self.subgrid = _subgrid(self.grid)
        self.inside = mask[self.subgrid]
        if not self.inside.any():
            raise UnusableImageError("its brain mask is empty; give a mask that covers the brain")
        self.points = self.grid.crop(self.subgrid).world(np.argwhere(self.inside))
        self.atlas = AtlasPriors.open_maps(priors_file) if priors_file else None
        # Framed on the atlas too, so that a part of the brain that the mask lost stays in view.
        framed = np.vstack([self.points, *_seen_points(self.atlas, self.grid)])
        self.mosaic, self.view = Mosaic.around(framed), voxels.View.around(framed, image)

        self._brain, self._channel_bytes = self.view.nearest(mask), _CHANNELS_BYTES // channels
        self._mask, self._slices, self._exact, self._sheets = mask, {}, {}, {}
        self._viewer: dict[str, Any] = self.view.geometry(self.points) | {"white": _WHITE}
        self._numbers: dict[str, Any] = {"layout": self.mosaic.layout()}

    def content(self) -> dict[str, Any]:
        """All that was added, in an order that does not depend on the threads."""
        picture = self._overview()
        volumes = {"exact": _sorted(self._exact), "sheets": _sorted(self._sheets)}
        return _sorted(self._numbers) | {
            "overview": layers.jpeg(picture, 80, subsampling=0),
            "thumbnail": layers.jpeg(thumbnail(picture, self.mosaic), 75),
            "viewer": _sorted(self._viewer | volumes),
        }

    def add_method(self, in_file: str, result: MethodResult) -> None:
        """The volumes and curves of the method whose outputs get the plain names."""
        after, before, labels, _ = together(
            lambda: self._add_corrected(result["preproc"][0]),
            lambda: self._at_points(Image.open(in_file).data),
            lambda: self._add_tissues(_labels(result)),
            lambda: self._add_field(result["biasfield"][0]),
        )
        in_wm = labels == WM + 1
        self._numbers["histograms"] = curves.histograms(before, after, labels)
        self._numbers["profiles"] = curves.profiles(before[in_wm], after[in_wm], self.points[in_wm])

    def add_mask(self) -> None:
        self._slices["mask"] = self.mosaic.sample_labels(self._mask, self.grid)
        self._exact["mask"] = voxels.exact(self._brain)

    def add_atlas(self) -> None:
        if self.atlas:
            brain, wm = self.atlas.on(self.view.grid, "brain", "WM") > 0.5
            self._exact["atlas"] = voxels.exact(brain.astype(np.uint8) + (brain & wm))

    def add_labels(self, path: str) -> None:
        """An `aseg`, with or without the cortex's parcels."""
        names, codes = overlays.label_names(), Image.open(path).compact
        places = np.zeros(2**16, np.uint8)
        places[[each.code for each in names]] = range(len(names))
        self._viewer["labels"] = names
        self._exact["labels"] = voxels.exact(places[self.view.nearest(codes).astype(np.uint16)])
        self._slices["labels"] = places[self.mosaic.sample_labels(codes, self.grid).astype(int)]

    def add_cavity(self, path: str) -> None:
        self._exact["icv"] = voxels.exact(self.view.nearest(Image.open(path).compact) > 0.5)

    def add_cortex(self, result: MethodResult) -> None:
        if "aparcaseg" not in result or "cortex_table" not in result:
            return
        thickness = Image.open(result["thickness"]) if "thickness" in result else None
        if thickness:
            steps = self.view.nearest(thickness.data) / np.float32(overlays.THICKNESS_STEP_MM)
            self._exact["thickness"] = voxels.exact(np.minimum(steps + 0.5, 255))
            self._viewer["thickness_step"] = overlays.THICKNESS_STEP_MM
        self._numbers["cortex"] = cortex.cortex_section(
            Image.open(result["aparcaseg"]), thickness, result["cortex_table"]
        )

    def add_misfit(self, path: str) -> None:
        image = Image.open(path)
        signs = image.on(self.view.grid)
        self._exact["misfit"] = voxels.exact((signs < -0.5) + np.uint8(2) * (signs > 0.5))
        self._slices["misfit"] = self.mosaic.sample(image.data, image.grid)

    def add_channel(self, index: int, path: str, alignment: Array) -> None:
        """`alignment` maps the first channel's world to this one's."""
        image = Image.open(path)
        grid = image.grid.moved(np.linalg.inv(alignment))
        self._add_grey(f"channel{index}", resample(voxels.finite(image.data), grid, self.view.grid))

    def add_comparison(self, results: list[MethodResult]) -> None:
        labels = {result["fit"]["method"]: _labels(result) for result in results}
        self._numbers["dice"] = curves.pairwise_dice(labels)
        first, *others = labels.values()
        dissent = np.zeros_like(first)
        for other in others:
            dissent += other != first
        self._numbers["disputed_ml"] = float(np.count_nonzero(dissent) * self.grid.voxel_ml)
        dissent = self.view.nearest(dissent)
        some, most = dissent > 0, dissent > len(others) // 2
        self._exact["differences"] = voxels.exact(some.astype(np.uint8) + most)

    def _add_corrected(self, path: str) -> Array:
        data = Image.open(path).data
        shown = self.view.averaged(data)
        white = self._add_grey("after", shown)
        self._slices["grey"] = self.mosaic.sample(shown, self.view.grid) / white
        return self._at_points(data)

    def _add_grey(self, name: str, values: Array) -> float:
        """Gives the intensity that is drawn as white."""
        some = _subgrid(self.view.grid)
        white = layers.white_point(values[some], self._brain[some])
        levels = values * np.float32(_WHITE / white) + 0.5
        self._sheets[name] = voxels.sheet(levels, self._channel_bytes)
        return white

    def _add_tissues(self, dseg: Array) -> Array:
        self._exact["tissues"] = voxels.exact(self.view.nearest(dseg))
        return dseg[self.subgrid][self.inside]

    def _add_field(self, path: str) -> None:
        """The page multiplies by it for the uncorrected image, which halves the page's size."""
        field = Image.open(path).data
        self._numbers["colour_bar"] = layers.field_bar(self._at_points(field))
        logs = np.log(np.clip(self.view.averaged(field), 1 / _WIDEST_FIELD, _WIDEST_FIELD))
        step = max(float(logs.max()), -float(logs.min()), 0.1) / _FIELD_STEPS
        self._sheets["field"] = voxels.sheet(logs / step + (_FIELD_STEPS + 0.5), _FIELD_BYTES)
        self._viewer["field"] = np.exp(step * (np.arange(256) - _FIELD_STEPS)).round(4).tolist()

    def _overview(self) -> Array:
        slices = self._slices
        lines = [(slices["mask"], layers.YELLOW)]
        if (signs := slices.get("misfit")) is not None:
            lines += [(signs < -0.5, layers.BLUE), (signs > 0.5, layers.ORANGE)]
        labels = slices.get("labels", np.zeros_like(slices["mask"], np.uint8))
        colours = overlays.structure_colours(overlays.label_names())
        return overview(slices["grey"], labels, colours, lines)

    def _at_points(self, values: Array) -> Array:
        return voxels.finite(values[self.subgrid][self.inside])


def _sorted(parts: dict[str, Any]) -> dict[str, Any]:
    return dict(sorted(parts.items()))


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
