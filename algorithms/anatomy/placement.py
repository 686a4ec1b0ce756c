"""The atlas as it lies in one scan."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.grid import Grid, resize, smooth
from ..core.sampling import in_mask, on_grid
from ..core.volume import Array, Spacing, Volume
from ..registration.nonrigid import Warp
from .atlas import HeadAtlas, Priors
from .brightness import levels_of
from .labels import CORTICES, MIXED, NUCLEI, VENTRICLES, among

CORE = (*NUCLEI, *VENTRICLES, "choroid_plexus", "hippocampus", "amygdala", "ventral_diencephalon")
_ROUGH_MM = 2.0  # priors that are blurred anyway are looked up at this step
_FOLD_MM = 1.3  # the blur that allows for folds which the warp missed
_FEWEST_CORE = 500  # voxels; with fewer, the whole brain gives the levels of brightness
_MOST_EXAMPLES = 40_000


@dataclass(frozen=True)
class Placement:
    """The atlas, the warp onto it, and its priors on a coarser version of a scan's grid."""

    atlas: HeadAtlas
    warp: Warp
    grid: Grid
    rough_grid: Grid
    rough: Priors

    @classmethod
    def of(cls, atlas: HeadAtlas, warp: Warp, grid: Grid) -> "Placement":
        rough_grid = grid.coarser(_ROUGH_MM)
        return cls(atlas, warp, grid, rough_grid, atlas.at(warp.places(rough_grid)))

    def nearby(self, *groups: tuple[str, ...], sigma_mm: float) -> Array:
        """Each group's prior on the rough grid, blurred to allow for folds that the warp missed."""
        maps = self.rough.expected(*(among(*group) for group in groups))
        return smooth(maps, self.rough_grid.spacing, sigma_mm)

    def as_priors_of(self, volume: Volume) -> Volume:
        """With this atlas's tissues. Whatever else a mask holds counts as CSF."""
        groups = (("GM",), ("WM",), (*NUCLEI, "brainstem"), VENTRICLES)
        grey, white, *others = self.nearby(*groups, sigma_mm=_FOLD_MM)
        rough = np.stack([grey, white, np.maximum(1 - grey - white, 0), *others])
        maps = resize(rough, self.grid.shape)
        return replace(volume, priors=maps[:3], nuclei=maps[3], ventricles=maps[4])

    def over(self, mask: Array) -> "Overlay":
        """Look the atlas up at every voxel of a mask."""
        places = in_mask(self.warp.places(self.grid), mask)
        return Overlay(self, mask, self.atlas.at(places), places[0] < 0, Nearby.of(self, mask))


@dataclass(frozen=True)
class Overlay:
    """The atlas at each voxel of `mask`, which needs nothing of the scan's brightness."""

    placement: Placement
    mask: Array
    priors: Priors
    left: Array
    nearby: "Nearby"

    def matched(self, image: Array, fractions: Array) -> "Match":
        """Learn the labels' brightness. It matters around the nuclei, so it is learnt there."""
        some = np.flatnonzero(self.priors.expected(among(*CORE))[0])
        some = some if len(some) >= _FEWEST_CORE else np.arange(len(self.left))
        some = some[:: 1 + len(some) // _MOST_EXAMPLES]
        voxels = np.unravel_index(np.flatnonzero(self.mask)[some], self.mask.shape)
        levels = levels_of(self.priors[some], image[voxels], fractions[:, *voxels])
        return Match(self.mask, self.placement.grid.spacing, self.priors, levels)


@dataclass(frozen=True)
class Match:
    """`priors` has an entry for each voxel of `mask`, and `levels` for each label."""

    mask: Array
    spacing: Spacing
    priors: Priors
    levels: Array

    def spread(self, values: Array) -> Array:
        return on_grid(values, self.mask, values.dtype.type)


@dataclass(frozen=True)
class Nearby:
    """Blurred priors at each voxel of a mask. `white` includes the nuclei, which WM surrounds."""

    cortex: Array
    white: Array
    ventricles: Array

    @classmethod
    def of(cls, placement: Placement, mask: Array) -> "Nearby":
        white = ("WM", *NUCLEI, "hippocampus", "amygdala")
        groups = ((*CORTICES, MIXED), white, (*VENTRICLES, "choroid_plexus"))
        maps = resize(placement.nearby(*groups, sigma_mm=_FOLD_MM), mask.shape)
        return cls(*in_mask(maps, mask))
