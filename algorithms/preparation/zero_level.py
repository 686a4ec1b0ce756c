"""Give an image back its zero. A field multiplies the signal, so no fit can allow for an offset.

Levels are shares of the image's span, from its darkest value to its brightest tissue.
"""

from dataclasses import dataclass

import numpy as np

from ..core.grid import smooth
from ..core.morphology import grown
from ..core.parts import large_parts
from ..core.volume import Array
from .repair import thinned

_DARKEST, _BRIGHTEST = 0.1, 98  # percentiles, which stray voxels do not reach
_AIR_WIDTH, _AIR_SHARE = 0.08, 0.25  # air is a peak of the histogram: so narrow, and so full
_RAISED = 0.1  # a smaller offset hardly changes the fit
_MANY_COILS = 4.5  # the summed noise of 64 coils lifts the air by this many times its own width
_SUNK = 0.25  # ringing, and noise about zero, reach less far below it
_FEWEST_SUNK = 0.005  # of the voxels; a few negative ones, or one value that pads, are no tissue
_FEWEST_JUMPS = 0.1  # of the darkest voxels, that have one of the brightest as their neighbour
_HUDDLED = 0.35  # within the noise's reach, noise has a mean of 0.24, and passing tissue 0.5
_NEARBY_VOXELS, _SMALLEST_BLANK = 1.5, 0.005


@dataclass(frozen=True)
class Rezeroed:
    """`values` are the image's own if it needed nothing. `offset` was subtracted from them."""

    values: Array
    offset: float = 0.0
    overflowed: bool = False


def rezeroed(image: Array) -> Rezeroed:
    """Undo z-scoring and the like, a signed reconstruction, or the overflow of a signed type."""
    sample = thinned(image)
    sample = sample[np.isfinite(sample)]
    filled = sample[sample != 0]
    if not filled.size:
        return Rezeroed(image)
    low, high = map(float, np.percentile(filled, [_DARKEST, _BRIGHTEST], method="nearest"))
    span = high - low
    if low < 0 and (period := _period_of_overflow(image, sample)):
        return Rezeroed(np.where(image < 0, image + np.float32(period), image), overflowed=True)
    if not span or not _is_offset(filled, low, span):
        return Rezeroed(image)
    # Padding, and the air and the bone of a signed image, have no signal and so no offset.
    noise = _noise_about_zero(sample, low, span)
    blank = _without_signal(np.abs(image) / np.float32(noise)) if noise else _plateaus(image == 0)
    return Rezeroed(np.where(blank, np.float32(0), image - np.float32(low)), low)


def _is_offset(values: Array, low: float, span: float) -> bool:
    air = values[values < low + _AIR_WIDTH * span]
    dark_air = len(air) > _AIR_SHARE * len(values)
    if low > 0:
        return bool(dark_air and low > max(_RAISED * span, _MANY_COILS * (np.median(air) - low)))
    if np.mean((0.95 * low < values) & (values < 0.2 * low)) < _FEWEST_SUNK:
        return False
    # Noise about zero has as many voxels just above it as below.
    lopsided = np.mean(values < 0) > 3 * np.mean((values > 0) & (values < -low))
    return bool(low < -_SUNK * span or (dark_air and lopsided))


def _noise_about_zero(values: Array, low: float, span: float) -> float:
    """How far from zero the air reaches, if it lies there and is not the darkest part."""
    near = np.abs(values[np.abs(values) < _AIR_WIDTH * span / 2])
    if low > -_SUNK * span or len(near) < _AIR_SHARE * len(values):
        return 0.0
    return 5 * float(np.median(near))  # 3.4 σ


def _without_signal(departure: Array) -> Array:
    """Noise huddles about zero, and tissue passes through it evenly. 1 is the noise's reach."""
    near = departure <= 1
    sums = np.stack([np.where(near, departure, 0), near])
    total, count = smooth(sums, (1, 1, 1), _NEARBY_VOXELS)
    return large_parts(near & (total < _HUDDLED * count), _SMALLEST_BLANK)


def _plateaus(mask: Array) -> Array:
    """Without the thin sheets in which tissue passes through the same value."""
    return grown(grown(~grown(~mask)) & mask) & mask


def _period_of_overflow(image: Array, sample: Array) -> float:
    """The range of the type, if values leap from its top to its bottom while the air is at 0."""
    bottom, top = float(sample.min()), float(sample.max())
    period = top - bottom
    if abs(top + bottom) > 0.05 * period or np.mean(np.abs(sample) < 0.04 * period) < _AIR_SHARE:
        return 0.0
    beside = thinned(image, shift=1)
    darkest = thinned(image)[: len(beside)] < 0.9 * bottom
    leaps = np.count_nonzero(beside[darkest] > top / 2)
    return period if leaps > _FEWEST_JUMPS * np.count_nonzero(darkest) else 0.0
