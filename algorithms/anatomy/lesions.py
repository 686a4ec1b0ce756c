"""WM lesions in a FLAIR, where they outshine all healthy tissue."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.volume import CSF, GM, WM, Array, largest
from .labels import among
from .posterior import Posterior

_SURE = 0.8
_FEWEST_SURE = 30  # voxels that give a level
_EXPOSED = among("cerebral_wm", "brainstem", "ventral_diencephalon")
_MISTAKEN = among("cerebral_cortex", "lateral_ventricle")  # what a dark lesion passes for in a T1w


@dataclass(frozen=True)
class Parameters:
    """Brightness is relative to WM's.

    usual: a lesion's, if the scan shows too few to tell.
    border: how far from healthy tissue towards that level a lesion begins.
    softness: the step in brightness that multiplies the odds by e.
    sporadic: the prior anywhere in WM, for lesions that are too small for the network.
    lead: the weight in the prior of the lesions that the leading channel has found.
    doubt: the chance that its cortex or ventricle is WM after all.
    """

    usual: float = 1.5
    border: float = 0.5
    softness: float = 0.06
    sporadic: float = 0.005
    lead: float = 0.4
    doubt: float = 0.1


def with_flair(
    posterior: Posterior, flair: Array, prior: Array, parameters: Parameters = Parameters()
) -> Posterior:
    """Decide the lesions anew. `prior` is the network's probability of one, from the FLAIR."""
    fractions, labels = posterior.fractions, posterior.labels
    flair = flair / _level(flair, fractions[WM] - posterior.lesions > _SURE, 1.0)
    grey = max(_level(flair, fractions[GM] > _SURE, 1.0), 1.0)
    lesion = max(_level(flair, prior > _SURE, parameters.usual), grey)

    prior = prior + parameters.lead * (posterior.lesions - prior)
    prior = np.maximum(prior, np.float32(parameters.sporadic) * _EXPOSED[labels[WM]])
    mistaken = sum(fractions[t] * _MISTAKEN[labels[t]] for t in (GM, CSF))
    prior = np.minimum(prior * (fractions[WM] + parameters.doubt * mistaken), 0.99)
    prior[(largest(fractions) == GM) & ~among("cerebral_cortex")[labels[GM]]] = 0  # a structure's
    healthy = 1 + (grey - 1) * fractions[GM]
    border = healthy + parameters.border * (lesion - healthy)
    odds = prior / (1 - prior) * np.exp(np.minimum((flair - border) / parameters.softness, 10))
    lesions = odds / (1 + odds)

    fractions = fractions * (1 - lesions)
    fractions[WM] += lesions
    return replace(posterior, fractions=fractions, lesions=lesions)


def _level(values: Array, sure: Array, otherwise: float) -> float:
    return float(np.median(values[sure])) if np.count_nonzero(sure) >= _FEWEST_SURE else otherwise
