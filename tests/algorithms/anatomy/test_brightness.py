"""The levels of brightness that are learnt from a scan."""

import numpy as np
import pytest

from unshade.algorithms.anatomy.atlas import Priors
from unshade.algorithms.anatomy.brightness import levels_of
from unshade.algorithms.anatomy.labels import PLAIN


def learnt(contrast, *levels):
    """Of GM, WM and CSF, from a hundred voxels of each of which the priors are sure."""
    fractions = np.repeat(np.eye(3, dtype="f4"), 100, 1)
    priors = Priors.of(fractions, np.array(PLAIN, np.uint8))
    return levels_of(priors, np.float32(levels) @ fractions, fractions, contrast)[PLAIN]


@pytest.mark.parametrize(
    ("contrast", "white", "fluid"),
    [("T1w", 125, 57), ("T1w", 160, 0), ("T2w", 70, 180), ("FLAIR", 90, 10), ("PDw", 90, 95)],
)
def test_csf_that_the_scan_shows_keeps_its_level(contrast, white, fluid):
    assert learnt(contrast, 100, white, fluid).tolist() == [100, white, fluid]


@pytest.mark.parametrize(
    ("contrast", "white", "low", "high"),
    [("T1w", 140, 20, 50), ("T2w", 70, 180, 280), ("FLAIR", 90, 5, 25)],
)
@pytest.mark.parametrize("fluid", [85, 115])
def test_cortex_is_not_learnt_as_csf(contrast, white, low, high, fluid):
    assert low < learnt(contrast, 100, white, fluid)[2] < high
