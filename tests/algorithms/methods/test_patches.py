"""The correction without an atlas, with its mask and its image of a series, on a painted limb."""

import numpy as np
import pytest
from scipy import ndimage

from unshade.algorithms.core.threads import threads
from unshade.algorithms.core.volume import UnusableImageError, Volume
from unshade.algorithms.masking.foreground import foreground
from unshade.algorithms.methods import patches
from unshade.algorithms.preparation.series import typical_volume

SPACING = (1.5, 1.5, 4.0)


def limb(shape=(72, 64, 16), strength=1.0):
    """Fat around two kinds of muscle: the image, its field and its true mask."""
    random = np.random.default_rng(0)
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    radius, grain = (
        np.hypot(x, y),
        ndimage.gaussian_filter(random.standard_normal(shape), (4, 4, 2)),
    )
    signal = np.select([radius > 0.85, radius > 0.65, grain > 0], [0, 1, 0.6], 0.4)
    field = np.exp(strength * (0.3 * x - 0.3 * y**2 + 0.1 * x * z))
    real, imaginary = random.normal(0, 0.015, (2, *shape))
    return np.hypot(signal * field + real, imaginary).astype("f4"), field, signal > 0


def log_field(image, spacing=SPACING, mask=None, **parameters):
    mask = foreground(image, spacing) if mask is None else mask
    return patches.fit(Volume.of(image, mask, spacing), patches.Parameters(**parameters)).log_field[
        0
    ]


@pytest.fixture(scope="module")
def usual():
    image, _, body = limb()
    return image, body, log_field(image)


@pytest.mark.parametrize(
    ("shape", "strength", "limit"),
    [
        ((72, 64, 16), 0, 0.01),
        ((72, 64, 16), 1, 0.02),
        ((72, 64, 16), 3, 0.03),
        ((96, 96, 3), 1, 0.015),
        ((128, 128, 1), 1, 0.015),
    ],
)
def test_it_finds_a_known_field(shape, strength, limit):
    image, field, body = limb(shape, strength)
    found = log_field(image)
    assert np.isfinite(found).all()
    assert (found - np.log(field))[body].std() < limit


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_scale_of_the_values_does_not_matter(usual, scale):
    image, _, expected = usual
    assert np.abs(log_field(image * np.float32(scale)) - expected).max() < 2e-3


def test_a_mouse_is_treated_like_a_human(usual):
    image, _, expected = usual
    assert np.abs(log_field(image, tuple(size / 20 for size in SPACING)) - expected).max() < 2e-3


def test_the_order_and_direction_of_the_axes_do_not_matter(usual):
    image, body, expected = usual
    turned = log_field(image[::-1].T, SPACING[::-1]).T[::-1]
    assert np.abs(turned - expected)[body].max() < 5e-3


def test_the_number_of_threads_does_not_matter(usual):
    with threads(1):
        alone = log_field(usual[0])
    with threads(3):
        assert np.array_equal(log_field(usual[0]), alone)


def test_what_lies_outside_a_given_mask_is_ignored():
    image, field, body = limb()
    image[40:] *= np.linspace(1, 3, 32)[:, None, None]
    body[38:] = False
    assert (log_field(image, mask=body) - np.log(field))[body].std() < 0.01


def test_saturated_fat_does_not_hide_the_field():
    image, field, body = limb()
    assert (log_field(np.minimum(image, 0.6)) - np.log(field))[body].std() < 0.03


def test_more_smoothness_gives_a_flatter_field(usual):
    image, body, expected = usual
    assert log_field(image, smoothness=1e10)[body].std() < expected[body].std() / 2


def test_a_mask_without_enough_signal_is_refused(usual):
    image, body, _ = usual
    speck = np.zeros_like(body)
    speck[30:33, 30:33, 8] = True
    for values, mask in ((image, speck), (image * ~body, body), (0 * image, body)):
        with pytest.raises(UnusableImageError, match="larger mask"):
            log_field(values, mask=mask)


@pytest.mark.parametrize("air", [0, 1])
def test_the_foreground_holds_dark_tissue_and_both_legs_but_no_speck(air):
    image, _, body = limb(strength=2)
    image, body = np.vstack([image, image]), np.vstack([body, body])
    image *= np.maximum(body, air)
    image[2:5, 2:5, 3] = 1
    mask = foreground(image, SPACING)
    assert mask[body].mean() > 0.995
    assert not mask[~ndimage.binary_dilation(body, iterations=2)].any()


def test_an_image_without_air_is_all_foreground():
    assert foreground(limb()[0][20:52, 18:46], SPACING).all()


def test_an_empty_image_has_no_foreground():
    with pytest.raises(UnusableImageError, match="no positive voxels"):
        foreground(np.zeros((20, 20, 20), "f4"), SPACING)


def test_a_diffusion_series_is_seen_by_its_unweighted_volumes():
    image = limb()[0]
    series = image[..., None] * np.array([0.4, 1.0, 0.5, 0.3, 0.9, 0.4])
    series[0, 0, 0, 1] = series[0, 0, 0, 4] = np.nan
    image[0, 0, 0] = 0
    found = typical_volume(series)
    assert found.dtype == np.float32
    assert np.allclose(found, 0.95 * image)


def test_a_long_series_of_integers_does_not_overflow():
    assert np.array_equal(
        typical_volume(np.full((4, 4, 4, 500), 250, "u1")), np.full((4, 4, 4), 250)
    )
