import numpy as np
import pytest

from unshade.algorithms.core.ranks import median, percentile


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
@pytest.mark.parametrize("shape", [1, 2, 3, 100, 101, (7, 8, 9)])
def test_ranks_are_numpys(dtype, shape):
    values = np.random.default_rng(0).normal(0, 30, shape).astype(dtype)
    before = values.copy()
    assert median(values) == np.median(values)
    assert median(values).dtype == np.median(values).dtype
    for percent in (0, 2, 50, 85, 99.5, 100):
        assert percentile(values, percent) == pytest.approx(np.percentile(values, percent), 1e-5)
    assert np.array_equal(values, before)


def test_one_nan_spoils_every_rank():
    values = np.arange(10.0)
    values[3] = np.nan
    assert np.isnan([median(values), percentile(values, 0), percentile(values, 100)]).all()


def test_nothing_has_no_median():
    with pytest.warns(RuntimeWarning):
        assert np.isnan(median(np.zeros(0)))
