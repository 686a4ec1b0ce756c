"""Round away the low bits of float32 results. They are noise, and noise does not compress."""

import numpy as np

from .threads import in_parallel
from .volume import Array, largest

FIELD_BITS = 11  # within 0.025%, some forty times finer than the best estimate of a field
INTENSITY_BITS = 16  # so that corrected × field stays within 10⁻⁵ of the input
FRACTION_STEPS = 1024  # a power of two, so that the fractions' sum is exact
_MANTISSA_BITS = 23


def round_mantissas(values: Array, bits: int) -> None:
    """Round float32 values, in place, to the nearest with `bits` bits of mantissa."""
    step = 1 << (_MANTISSA_BITS - bits)
    raw = values.view(np.int32)
    raw += step // 2
    raw &= -step


def round_fractions(fractions: Array) -> None:
    """Round (3, X, Y, Z) fractions in place. Each voxel keeps its sum and its largest tissue."""

    def round_plane(exact: Array) -> None:
        grey, white, csf = exact * np.float32(FRACTION_STEPS)
        # Rounding the running sums leaves no remainder, and no fraction below 0.
        sums = np.rint([grey, grey + white, grey + white + csf]) / np.float32(FRACTION_STEPS)
        rounded = np.stack([sums[0], sums[1] - sums[0], sums[2] - sums[1]])
        np.copyto(exact, rounded, where=largest(rounded) == largest(exact))

    in_parallel(round_plane, np.moveaxis(fractions, 1, 0))
