"""Whole, stripped and roughly stripped heads are told apart."""

import numpy as np
import pytest

from unshade.algorithms.preparation.surroundings import Surroundings

SPACING = (3.0, 3.0, 3.0)
X, _, _ = POINTS = (np.indices((50, 50, 50)) - 24.5) * 3
RADIUS = np.linalg.norm(POINTS, axis=0)
HEAD = np.random.default_rng(0).uniform(1, 100, RADIUS.shape)
BRAIN_MM = 50


@pytest.mark.parametrize(
    ("kept", "fill", "expected"),
    [
        (np.inf > RADIUS, 0, (None, True)),
        (RADIUS < BRAIN_MM + 13, 0, (None, True)),  # a thin scalp, in air that was blanked
        (RADIUS < BRAIN_MM, 0, (0, False)),
        (RADIUS < BRAIN_MM + 8, -3, (-3, False)),
        ((RADIUS < BRAIN_MM) | (X > 30), 0, (None, False)),  # the strip left the face
        (RADIUS < BRAIN_MM, np.nan, (None, False)),  # the field of view ends there
    ],
)
def test_what_surrounds_the_brain(kept, fill, expected):
    found = Surroundings.of(np.where(kept, HEAD, fill), RADIUS < BRAIN_MM, SPACING)
    assert (found.background, found.skull) == expected
