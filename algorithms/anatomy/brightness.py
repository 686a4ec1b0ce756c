"""Learn from the scan how bright each part of the brain is."""

import numpy as np

from ..core.ranks import median
from ..core.volume import CSF, Array
from .atlas import Priors
from .labels import LABELS, LOOK_OF, LOOKS, TISSUE_OF

_SURE = 0.75 * 255  # the share from which a voxel counts as an example of its label
_FEWEST_EXAMPLES = 15
_PURE = 0.8
# These looks are the classifier's own tissues, so only voxels that it finds pure are examples.
_PLAIN = ("white", "cortex", "fluid")
_T1W = {"white": 1, "stem": 0.92, "lesion": 0.9, "pallidum": 0.93, "thalamus": 0.85, "putamen": 0.8}
_T1W |= {"caudate": 0.73, "cortex": 0.66, "cerebellum": 0.68, "fluid": 0.25, "plexus": 0.45}
_T1W["limbic"] = _T1W["cortex"]
# CSF over the cortex. In a PDw the two are alike, and so nothing can be told from that.
_USUAL_FLUID = {"T1w": _T1W["fluid"] / _T1W["cortex"], "T2w": 2.0, "FLAIR": 0.2}
_TOO_ALIKE = (0.6, 0.75)  # the darker of those two over the brighter, from no doubt to certainty


def usual_t1w() -> Array:
    """Each label's usual brightness in a stripped T1w, with WM at 1."""
    return np.array([_T1W[label.look] if label.tissue else 0 for label in LABELS], np.float32)


def levels_of(priors: Priors, values: Array, fractions: Array, contrast: str = "") -> Array:
    """Each label's median brightness, where the atlas is sure of it. Outside the brain, CSF's.

    A label that the scan does not show takes the level of its tissue.
    """
    label, share = priors.labels[:, 0], priors.shares[:, 0]
    looks = np.where(share >= _SURE, LOOK_OF[label], len(LOOKS))
    pure = fractions >= _PURE * fractions.max(1, keepdims=True)
    usual = [median(values[own]) for own in pure]
    found = {}
    for row in LABELS:
        if row.tissue and row.look not in found:
            tissue = TISSUE_OF[LABELS.index(row)]
            examples = looks == LOOKS.index(row.look)
            if row.look in _PLAIN:
                examples &= pure[tissue]
            elif tissue != CSF:
                examples &= fractions[CSF] < 0.5
            enough = np.count_nonzero(examples) >= _FEWEST_EXAMPLES
            found[row.look] = median(values[examples]) if enough else usual[tissue]
    if contrast in _USUAL_FLUID:
        found["fluid"] = _held_fluid(found["fluid"], found["cortex"], _USUAL_FLUID[contrast])
    # Lesions have a model of their own. Here they are WM, and a plexus is half fluid.
    found |= {"lesion": found["white"], "plexus": (found["fluid"] + found["cortex"]) / 2}
    return np.array([found[row.look if row.tissue else "fluid"] for row in LABELS], np.float32)


def _held_fluid(fluid: float, cortex: float, usual: float) -> float:
    """A strip along the cortex leaves no CSF, so what the priors take for it is cortex."""
    doubt = np.interp(min(fluid, cortex) / (max(fluid, cortex) + 1e-9), _TOO_ALIKE, (0, 1))
    return fluid + doubt * (usual * cortex - fluid)
