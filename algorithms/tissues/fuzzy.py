"""Fuzzy c-means: the memberships and centroids that all the fuzzy methods alternate between."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..core.kernels import kernel
from ..core.neighbourhood import Neighbourhood
from ..core.sampling import on_grid
from ..core.threads import in_parallel
from ..core.volume import CSF, GM, WM, Array, UnusableImageError, Volume

# Every channel is scaled so that its brightest tissue is near this value.
BRIGHT = 100.0
_BRIGHT_PERCENTILE = 90  # about the middle of WM, in the brain of a T1w
_STRAY_PERCENT = 1  # of voxels at either end of the histogram, such as vessels, may be no tissue
_CAP = 1.5  # times the brightest voxel that is no stray; brighter ones would draw a centroid
_BLOCK = 1 << 17  # voxels that are worth handing to a thread


def brain_intensities(volume: Volume) -> Array:
    """(channels, voxels in the mask) on the scale of `BRIGHT`, with stray bright voxels capped."""
    values = np.stack([channel[volume.mask] for channel in volume.channels]).astype(np.float32)
    percentiles = _STRAY_PERCENT, _BRIGHT_PERCENTILE, 100 - _STRAY_PERCENT
    low, bright, top = np.percentile(values, percentiles, axis=1, keepdims=True).astype(np.float32)
    between = ((values > low) & (values < top)).any(axis=1)
    if (bright <= 0).any() or not between.all():
        raise UnusableImageError(
            "it has too few intensities inside the brain mask; check the image and the mask"
        )
    # Channels are matched at their top, as the brightest tissue of a T2w image is a rare one.
    return np.minimum(values / top, _CAP) * (BRIGHT * top[0] / bright[0])


@dataclass(frozen=True)
class Dissimilarity:
    """D_ik = spread_i + Σ_n weight_ni·(mean_ni − v_nk)², of voxel i from the centroid v_k.

    Any weighted sum of squared distances over channels n and over a neighbourhood takes this form,
    so the neighbours are visited once for each field, not for each class and iteration.
    """

    mean: Array
    weight: Array
    spread: Array

    @classmethod
    def plain(cls, values: Array) -> "Dissimilarity":
        """The squared Euclidean distance of (channels, voxels) values."""
        return cls(values, np.ones_like(values), np.zeros_like(values[0]))

    @classmethod
    def local(
        cls, values: Array, neighbourhood: Neighbourhood, influence: Array | float
    ) -> "Dissimilarity":
        """One channel's squared distance, blended with those of the neighbours."""
        mean = neighbourhood.blend(values, influence)
        spread = neighbourhood.blend(values**2, influence) - mean**2
        return cls(mean[None], np.ones_like(mean[None]), np.maximum(spread, 0))

    def at(self, voxels: Array) -> "Dissimilarity":
        """The same, for some of the voxels."""
        parts = self.mean, self.weight, self.spread
        return Dissimilarity(*(part.take(voxels, axis=-1) for part in parts))


class Partition:
    """Memberships u (classes, voxels) and centroids v (classes, channels) that lower Σ uᵖ·D."""

    def __init__(self, dissimilarity: Dissimilarity, centroids: Array, fuzziness: float) -> None:
        if fuzziness <= 1:
            raise ValueError(f"the fuzziness must be above 1, not {fuzziness}")
        self.fuzziness = float(fuzziness)
        self.centroids = np.asarray(centroids, np.float32).reshape(len(centroids), -1)
        self.memberships = np.zeros((len(centroids), len(dissimilarity.spread)), np.float32)
        self.update_memberships(dissimilarity)

    def update_memberships(self, dissimilarity: Dissimilarity) -> float:
        """u ∝ D^(−1/(p−1)). Sets `objective`, and returns the largest change of a membership."""
        arrays = dissimilarity.mean, dissimilarity.weight, dissimilarity.spread
        changes, objectives = zip(
            *in_parallel(
                lambda block: _memberships(
                    *block, *arrays, self.centroids, self.fuzziness, self.memberships
                ),
                self._blocks(),
            ),
            strict=True,
        )
        self.objective = float(sum(objectives))
        return float(max(changes))

    def update_centroids(self, dissimilarity: Dissimilarity) -> None:
        """v = Σ uᵖ·weight·mean / Σ uᵖ·weight."""
        sums, totals = np.zeros((2, *self.centroids.shape))
        for start, stop in self._blocks():
            powers = self.memberships[:, start:stop] ** self.fuzziness
            weight = dissimilarity.weight[:, start:stop]
            sums += powers @ (weight * dissimilarity.mean[:, start:stop]).T
            totals += powers @ weight.T
        self.centroids = (sums / totals).astype(np.float32)

    def settle(
        self, dissimilarity: Dissimilarity, tolerance: float, max_iterations: int
    ) -> tuple[list[float], bool]:
        """Alternate both updates. Returns the objectives, and whether the memberships settled."""
        trace = []
        for _ in range(max_iterations):
            self.update_centroids(dissimilarity)
            change = self.update_memberships(dissimilarity)
            trace.append(self.objective)
            if change <= tolerance:
                return trace, True
        return trace, False

    def weighted_sums(self, *per_class: Array) -> Array:
        """Σ_k u_ikᵖ·c_k at every voxel i, with one row for each given c."""
        return np.array(per_class, np.float32) @ self.memberships**self.fuzziness

    def _blocks(self) -> list[tuple[int, int]]:
        """Fixed blocks, so that sums are the same for any number of threads."""
        count = self.memberships.shape[1]
        return list(pairwise([*range(0, count, _BLOCK), count]))


@kernel
def _memberships(
    start: int,
    stop: int,
    mean: Array,
    weight: Array,
    spread: Array,
    centroids: Array,
    fuzziness: float,
    memberships: Array,
) -> tuple[float, float]:
    classes, channels = centroids.shape
    closeness = np.empty(classes)
    change = objective = 0.0
    for i in range(start, stop):
        total = 0.0
        for k in range(classes):
            distance = spread[i] + 1e-12  # a voxel may lie exactly on a centroid
            for n in range(channels):
                distance += weight[n, i] * (mean[n, i] - centroids[k, n]) ** 2
            closeness[k] = 1 / distance if fuzziness == 2 else distance ** (1 / (1 - fuzziness))
            total += closeness[k]
        for k in range(classes):
            change = max(change, abs(closeness[k] / total - memberships[k, i]))
            memberships[k, i] = closeness[k] / total
        # At these memberships, Σ_k uᵖ·D has a closed form.
        objective += 1 / total if fuzziness == 2 else total ** (1 - fuzziness)
    return change, objective


def tissue_fractions(partition: Partition, volume: Volume) -> Array:
    """Three classes' memberships as GM, WM and CSF images, named by their first channel.

    CSF is the darkest and WM the brightest, unless the priors show the reverse, as in a T2w image.
    """
    dark, middle, bright = (partition.memberships[k] for k in np.argsort(partition.centroids[:, 0]))
    if volume.priors is not None:
        whiteness = (volume.priors[WM] - volume.priors[CSF])[volume.mask]
        if np.average(whiteness, weights=dark) > np.average(whiteness, weights=bright):
            dark, bright = bright, dark
    named = {GM: middle, WM: bright, CSF: dark}
    return np.stack([on_grid(named[tissue], volume.mask) for tissue in sorted(named)])
