"""Find the brain in a T1w head by a histogram threshold and morphology, as Wang and Kong do.

It needs no atlas, but relies on a dark band of CSF and bone between the brain and the scalp.
"""

import numpy as np
from scipy import ndimage

from ..core.grid import resize, smooth
from ..core.morphology import close, dilate, distance, erode
from ..core.parts import fill_holes, parts_touching
from ..core.volume import Array, Spacing, UnusableImageError
from ..tissues.centroids import quantise

_WORKING_MM = 1.5  # fine enough to see the dark band of CSF and bone
_BRIGHTEST_PERCENTILE = 99.9  # brighter voxels are capped, or a spike would take a class
_HEAD_PASSES, _BRAIN_PASSES = 2, 4  # a mask improves its own threshold, and soon settles
_RIMS_MM = (2.5, 5.0, 10.0, 20.0)  # by which a guess at the brain is widened until it holds CSF
_SHADING_MM = 15.0  # σ of the local mean: wider than a gyrus, and narrower than a coil's field
_FAR = 1e-4  # far from the region, where its weight is below this, its overall mean is used
# An erosion by the first radius cuts every bridge to the scalp; the second spares the gyri.
_CORE_MM, _GYRUS_MM = 5.0, 2.5
# Cortex lies within the longer reach of the core. If more than a trace is joined to it from
# further away, the scalp is too, and only the shorter reach is trusted.
_LONG_REACH_MM, _SHORT_REACH_MM, _TRACE = 20.0, 10.0, 0.02
_SULCUS_MM = 10.0  # half the width of the widest sulcus that is closed over
_CSF_MM = 2.4  # a rim of one working voxel, with its diagonal neighbours
_HEMISPHERE = 1 / 3  # in one slice, a part this large beside the largest is brain too
# Over WM: a darkest class above the first is GM and not CSF, and a voxel above the second is fat.
_BRIGHTEST_CSF, _FAT = 2 / 3, 1.35


def brain_mask(image: Array, spacing: Spacing) -> Array:
    """GM, WM and sulcal CSF of a 2-D or 3-D image."""
    volume = np.atleast_3d(image)
    # Cubic voxels, or a ball would not reach across thick slices.
    extent = np.multiply(volume.shape, (*spacing, 1.0)[:3])
    counts = np.where(np.equal(volume.shape, 1), 1, np.ceil(extent / _WORKING_MM - 1e-3))
    head = resize(volume, tuple(map(int, counts)))
    head = np.clip(head, 0, np.percentile(head, _BRIGHTEST_PERCENTILE))
    cubic = (_WORKING_MM,) * 3
    # The whole head gives a first threshold, and the brain that it finds gives a better one.
    brain = _head(head, cubic)
    for _ in range(_BRAIN_PASSES):
        brain = _largest_body(_tissue(head, brain, cubic), cubic)
    brain = dilate(brain, cubic, _CSF_MM)
    return (resize(brain, volume.shape) > 0.5).reshape(image.shape)


def _flatten(image: Array, region: Array, spacing: Spacing) -> Array:
    """The image over its local mean in the region, so that one threshold holds despite a field."""
    sums, weights = smooth(np.stack([image * region, region]), spacing, _SHADING_MM)
    return image * (weights + _FAR) / (sums + _FAR * image[region].mean())


def _head(image: Array, spacing: Spacing) -> Array:
    """The brighter of the histogram's two classes."""
    if image.min() == image.max():
        raise UnusableImageError("it has no contrast; check the image")
    head = image > image.mean()
    for _ in range(_HEAD_PASSES):
        flat = _flatten(image, head, spacing)
        head = flat > quantise(flat.reshape(1, -1), 2).mean()
    return head


def _tissue(image: Array, brain: Array, spacing: Spacing) -> Array:
    """Voxels between the CSF and the fat, by the histogram of a guess at the brain."""
    flat = _flatten(image, brain, spacing)
    dark, middle, bright = quantise(flat[brain][None], 3)[:, 0]
    # A guess that has left the CSF out would shrink further, so it is widened until some is in.
    for rim_mm in _RIMS_MM:
        if dark > _BRIGHTEST_CSF * bright:
            dark, middle, bright = quantise(flat[dilate(brain, spacing, rim_mm)][None], 3)[:, 0]
    return (flat > (dark + middle) / 2) & (flat < _FAT * bright)


def _largest_body(tissue: Array, spacing: Spacing) -> Array:
    """Open the tissue, keep its largest part, and close the sulci and ventricles."""
    parts, count = ndimage.label(erode(tissue, spacing, _CORE_MM))  # type: ignore
    if not count:
        raise UnusableImageError(
            "thresholding finds no brain in it; use the atlas skull strip, or give a mask"
        )
    sizes = np.bincount(parts[parts > 0])
    core = (sizes >= sizes.max() * (_HEMISPHERE if 1 in tissue.shape else 1))[parts]
    gyri = parts_touching(erode(tissue, spacing, _GYRUS_MM), core)
    away = distance(core, spacing, _LONG_REACH_MM)
    leaks = np.mean(away[gyri] > _LONG_REACH_MM) > _TRACE
    gyri = parts_touching(gyri & (away <= (_SHORT_REACH_MM if leaks else _LONG_REACH_MM)), core)
    body = dilate(gyri, spacing, _GYRUS_MM + _WORKING_MM) & tissue
    return fill_holes(close(body, spacing, _SULCUS_MM))
