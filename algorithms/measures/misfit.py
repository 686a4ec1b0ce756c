"""Find what the fitted model cannot explain in a scan.

The warped atlas, painted with the scan's own levels, predicts the corrected image. Folds that the
warp missed cancel within a few millimetres, while lesions and artefacts do not.
"""

from dataclasses import dataclass

import numpy as np

from ..anatomy.atlas import Priors
from ..anatomy.brightness import levels_of
from ..anatomy.labels import PLAIN, VENTRICLES, among
from ..core.grid import smooth
from ..core.morphology import dilate, grown
from ..core.parts import largest_part
from ..core.sampling import in_mask
from ..core.volume import CSF, Array, Spacing

_REGION_MM = 3.5  # the σ over which residuals are averaged
_LEAST_CONTRAST = 0.7  # of the brighter tissue: the step from WM to CSF in a usual T1w
_DEPARTURE = 0.25  # of that contrast, from which a region stands out
_WIDER_SULCI = 0.5  # sulci and cisterns may hold this much more CSF than the atlas's
_VENTRICLE_MM = 6.0  # how far ventricles may reach beyond the atlas's


@dataclass(frozen=True)
class Misfit:
    """residuals: the image less its prediction, averaged locally, as a share of the contrast.
    rms: of those, over GM and WM. dark, bright: the largest region that departs each way.
    """

    residuals: Array
    rms: float
    dark: Array
    bright: Array

    @classmethod
    def measure(
        cls, image: Array, fractions: Array, priors: Priors, known: Array, spacing: Spacing
    ) -> "Misfit":
        """From the corrected image and its GM, WM and CSF. `known` leaves out known lesions."""
        labelled = known & (fractions.sum(0) > 0.5)
        levels = levels_of(priors[labelled], image[labelled], in_mask(fractions, labelled))
        grey, white, fluid = levels[PLAIN]
        predicted, tissue, ventricles = priors.expected(
            levels, among("GM", "WM"), among(*VENTRICLES)
        )
        widened = dilate(ventricles > 0.5, spacing, _VENTRICLE_MM) & (fractions[CSF] > 0.5)
        weights = tissue * ((tissue > 0.5) & known & ~grown(widened))
        sums = np.stack([(image - predicted) * weights, weights, 1 - tissue])
        total, weight, beside_fluid = smooth(sums, spacing, _REGION_MM)
        residuals = total / (weight + 0.1) * (weights > 0)
        to_fluid = residuals * (fluid - white) > 0
        least = _LEAST_CONTRAST * max(grey, white)
        residuals /= np.where(to_fluid, max(abs(fluid - white), least), least)
        rms = float(np.sqrt(np.sum(weights * residuals**2) / weights.sum()))
        departs = np.abs(residuals) > _DEPARTURE + _WIDER_SULCI * to_fluid * beside_fluid
        dark, bright = (largest_part(departs & (sign * residuals > 0)) for sign in (-1, 1))
        return cls(residuals, rms, dark, bright)
