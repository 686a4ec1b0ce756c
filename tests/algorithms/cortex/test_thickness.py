"""The white surface and the thickness, on shapes whose measures are known."""

import numpy as np
import pytest
from folded_phantom import folds, measured

from unshade.algorithms.cortex.ribbon import NoRibbonError, Ribbon, white_level
from unshade.algorithms.cortex.surface import Surface
from unshade.algorithms.cortex.thickness import REACH_MM, ribbon_map, thickness_along

MM = (1.0, 1.0, 1.0)
NARROW = (1.0, 0.0)  # the widths of two sulci


def radii(spacing, extent=18):
    axes = np.ix_(*(np.arange(-extent, extent, size) + 0.3 for size in spacing))
    return np.sqrt(sum(axis**2 for axis in axes)).astype("f4")


def layers(*widths_and_levels):
    """Flat layers along the first axis, with their partial volumes, in voxels of 1 mm."""
    widths, levels = np.transpose(widths_and_levels)
    fine = np.repeat(levels, np.rint(10 * widths).astype(int))
    profile = fine[: len(fine) // 10 * 10].reshape(-1, 10).mean(1).astype("f4")
    return np.ascontiguousarray(np.broadcast_to(profile[:, None, None], (len(profile), 4, 4)))


def columns(whiteness):
    """With CSF at −1. The surface, and the thickness at each of its points."""
    surface = Surface.around(np.nan_to_num(whiteness) - 0.5, MM, REACH_MM)
    feet = np.arange(len(surface.points))
    return surface, thickness_along(surface, feet, whiteness, -np.ones_like(whiteness))


@pytest.mark.parametrize(
    ("thickness", "spacing"), [(1.5, MM), (4.0, MM), (2.5, (0.8, 1.0, 1.3))], ids=str
)
def test_a_folded_cortex_is_measured_even_where_its_sulci_are_shut(thickness, spacing):
    phantom = folds(thickness, NARROW, spacing)
    np.testing.assert_allclose(measured(phantom, phantom.image())[0], thickness, atol=0.15)


def test_a_change_far_below_the_voxels_size_shows_at_any_brightness():
    before, after = (folds(thickness, NARROW) for thickness in (2.6, 2.4))
    change = measured(after, 1000 * after.image(seed=1))[0] - measured(before, before.image())[0]
    np.testing.assert_allclose(change, -0.2, atol=0.05)


@pytest.mark.parametrize("spacing", [MM, (0.7, 1.0, 1.4)], ids=str)
def test_a_spheres_area_normals_and_nearest_points(spacing):
    radius = radii(spacing)
    surface = Surface.around(10 - radius, spacing, REACH_MM)
    assert surface.areas.sum() == pytest.approx(400 * np.pi, rel=0.02)
    outwards = surface.points - 17.7
    assert ((surface.normals * outwards).sum(1) > 9.8).all()
    shell = (radius > 12) & (radius < 15)
    apart = np.linalg.norm(
        np.argwhere(shell) * spacing - surface.points[surface.nearest[shell]], axis=1
    )
    assert np.abs(apart - (radius[shell] - 10)).mean() < 0.1


def test_a_trace_of_csf_divides_two_unequal_banks():
    surface, mm = columns(layers((6, 1), (2.0, 0), (0.6, -1), (3.2, 0), (6, 1)))
    first = surface.normals[:, 0] > 0
    assert (mm[first].mean(), mm[~first].mean()) == pytest.approx((2.0, 3.2), abs=0.25)


def test_dura_beyond_a_gap_is_neither_measured_nor_mapped():
    whiteness = layers((6, 1), (3, 0), (1, -0.6), (2, 0), (6, -1))
    surface, mm = columns(whiteness)
    assert mm.mean() == pytest.approx(3.2, abs=0.2)  # the gap holds 0.4 mm of GM
    mapped = ribbon_map(surface, np.arange(len(mm)), mm, whiteness == 0)
    assert np.flatnonzero(mapped[:, 1, 1]).tolist() == [6, 7, 8]


@pytest.mark.parametrize("beyond", [np.nan, 0], ids=["unknown", "endless"])
def test_a_column_without_an_end_has_no_thickness(beyond):
    assert np.isnan(columns(layers((6, 1), (2, 0), (10, beyond)))[1]).all()


def test_a_faint_blade_is_white_and_a_bright_speck_is_not():
    whiteness = np.pad(np.ones((6, 15, 15), "f4"), [(0, 12), (0, 0), (0, 0)])
    codes = np.where(whiteness > 0, 2, 3).astype("u1")
    whiteness[6:8, 4:6], whiteness[8:14, 4:6], whiteness[14:16, 11:13, 7:9] = 0.7, 0.48, 1
    white = white_level(Ribbon(whiteness, -np.ones_like(whiteness)).with_blades(MM), codes, MM) > 0
    assert white[6:12, 4:6].all()
    assert not white[10:, 8:].any()


@pytest.mark.parametrize(
    ("levels", "noise", "reason"),
    [
        ((0.5, 0.35, 1), 0.02, "not brighter than GM"),
        ((0.93, 1, 0.3), 0.05, "too low for the noise"),
        ((0.95, 1, 0.3), 0.005, "equally bright"),
    ],
)
def test_an_image_that_shows_no_ribbon_says_why(levels, noise, reason):
    phantom = folds(2.5, NARROW)
    codes = np.array([3, 2, 24], "u1")[phantom.fractions.argmax(0)] * phantom.mask
    with pytest.raises(NoRibbonError, match=reason):
        Ribbon.of(phantom.image(noise, levels), codes, phantom.fractions, MM)
