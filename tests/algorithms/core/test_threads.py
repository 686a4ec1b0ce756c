"""The number of threads changes no bit of a result.

The phantom is too small to be shared among threads by itself, so the limits are lowered.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from phantoms import folded_brain

from unshade.algorithms.core import grid
from unshade.algorithms.core.threads import threads
from unshade.algorithms.methods import afcm, asfcm, fcm, rvr
from unshade.algorithms.tissues import fuzzy

VOLUME = folded_brain(spacing=(3.0, 3.0, 4.0)).volume


@pytest.fixture
def on_one_thread_and_three(monkeypatch):
    """Calls a function both ways, and checks that it did hand work to other threads."""
    monkeypatch.setattr(fuzzy, "_BLOCK", 4096)
    monkeypatch.setattr(grid, "_LARGE", 0)
    handed_over, submit = [], ThreadPoolExecutor.submit
    monkeypatch.setattr(
        ThreadPoolExecutor, "submit", lambda *job: handed_over.append(job) or submit(*job)
    )

    def call(function):
        with threads(1):
            alone = function()
        assert not handed_over
        with threads(3):
            shared = function()
        assert handed_over
        return alone, shared

    return call


@pytest.mark.parametrize("method", [fcm, afcm, asfcm, rvr])
def test_the_fuzzy_methods(on_one_thread_and_three, method):
    alone, shared = on_one_thread_and_three(lambda: method.fit(VOLUME))
    assert alone.trace == shared.trace
    assert np.array_equal(alone.log_field, shared.log_field)
    assert np.array_equal(alone.fractions, shared.fractions)


@pytest.mark.parametrize("shape", [(35, 40, 20), (70, 90, 50)])
def test_resizing(on_one_thread_and_three, shape):
    assert np.array_equal(*on_one_thread_and_three(lambda: grid.resize(VOLUME.image, shape)))
