"""Find the inside of the skull.

The warp that follows the brain takes the atlas's skull along as the brain shrinks. So the brain is
taken as known, and the layers around it are moved up the likelihood of a model that learns each
layer's histogram from the scan, in any contrast.
"""

import numpy as np

from ..core.grid import Grid, resample, smooth
from ..core.morphology import close, dilate, erode
from ..core.parts import fill_holes, largest_part
from ..core.threads import in_parallel
from ..core.volume import Array, Spacing
from ..registration.flow import Schedule, follow, pull
from .atlas import HeadAtlas
from .labels import BRAIN, among

STEP_MM = 3.0
SHELL_MM = 20.0  # around the brain; it holds the CSF, the skull and most of the scalp
_LAYERS = (
    BRAIN,
    ("sinus",),
    ("bone",),
    ("marrow",),
    ("soft_tissue", "skin", "vessel", "optic_nerve", "spinal_cord", "spinal_csf", "eye"),
    ("air",),
)
_INSIDE = slice(0, 2)
_BINS, _BRIGHTEST = 48, 4.0  # of the histograms, in which the brain is near 1
_BLUR_MM = 0.8  # lets the layers feel an edge that is a voxel away
_ROUNDS = 6  # of learning the histograms and then moving
_SCHEDULE = Schedule(steps=2, step_mm=2.5, fluid_mm=22.0, elastic_mm=1.0)
_BRAIN_PUSH = 0.1  # a stronger likelihood would push the skull away from a brain that touches it
_AIR, _GAP_MM = 0.2, 6.0  # the head is what is brighter, with its ears and nostrils closed
_OUTLET_MM = 6.0  # the radius of the widest vein
_UNEXPLAINED = 0.03  # the likelihood that any voxel has anyway, which bounds its force


def intracranial_share(
    atlas: HeadAtlas, places: Array, image: Array, tissue: Array, spacing: Spacing
) -> Array:
    """The probability that each voxel lies inside the skull.

    image: corrected, with the brain near 1. tissue: the share of GM and WM.
    """
    grid = Grid.of(image.shape, spacing)
    layers = atlas.at(places).expected(*(among(*names) for names in _LAYERS))
    layers = smooth(layers, spacing, _BLUR_MM)
    brain = tissue > 0.5
    shell = dilate(brain, spacing, SHELL_MM)
    # Air and bone are equally dark, but only air lies around the head.
    around = ~fill_holes(close(image > _AIR, spacing, _GAP_MM))
    free = shell & ~brain & ~around
    # The root gives more bins to the dark end, where CSF must be told from bone.
    bins = (np.sqrt(np.clip(image[free] / _BRIGHTEST, 0, 1)) * (_BINS - 1)).astype(np.intp)
    likelihoods = np.zeros_like(layers)
    likelihoods[0][brain] = _BRAIN_PUSH
    likelihoods[-1][around & shell & (image > 0)] = 1

    def force(displacement: Array) -> Array:
        moved = resample(layers, grid, grid, displacement, outside=None)
        explained = np.einsum("k...,k...", likelihoods, moved) + np.float32(_UNEXPLAINED)
        pairs = zip(likelihoods, moved, strict=True)
        return np.asarray(sum(in_parallel(lambda p: pull(p[0] / explained, p[1]), pairs)))

    displacement, moved = np.zeros((3, *grid.shape), np.float32), layers
    for _ in range(_ROUNDS):
        counts = np.stack([np.bincount(bins, layer[free] ** 2, _BINS) for layer in moved])
        density = smooth(counts[:, :, None, None], (1,) * 3, 0.7)[..., 0, 0] + 1e-6
        density = density / density.sum(1, keepdims=True) + 0.01 / _BINS
        for likelihood, by_bin in zip(likelihoods, density / density.max(0), strict=True):
            likelihood[free] = by_bin[bins]
        displacement = follow(force, displacement, grid, _SCHEDULE)
        moved = resample(layers, grid, grid, displacement, outside=None)
    joint = moved * (likelihoods + np.float32(_UNEXPLAINED))
    share = np.maximum(joint[_INSIDE].sum(0) / joint.sum(0), brain)
    # The veins leave through the base of the skull, and an opening cuts them off there.
    body = largest_part(erode(fill_holes(share > 0.5), spacing, _OUTLET_MM))
    return np.maximum(share, body) * dilate(body, spacing, _OUTLET_MM + max(spacing))
