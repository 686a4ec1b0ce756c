"""Gains that jump from slice to slice, as interleaved 2-D acquisitions have."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander

from ..core.sampling import Sample
from ..core.volume import WM, Array, Box, Volume

_SAMPLE_MM = 3.0  # within a slice; a median needs no more
_WHITE = 0.2  # the least prior of WM at a sampled voxel, as WM changes least between slices
_FEWEST_VOXELS = 25  # whose median is worth having
_FEWEST_SLICES = 6  # over which two parts of the brain can be said to agree
_VISIBLE = 0.008  # RMS of a slice's log gain against its neighbours' mean
_AGREEMENT = 0.6  # the least correlation of two parts' jumps, which anatomy seldom reaches
_SMOOTH_RIDGE = 0.1  # leaves slow changes across the slices to the smooth field


def _zigzag(image: Array, mask: Array) -> Array:
    """For each slice along the first axis, its median log gain over its two neighbours."""
    bends = np.full(len(image), np.nan)
    triples = mask[:-2] & mask[1:-1] & mask[2:]
    # Where the brain tapers, one slice differs from the next by anatomy alone.
    counts = triples.sum((1, 2))
    full = np.flatnonzero(counts >= max(_FEWEST_VOXELS, counts.max(initial=0) / 4))
    logs = np.log(np.where(mask, image, 1))
    excess = np.where(triples, logs[1:-1] - (logs[:-2] + logs[2:]) / 2, np.inf)[full]
    ranked = np.sort(excess.reshape(len(full), mask[0].size), axis=1)
    middles = np.column_stack([counts[full] - 1, counts[full]]) // 2
    bends[full + 1] = np.take_along_axis(ranked, middles, 1).mean(1)
    return bends


def _stacked(volume: Volume, channel: int, axis: int) -> tuple[Array, Array]:
    """The image and its most uniform tissue, slices first and thinned within them."""
    sample = Sample.of(volume, _SAMPLE_MM, whole_axis=axis)
    image = volume.channels[channel][sample.box]
    mask = sample.mask & (image > 0)
    if volume.priors is not None:
        mask &= volume.priors[WM][sample.box] > _WHITE
    return np.moveaxis(image, axis, 0), np.moveaxis(mask, axis, 0)


def find_slice_model(volume: Volume, axes: list[int]) -> tuple[str, int | None]:
    """The slice-wise gain that the image shows, and along which of the axes.

    "polynomial": one side of each slice jumps by more than the other side. The sides are compared
    twice, in separate halves of the slice, and both halves must agree.
    "offset": opposite quarters of the brain show the same jumps.
    """
    found = {axis: _jumps(volume, axis) for axis in axes}
    for axis, jumps in found.items():
        if _agree(*(jumps[0] - jumps[1]) / 2) or _agree(*(jumps[:, 0] - jumps[:, 1]) / 2):
            return "polynomial", axis
    for axis, jumps in found.items():
        if _agree(jumps[0, 0], jumps[1, 1]):
            return "offset", axis
    return "none", None


def _jumps(volume: Volume, axis: int) -> Array:
    """(2, 2, slices − 1) jumps of the log gain in each quarter of the slices; NaN if unknown."""
    image, mask = _stacked(volume, 0, axis)
    rows, columns = ((slice(n // 2), slice(n // 2, None)) for n in image.shape[1:])
    bends = [[_zigzag(image[:, r, c], mask[:, r, c]) for c in columns] for r in rows]
    return np.diff(bends) / 2


def _agree(first: Array, second: Array) -> bool:
    """Whether two measurements share jumps that are large enough to matter."""
    both = np.isfinite(first + second)
    if both.sum() < _FEWEST_SLICES:
        return False
    shared, power = np.mean((first * second)[both]), np.mean((first**2 + second**2)[both]) / 2
    return bool(shared > max(_VISIBLE**2, _AGREEMENT * power))


def rough_slice_gains(volume: Volume, channel: int) -> Array:
    """Log gains that explain the jumps between neighbouring slices, shaped to broadcast."""
    bends = _zigzag(*_stacked(volume, channel, volume.slice_axis))
    known = np.isfinite(bends)
    bend = -np.diff(np.eye(len(bends)), 2, axis=0)[known[1:-1]] / 2
    normal = bend.T @ bend + _SMOOTH_RIDGE * np.eye(len(bends))
    gains = np.linalg.solve(normal, bend.T @ bends[known])
    return np.moveaxis(gains.astype(np.float32)[:, None, None], 0, volume.slice_axis)


@dataclass(frozen=True)
class SliceGains:
    """For each channel, a 2-D polynomial on each slice along `axis`. A box must hold every slice.

    degrees: (terms, 2), of the Legendre polynomials along the two other axes.
    terms: (terms, X, Y, Z), of length 1 along `axis`. coefficients: (slices, channels, terms).
    """

    axis: int
    degrees: Array
    terms: Array
    coefficients: Array

    @classmethod
    def zero(cls, channels: int, shape: tuple[int, ...], axis: int, order: int) -> "SliceGains":
        u, v = (legvander(np.linspace(-1, 1, n), min(order, n - 1)) for n in np.delete(shape, axis))
        degrees = np.array([d for d in np.ndindex(u.shape[1], v.shape[1]) if sum(d) <= order])
        terms = np.expand_dims([np.outer(u[:, a], v[:, b]) for a, b in degrees], axis + 1)
        return cls(axis, degrees, terms, np.zeros((shape[axis], channels, len(terms))))

    def at(self, box: Box = (slice(None),) * 3) -> Array:
        """(channels, *box) log gains."""
        terms = self.terms[:, *box].squeeze(self.axis + 1).astype(np.float32)
        planes = np.tensordot(self.coefficients.astype(np.float32), terms, 1)
        return np.moveaxis(planes, 0, self.axis + 1)

    def refitted(
        self, box: Box, order: int, weights: Array, pull: Array, ridge: Array | float
    ) -> "SliceGains":
        """As `Polynomial.refitted`. Each term's `ridge` holds it near 0 where a slice is bare."""
        used = self.degrees.sum(1) <= order
        design = self.terms[:, *box][used].reshape(used.sum(), -1)
        weights, pull = (np.moveaxis(a, self.axis - 3, 0) for a in (weights, pull))
        slices, channels = pull.shape[:2]
        pairs = (design[:, None] * design).reshape(-1, design.shape[1])
        normal = weights.reshape(-1, design.shape[1]) @ pairs.T
        normal = normal.reshape(slices, channels, channels, len(design), -1).swapaxes(2, 3)
        ridge, size = np.broadcast_to(ridge, used.shape)[used], channels * len(design)
        normal = normal.reshape(slices, size, size) + np.diag(np.tile(ridge, channels))
        right = pull.reshape(slices, channels, -1) @ design.T - ridge * self.coefficients[..., used]
        step = np.linalg.solve(normal, right.reshape(slices, size, 1))
        coefficients = self.coefficients.copy()
        coefficients[..., used] += step.reshape(right.shape)
        return replace(self, coefficients=coefficients)

    def means(self, mask: Array) -> Array:
        """Each slice's mean log gain in the mask, in the first channel."""
        in_plane = tuple(axis for axis in range(3) if axis != self.axis)
        return (self.at()[0] * mask).sum(in_plane) / np.maximum(mask.sum(in_plane), 1)
