"""The number of threads changes no bit of a result.

The phantom is too small to be shared among threads by itself, so a limit is lowered.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import numpy as np
import pytest
from phantoms import folded_brain
from threadpoolctl import threadpool_info, threadpool_limits

from unshade.algorithms.core import grid
from unshade.algorithms.core.morphology import distance
from unshade.algorithms.core.threads import in_parallel, over_slabs, threads, together
from unshade.algorithms.methods import afcm, asfcm, fcm, rvr
from unshade.algorithms.preparation.denoising import non_local_means
from unshade.algorithms.registration.similarity import LocalCorrelation
from unshade.algorithms.tissues import fuzzy

VOLUME = folded_brain(spacing=(3.0, 3.0, 4.0)).volume


@pytest.fixture
def on_one_thread_and_three(monkeypatch):
    """Calls a function both ways, and checks that it did hand work to other threads."""
    monkeypatch.setattr(fuzzy, "_BLOCK", 4096)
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


@pytest.mark.parametrize(
    "function",
    [
        lambda: grid.smooth(VOLUME.image, VOLUME.spacing, 5, VOLUME.mask),
        lambda: distance(VOLUME.mask, VOLUME.spacing, 10),
        lambda: non_local_means(VOLUME.image, 0.05, (1, 1, 1), reach=2.5, strength=0.5),
        lambda: LocalCorrelation(VOLUME.image, VOLUME.mask).compare(VOLUME.image**2)[1],
    ],
)
def test_the_filters(on_one_thread_and_three, function):
    assert np.array_equal(*on_one_thread_and_three(function))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_nested_work_keeps_its_order_and_the_number_of_threads(count):
    busy, most = [], []

    def leaf(number):
        busy.append(number)
        most.append(len(busy))
        time.sleep(0.001)
        busy.remove(number)
        return number

    with threads(count):
        found = in_parallel(lambda row: in_parallel(leaf, row), [range(30), [30], range(31, 40)])
    assert found == [list(range(30)), [30], list(range(31, 40))]
    assert max(most) <= count


@pytest.mark.parametrize("failing", range(3))
def test_any_threads_error_reaches_the_caller(failing):
    with threads(3):
        with pytest.raises(ZeroDivisionError):
            in_parallel(lambda number: time.sleep(0.002) or 1 / (number - failing), range(3))
        assert together(lambda: 1, lambda: 2) == [1, 2]


@pytest.mark.parametrize(
    ("length", "starts"),
    [
        (0, [0]),
        (2, [0, 1]),
        (160, [0, 50, 100, 120, 140, 150]),
        (10_001, [0, 3072, 6144, 7424, 8704, 9216]),
    ],
)
def test_planes_are_shared_in_ever_thinner_slabs_and_voxels_in_whole_vectors(length, starts):
    slabs = []
    with threads(2):
        over_slabs(lambda *slab: slabs.append(slab), length)
    assert sorted(slabs) == list(zip(starts, [*starts[1:], length], strict=True))


def test_blas_is_restored_only_by_the_last_of_overlapping_callers():
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        first, second = threads(1), threads(1)
        first.__enter__()
        (context := copy_context()).run(second.__enter__)
        first.__exit__(None, None, None)
        assert limits() == {1}
        context.run(second.__exit__, None, None, None)
        assert limits() == {2}
