"""What a scan shows of the cortical ribbon, and the WM that it rests on.

The classifier prefers pure tissues, so it loses thin blades of WM and the trace of CSF in a narrow
sulcus. The corrected image still shows both, as partial volumes, so the ribbon is read from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..anatomy.labels import NUCLEI, VENTRICLES, codes_of, having
from ..core.grid import Grid, resize, smooth
from ..core.morphology import dilate, erode
from ..core.parts import fill_holes, parts_touching
from ..core.ranks import median, percentile
from ..core.threads import together
from ..core.volume import CSF, GM, WM, Array, Spacing
from ..preparation.denoising import noise_level, non_local_means

INTERIOR = (*NUCLEI, *VENTRICLES, "choroid_plexus", "ventral_diencephalon", "wmh")
CORTEX_CODES = codes_of("cerebral_cortex")
COARSEST_MM = 1.5  # a larger voxel holds more than half of the ribbon
_PURE = 0.9  # the fraction from which a voxel is an example of its tissue
_STEP_MM, _REGION_MM = 4.0, 8.0  # myelin makes some regions' GM brighter than the rest
_USUAL = 0.02  # the weight of the whole brain's level, against that of the fullest region
_LEAST_GAP = 0.3  # between two tissues in any region, as a share of the usual one of GM and WM
DEEP_MM = 1.1  # this far inside a tissue, voxels are free of its neighbours
_FEWEST = 100  # voxels that give the level of CSF
# A blade is what stands out between two blurs. The first holds the noise down.
_BLADE_MM, _BLADE_GAIN = (0.7, 1.2), 1.5
_COVER_MM = 1.5  # the least cortex over WM, between the centres of voxels
_NEARLY_WHITE = 0.4
_LEAST_CNR = 2.0  # between GM and WM; below it, noise would draw the white surface
_LEAST_CONTRAST = 0.15  # the same gap, over that between CSF and GM; a T1w has 0.4 to 1


class NoRibbonError(ValueError):
    """The image does not show the ribbon. The message is a clause that says why."""


@dataclass(frozen=True)
class Ribbon:
    """On the scan's grid.

    whiteness: the denoised image, on a linear scale with its region's GM at 0 and WM at 1.
    fluid: the whiteness of CSF, which is negative.
    """

    whiteness: Array
    fluid: Array

    @classmethod
    def of(
        cls, image: Array, codes: Array, fractions: Sequence[Array], spacing: Spacing
    ) -> "Ribbon":
        """From a corrected image, its `aseg`, and the fractions of GM, WM and CSF."""
        if (voxel_mm := max(spacing)) > COARSEST_MM:
            raise NoRibbonError(f"the voxels measure {voxel_mm:.3g} mm, over {COARSEST_MM} mm")
        in_grey = having(codes, "cerebral_cortex") & (fractions[GM] > _PURE)
        in_white = having(codes, "cerebral_wm") & (fractions[WM] > _PURE)
        if not (in_grey.any() and in_white.any()):
            raise NoRibbonError("the scan does not show pure GM and WM")
        (grey, white), noise = together(
            lambda: [float(median(image[pure][::5])) for pure in (in_grey, in_white)],
            lambda: noise_level(image, erode(in_white, spacing, DEEP_MM), spacing),
        )
        if (gap := white - grey) <= 0:
            raise NoRibbonError("WM is not brighter than GM, as it is in a T1w")
        if gap < _LEAST_CNR * noise:
            raise NoRibbonError("the contrast between GM and WM is too low for the noise")

        scaled = (image - grey) / gap
        scaled = non_local_means(
            scaled, noise / gap, spacing, reach=2.5, strength=0.55, within=codes > 0
        )
        zero, one, csf = together(
            lambda: _regional(scaled, in_grey, spacing),
            lambda: _regional(scaled, in_white, spacing),
            lambda: _level_of_csf(scaled, codes * (image > 0), spacing),
        )
        if csf > -_LEAST_GAP:
            raise NoRibbonError("the scan shows no CSF that is darker than GM, as in a T1w")
        if csf < -1 / _LEAST_CONTRAST:
            raise NoRibbonError("GM and WM are nearly equally bright")
        span = np.maximum(one - zero, _LEAST_GAP)
        fluid = np.minimum((csf - zero) / span, -_LEAST_GAP)
        zero, span, fluid = resize(np.stack([zero, span, fluid]), image.shape)
        return cls((scaled - zero) / span, fluid)

    def repainted(self, voxels: Array, fractions: Sequence[Array]) -> "Ribbon":
        """As if the scan showed these voxels as their fractions say, since they were edited."""
        shown = fractions[WM] + fractions[CSF] * self.fluid
        return Ribbon(np.where(voxels, shown, self.whiteness), self.fluid)

    def with_blades(self, spacing: Spacing) -> Array:
        """The whiteness, raised along its ridges: a thin blade never gets as bright as WM."""
        steady = smooth(self.whiteness, spacing, _BLADE_MM[0])
        share = np.clip(steady, 0, 1)
        return steady + _BLADE_GAIN * np.maximum(share - smooth(share, spacing, _BLADE_MM[1]), 0)

    def within_cerebrum(
        self, codes: Array, fractions: Sequence[Array], lesion: Array | None
    ) -> Array:
        """The whiteness, with the cerebellum, vessels and the meninges as dark as CSF.

        It is NaN where the cortex may go on unseen: in the hippocampus and the amygdala, in a
        lesion, and at the array's edge.
        """
        beyond = ~having(codes, "cerebral_cortex", "cerebral_wm", *INTERIOR)
        share = np.where(having(codes, "outer_csf"), fractions[CSF], np.float32(1))
        result = np.minimum(
            self.whiteness, self.fluid * share, out=self.whiteness.copy(), where=beyond
        )
        unknown = having(codes, "hippocampus", "amygdala")
        for axis in range(3):
            ends = (slice(None),) * axis + ([0, -1],)
            unknown[ends] |= ~beyond[ends]
        result[unknown if lesion is None else unknown | lesion] = np.nan
        return result


def white_level(whiteness: Array, codes: Array, spacing: Spacing) -> Array:
    """Positive in all that the cortex encloses, and zero on the white surface."""
    interior, white = having(codes, *INTERIOR), having(codes, "cerebral_wm")
    level = np.clip(whiteness, 0, 1) * (white | having(codes, "cerebral_cortex"))
    # Cortex covers all WM, so what is bright and lies bare is dura or a vessel.
    bare = dilate((codes == 0) | having(codes, "outer_csf"), spacing, _COVER_MM) & ~white
    np.minimum(level, _NEARLY_WHITE, out=level, where=bare)
    level = np.maximum(level, interior) - np.float32(0.5)
    # Bright specks in the cortex are vessels or noise, and dark ones in WM are lesions.
    inside = fill_holes(parts_touching(level > 0, erode(white | interior, spacing, DEEP_MM)))
    specks = inside != (level > 0)
    level[specks] = np.where(inside[specks], 0.5, -0.5)
    return level


def _level_of_csf(image: Array, codes: Array, spacing: Spacing) -> float:
    """The darker of two estimates, as each errs only upwards. It is 0 if there is neither.

    Young ventricles are too narrow to be pure, and the CSF around the brain holds the meninges.
    """
    levels = [0.0]
    for names, percent in ((VENTRICLES, 50), (("outer_csf",), 25)):
        values = image[erode(having(codes, *names), spacing, DEEP_MM)]
        levels += [float(percentile(values, percent))] if len(values) >= _FEWEST else []
    return min(levels)


def _regional(image: Array, examples: Array, spacing: Spacing) -> Array:
    """The mean of the examples around each voxel of a coarse grid."""
    coarse = Grid.of(image.shape, spacing).coarser(_STEP_MM)
    sums = np.stack([resize(part, coarse.shape) for part in (image * examples, examples)])
    total, weight = smooth(sums, coarse.spacing, _REGION_MM)
    usual = _USUAL * weight.max()
    return (total + usual * total.sum() / weight.sum()) / (weight + usual)
