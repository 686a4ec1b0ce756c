"""Priors that adapt to the head: what the network sees in a scan, mixed with the warped atlas."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.grid import Grid, resample, resize, smooth
from ..core.morphology import dilate, highest
from ..core.threads import in_parallel
from ..core.volume import CSF, GM, WM, Array, Volume
from ..registration.nonrigid import Warp
from ..tissues.alternation import rough_fit
from .atlas import HeadAtlas, Priors
from .brightness import usual_t1w
from .intracranial import inside_skull
from .labels import NUCLEI, VENTRICLES, among
from .network import CLASSES, GRID, ROWS, by_class

_FINE_MM = 1.4  # finer voxels are averaged into the network's, and coarser ones interpolated
_ATLAS_WEIGHT = 0.4  # where the warp has reached the head
_REACHED = (0.6, 0.8)  # its overlap with the network's deep structures, from no weight to all
_ELSEWHERE = 0.2  # of that weight, away from those structures, where the warp misses folds
_VAULT_MM = -20  # the height in the template above which the skull is a plain shell
_WALL_MM = 4.5  # how far a ventricle blurs into its wall, on this grid
_LESION = CLASSES.index("wmh")
_WALL = [CLASSES.index(name) for name in ("cerebral_wm", "lateral_ventricle")]
_DEEP = among(*NUCLEI, "hippocampus", "amygdala")[ROWS]
_FOLD_MM = 1.3  # the blur of the classifier's priors, as folds are finer than the network's grid


def posed(image: Array, grid: Grid, affine: Array) -> Array:
    """A scan on the network's grid. `affine` leads from the template's world to the scan's."""
    target = GRID.moved(affine)
    if min(grid.spacing) > _FINE_MM:
        return resample(image, grid, target)
    coarse = grid.coarser(1.0)
    return resize(resample(resize(image, coarse.shape), coarse, target.subdivided(2)), GRID.shape)


def unshaded(volume: Volume) -> tuple[Array, Array]:
    """The image with the brighter of GM and WM near 1, and the levels of GM, WM and CSF."""
    field, mixture = rough_fit(volume)
    level = np.float32(mixture.means[[GM, WM]].max())
    return volume.image / (field * level), mixture.means / level


@dataclass(frozen=True)
class Prediction:
    """The probability of each of the network's classes, on its grid in the scan's world.

    image: what the network was shown, as the given `contrast`.
    """

    grid: Grid
    probabilities: Array
    image: Array
    contrast: str

    def share(self, *names: str) -> Array:
        """The probability of some labels or tissues."""
        return _summed(self.probabilities, among(*names)[ROWS])

    def as_t1w(self) -> Array:
        """The brain alone, as bright as it would be in a T1w."""
        return np.tensordot(usual_t1w()[ROWS], self.probabilities, 1)

    def cavity(self) -> Array:
        """The probability of the skull's inside."""
        vault = GRID.crop(np.s_[:1, :1, :]).points()[2] > _VAULT_MM
        brain = self.share("GM", "WM") > 0.1
        return inside_skull(1 - self.share("air"), self.image, vault, brain, GRID.spacing)

    def without_thin_lesions(self) -> "Prediction":
        """A lesion that only lines a ventricle is the mixture of its fluid with WM."""
        lesions = self.probabilities[_LESION]
        wall = dilate(self.share(*VENTRICLES) > 0.3, GRID.spacing, _WALL_MM)
        lining = np.maximum(lesions - highest(lesions * ~wall, 1), 0)
        probabilities = self.probabilities.copy()
        probabilities[_LESION] -= lining
        probabilities[_WALL] += lining / 2
        return replace(self, probabilities=probabilities)

    def mixed(self, atlas: HeadAtlas, warp: Warp) -> "Prediction":
        """With the warped atlas, which knows the usual shapes, as far as the two agree."""
        theirs, ours = by_class(atlas.at(warp.places(self.grid))), self.probabilities
        deep = _summed(ours, _DEEP) + _summed(theirs, _DEEP)
        shared = sum(np.minimum(ours[n], theirs[n]).sum() for n in np.flatnonzero(_DEEP))
        overlap = 2 * shared / (deep.sum() + 1e-9)
        weight = np.float32(np.interp(overlap, _REACHED, (0, _ATLAS_WEIGHT)))
        weight = weight * (_ELSEWHERE + (1 - _ELSEWHERE) * np.minimum(4 * deep, 1))
        in_parallel(
            lambda n: np.add(ours[n], weight * (theirs[n] - ours[n]), theirs[n]), range(len(ours))
        )
        return replace(self, probabilities=theirs)

    def as_priors_of(self, volume: Volume, grid: Grid) -> Volume:
        """With these tissues in its mask. Whatever else that holds counts as CSF."""
        groups = (("GM",), ("WM",), (*NUCLEI, "brainstem", "wmh"), VENTRICLES)
        blurred = smooth(np.stack([self.share(*g) for g in groups]), GRID.spacing, _FOLD_MM)
        maps = np.insert(blurred, CSF, np.maximum(1 - blurred[GM] - blurred[WM], 0), axis=0)
        maps = resample(maps, self.grid, grid, outside=None, within=volume.mask)
        return replace(volume, priors=maps[:3], nuclei=maps[3], ventricles=maps[4])

    def at(self, grid: Grid, mask: Array) -> Priors:
        """The likeliest labels at each voxel of a mask."""
        indices = grid.moved(np.linalg.inv(self.grid.affine)).points_in(mask)
        return Priors.of(self.probabilities, ROWS).interpolated(indices)


def _summed(probabilities: Array, chosen: Array) -> Array:
    total = np.zeros_like(probabilities[0])
    for n in np.flatnonzero(chosen):
        total += probabilities[n]
    return total
