"""Plain fuzzy c-means: a baseline that knows neither a bias field nor neighbours.

These hold for `fcm`, `afcm`, `asfcm` and `rvr` alike:

- The `probseg` files are memberships. They sum to 1, but are not partial volumes.
- The first channel's 90th percentile in the brain counts as 100, and other channels are matched to
  it at their 99th. Voxels above 1.5 times the 99th percentile are capped, so that vessels draw no
  centroid.
- The darkest class is CSF and the brightest WM, or the reverse if the atlas says so. The atlas has
  no other part, so deep GM is often labelled WM, and the field takes up some anatomy.
- A voxel has six neighbours in a volume and eight in a single slice. One that lies d > 1 mm away
  has 1/d² of its weight. The voxel itself takes the rest, and stands in for neighbours outside the
  mask. The papers use voxels of about 1 mm; coarser ones are already averages.
"""

from dataclasses import dataclass

import numpy as np

from ..core.volume import TISSUES, Fit, Volume
from ..tissues.centroids import quantise
from ..tissues.fuzzy import Dissimilarity, Partition, brain_intensities, tissue_fractions


@dataclass(frozen=True)
class Parameters:
    """fuzziness: the exponent p. tolerance: the largest change of a membership at the end."""

    fuzziness: float = 2.0
    tolerance: float = 0.01
    max_iterations: int = 200


def fit(volume: Volume, parameters: Parameters = Parameters()) -> Fit:
    """Label the brain from all its channels, with a field of 1."""
    values = brain_intensities(volume)
    distance = Dissimilarity.plain(values)
    partition = Partition(distance, quantise(values, len(TISSUES)), parameters.fuzziness)
    trace, converged = partition.settle(distance, parameters.tolerance, parameters.max_iterations)
    flat = np.zeros(volume.channels.shape, np.float32)
    return Fit(flat, tissue_fractions(partition, volume), tuple(trace), converged)
