"""WM lesions in a FLAIR, where they outshine all healthy tissue."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from ..core.grid import smooth
from ..core.sampling import on_grid
from ..core.volume import CSF, GM, WM, Array, Volume, largest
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
    border: how far from healthy tissue towards that level a lone voxel becomes a lesion.
    softness: the step in brightness that multiplies the odds by e.
    sporadic: the prior anywhere in WM, for lesions that are too small for the network.
    lining: how fast the prior falls with the share of CSF, whose walls are bright in health too.
    cohesion: the log odds that a voxel gains if all within `near_mm` of it is lesion.
    doubt: the chance that the leading channel's cortex or ventricle is WM after all.
    """

    usual: float = 1.5
    border: float = 0.58
    softness: float = 0.06
    sporadic: float = 0.005
    lining: float = 20.0
    cohesion: float = 14.0
    near_mm: float = 1.0
    doubt: float = 0.5


def with_flair(
    posterior: Posterior, flair: Volume, seen: Array, parameters: Parameters = Parameters()
) -> Posterior:
    """Decide the lesions anew. `seen` has the network's shares of lesion and CSF in the FLAIR."""
    fractions, labels, (prior, fluid) = posterior.fractions, posterior.labels, seen
    values = flair.image[flair.mask]
    values = values / _level(values, fractions[WM] - posterior.lesions > _SURE, 1.0)
    grey = max(_level(values, fractions[GM] > _SURE, 1.0), 1.0)
    lesion = max(_level(values, prior > _SURE, parameters.usual), grey)

    prior = (prior + posterior.lesions) / 2
    prior = np.maximum(prior, np.float32(parameters.sporadic) * _EXPOSED[labels[WM]])
    prior *= np.exp(-parameters.lining * fluid)
    mistaken = sum(fractions[t] * _MISTAKEN[labels[t]] for t in (GM, CSF))
    prior *= fractions[WM] + parameters.doubt * mistaken
    prior[(largest(fractions) == GM) & ~among("cerebral_cortex")[labels[GM]]] = 0  # a structure's
    healthy = 1 + (grey - 1) * fractions[GM]
    border = healthy + parameters.border * (lesion - healthy)
    log_odds = logit(np.minimum(prior, 0.99)) + (values - border) / parameters.softness

    # One step of a mean field lets a lesion's bright core draw in its paler rim.
    near = _among_neighbours(expit(log_odds), flair, parameters.near_mm)
    lesions = expit(log_odds + parameters.cohesion * near).astype(np.float32)
    fractions = fractions * (1 - lesions)
    fractions[WM] += lesions
    return replace(posterior, fractions=fractions, lesions=lesions)


def _among_neighbours(values: Array, volume: Volume, sigma_mm: float) -> Array:
    """A blur in which no voxel counts for itself, or a large one would mostly hear itself."""
    own = smooth(np.pad(np.ones((1, 1, 1), np.float32), 8), volume.spacing, sigma_mm).max()
    blurred = smooth(on_grid(values, volume.mask), volume.spacing, sigma_mm)
    return blurred[volume.mask] - own * values


def _level(values: Array, sure: Array, otherwise: float) -> float:
    return float(np.median(values[sure])) if np.count_nonzero(sure) >= _FEWEST_SURE else otherwise
