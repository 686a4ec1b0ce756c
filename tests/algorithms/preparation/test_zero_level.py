"""An offset is found where there is one, and nowhere else."""

import numpy as np
import pytest
from heads import head
from scipy import ndimage

from unshade.algorithms.preparation.zero_level import rezeroed

WM = 800
RANDOM = np.random.default_rng


def solid(values):
    return ndimage.binary_fill_holes(ndimage.binary_opening(values > 0.3 * WM))


def brain(values):
    return ndimage.binary_erosion(solid(values), iterations=5)


def rippled(values):
    return ndimage.shift(values * solid(values), 0.5, order=5)


def many_coils(values):
    return np.sqrt(values**2 + 10**2 * RANDOM(0).chisquare(64, values.shape))


ORDINARY = {
    "as it is": lambda values: values,
    "padded": lambda values: np.pad(values, 20),
    "padded with a negative value": lambda values: np.pad(values, 9, constant_values=-1024),
    "stripped": lambda values: values * brain(values),
    "background cut off": lambda values: values * (values > 0.2 * WM),
    "without air": lambda values: values[20:-20, 20:-20, 28:-18],
    "ringing": rippled,
    "noise about zero": lambda values: (
        values * solid(values) + RANDOM(0).normal(0, 24, values.shape)
    ),
    "many coils": many_coils,
    "stray voxels": lambda values: np.where(RANDOM(0).random(values.shape) < 0.003, -WM, values),
    "a mask": lambda values: 1.0 * solid(values),
    "nothing": lambda values: values * np.nan,
}


@pytest.mark.parametrize("contrast", ["T1w", "T2w", "PDw"])
@pytest.mark.parametrize("case", ORDINARY)
def test_an_ordinary_scan_is_untouched(case, contrast):
    values = ORDINARY[case](head(contrast=contrast)[0]).astype("f4")
    found = rezeroed(values)
    assert found.values is values
    assert (found.offset, found.overflowed) == (0, False)


@pytest.mark.parametrize("scale", [1e-3, 25])
@pytest.mark.parametrize("shift", [-3, -1, -0.4, -0.08, 0.2, 1, 40])
def test_an_offset_is_removed(shift, scale):
    values, _ = head()
    found = rezeroed((values + np.float32(shift * WM)) * np.float32(scale))
    assert found.offset / scale == pytest.approx(shift * WM, abs=0.005 * WM)
    np.testing.assert_allclose(found.values / scale, values, atol=0.005 * WM)


def test_the_whole_range_of_int16_is_an_offset_and_no_overflow():
    values, _ = head()
    found = rezeroed(np.rint(values * 65535 / values.max()) - 32768)
    assert not found.overflowed
    assert found.offset == pytest.approx(-32768, abs=200)


@pytest.mark.parametrize("shift", [-0.5, 0.5])
def test_padding_that_came_after_the_offset_stays_blank(shift):
    values, _ = head()
    found = rezeroed(np.pad(values + np.float32(shift * WM), 8))
    assert np.mean(np.abs(found.values - np.pad(values, 8)) < 0.005 * WM) > 0.995


def test_a_signed_image_loses_its_bone_and_keeps_the_tissue_that_passes_through_zero():
    values, _ = head()
    signal = values > 0.15 * WM
    found = rezeroed(
        ((values - WM / 2) * signal + RANDOM(0).normal(0, 8, signal.shape)).astype("f4")
    )
    bone = ndimage.binary_fill_holes(signal) & ~signal
    assert np.mean(found.values[bone] == 0) > 0.9
    assert np.mean(found.values[ndimage.binary_erosion(signal, iterations=3)] <= 0) < 1e-4


def test_overflow_is_undone():
    values = np.rint(head()[0] * 32768 / WM)
    found = rezeroed(values.astype("u2").view("i2").astype("f4"))
    assert found.overflowed
    np.testing.assert_allclose(found.values, values, rtol=2e-3)
