"""A folded cortex of known thickness: rings of gyri on a tilted slab of WM.

In a plane through the rings' axis, the WM's surface is made of straight walls and half circles,
so that each point's distance to it is known exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from unshade.algorithms.core.grid import smooth
from unshade.algorithms.core.volume import Volume
from unshade.algorithms.cortex.ribbon import Ribbon, white_level
from unshade.algorithms.cortex.surface import Surface
from unshade.algorithms.cortex.thickness import REACH_MM, thickness_along
from unshade.algorithms.tissues.classifier import classify, restored

T1W = (0.65, 1.0, 0.25)  # GM, WM and CSF
_CODES, _PRIORS_MM = np.array([3, 2, 24], np.uint8), 1.5
_BLADES_MM = (3.0, 2.0, 4.0, 2.5)  # the widths of the gyri's WM, in turn
_FIRST_MM, _DEPTH_MM, _FLOOR_MM = 4.0, 12.0, 5.0
_LOOKS = 3  # into each voxel, along each axis
_BLUR_MM = 0.4  # the scanner's, on top of the voxel's width
_TILT = Rotation.from_euler("xy", (14, 9), degrees=True).as_matrix().astype(np.float32)


@dataclass(frozen=True)
class Folds:
    """fractions: (3, X, Y, Z) true GM, WM and CSF. sulcus: the number, from 1, of the sulcus
    whose banks and crowns each voxel belongs to, or 0. mask: the slab and the CSF above it.
    """

    fractions: np.ndarray
    sulcus: np.ndarray
    mask: np.ndarray
    spacing: tuple

    def image(self, noise=0.03, levels=T1W, seed=0):
        """With Rician noise, as a share of the brightest tissue."""
        clean = np.tensordot(levels, self.fractions, 1)
        clean = ndimage.gaussian_filter(clean, _BLUR_MM / np.array(self.spacing))
        real, imaginary = np.random.default_rng(seed).normal(0, noise, (2, *clean.shape))
        return np.hypot(clean + real, imaginary).astype(np.float32)


def folds(thickness_mm, gaps_mm=(2.0, 1.0, 0.5, 0.0), spacing=(1.0, 1.0, 1.0)):
    """One ring-shaped sulcus for each width in `gaps_mm`, from the middle outwards."""
    crowns, halves = [0.0], [_FIRST_MM]
    for gap, blade in zip(gaps_mm, np.resize(_BLADES_MM, len(gaps_mm)), strict=True):
        crowns.append(crowns[-1] + halves[-1] + 2 * thickness_mm + gap + blade / 2)
        halves.append(blade / 2)
    radius = crowns[-1] + thickness_mm + 5
    bottom, top = -_DEPTH_MM - thickness_mm - _FLOOR_MM, _FIRST_MM + thickness_mm + 3
    extent = np.array([radius + 4, radius + 4, max(-bottom, top) + 0.3 * radius])
    shape = np.ceil(2 * extent / spacing).astype(int)

    def polar(offset):
        axes = np.ix_(
            *(
                (np.arange(n) - n / 2 + o) * s
                for n, o, s in zip(shape, offset, spacing, strict=True)
            )
        )
        x, y, z = (
            sum(w * a.astype(np.float32) for w, a in zip(row, axes, strict=True)) for row in _TILT
        )
        return np.hypot(x, y), z

    # The profile is drawn once, finely, and then turned around the axis.
    step = 0.02
    rho, z = np.ix_(np.arange(0, radius, step), np.arange(bottom, top, step))
    depth = _distance(rho, z, np.array(crowns), np.array(halves))
    profile = np.pad(
        np.select([depth <= 0, depth <= thickness_mm], [1, 0], 2), 1, constant_values=2
    )
    fractions = np.zeros((3, *shape), np.float32)
    for look in np.ndindex((_LOOKS,) * 3):
        rho, z = polar((np.array(look) + 0.5) / _LOOKS)
        at = (rho / step + 1.5).astype(int), ((z - bottom) / step + 1.5).astype(int)
        tissue = profile.take(np.ravel_multi_index(at, profile.shape, "clip"))
        fractions += (tissue == np.arange(3)[:, None, None, None]) / np.float32(_LOOKS**3)
    rho, z = polar((0.5, 0.5, 0.5))
    mask = (rho < radius) & (z > bottom + 1) & (z < top)
    sulcus = np.searchsorted(crowns, rho) * (mask & (rho < crowns[-1]) & (z > bottom + 3))
    return Folds(fractions, sulcus, mask, spacing)


def _distance(rho, z, crowns, halves):
    """Signed, to the WM. Each blade ends in a half circle, and so does each sulcus."""
    blades = [
        np.hypot(rho - at, np.maximum(z, 0)) - half for at, half in zip(crowns, halves, strict=True)
    ]
    distance = np.min(blades, 0)
    for left, right in zip(crowns[:-1] + halves[:-1], crowns[1:] - halves[1:], strict=True):
        fundus = (right - left) / 2 - np.hypot(rho - (left + right) / 2, z + _DEPTH_MM)
        distance = np.where((z < -_DEPTH_MM) & (rho > left) & (rho < right), fundus, distance)
    return distance


def measured(phantom, image):
    """The mean thickness and the area around each sulcus, from the image alone.

    The default classifier labels it, under priors that are blurred as an atlas's are.
    """
    spacing, mask = phantom.spacing, phantom.mask
    volume = Volume.of(image, mask, spacing, smooth(phantom.fractions, spacing, _PRIORS_MM))
    fractions = classify(volume, restored(volume, np.ones_like(volume.channels)))
    codes = _CODES[fractions.argmax(0)] * mask
    ribbon = Ribbon.of(image, codes, fractions, spacing)
    level = white_level(ribbon.with_blades(spacing), codes, spacing)
    surface = Surface.around(level, spacing, REACH_MM)
    sulci = phantom.sulcus.take(surface.voxels_at(1.0))
    feet = np.flatnonzero(sulci * surface.areas)
    mm = thickness_along(
        surface, feet, ribbon.within_cerebrum(codes, fractions, None), ribbon.fluid
    )
    sulci, areas = sulci[feet] - 1, surface.areas[feet]
    seen = areas * np.isfinite(mm)
    means = np.bincount(sulci, seen * np.nan_to_num(mm)) / np.bincount(sulci, seen)
    return means, np.bincount(sulci, areas)
