"""Decide the brain's border from the image, near where the atlas puts it."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.grid import smooth
from ..core.morphology import close, dilate, distance, erode, grown
from ..core.parts import fill_holes, largest_part, parts_touching
from ..core.threads import together
from ..core.volume import Array, Volume
from ..preparation.denoising import noise_of
from ..tissues.alternation import rough_fit
from .dura import dura_over

_BAND_MM = 7.0  # how far beyond the atlas's border the brain may reach
_SURE_MM = 6.0  # this far inside the atlas's border, everything is brain
_BRIDGE_MM = 2.0  # half the width of the links to dura, scalp and eyes that are cut
_SULCUS_MM = 9.0  # half the width of the widest sulcus that is closed over
_RIM_MM = 2.0  # of CSF around the cortex
_T1W = (0.7, 1.0, 0.3)  # usual levels of GM, WM and CSF
_DISTINCT = 0.75  # two levels in a closer ratio, as CSF and GM in a PDw, cannot draw a border


@dataclass(frozen=True)
class _Levels:
    """Rising intensities that part bone, CSF, GM and WM from each other and from fat.

    half_grey: a voxel above it is mostly brain, even if the rest of it is bone.
    """

    bone: float
    half_grey: float
    fluid: float
    cortex: float
    grey: float
    white: float


def brain_mask(volume: Volume, lesion: Array) -> tuple[Array, bool]:
    """GM, WM and the CSF in and around them, and whether a sheet of dura was peeled off.

    The volume's mask is the warped atlas's brain.
    """
    spacing = volume.spacing
    (image, levels), band, sure = together(
        lambda: _levels(volume, lesion),
        lambda: dilate(volume.mask, spacing, _BAND_MM),
        lambda: erode(volume.mask, spacing, _SURE_MM),
    )
    likely = volume.mask | _crowns(volume, image, levels, band, sure)
    away = distance(likely, spacing, 2 * _BRIDGE_MM)
    bright = image > levels.fluid
    # The brain's surface is cortex, so beyond the atlas anything as bright as WM is scalp or fat.
    too_bright = (image > levels.white) | (image > levels.grey) & (away > 1.5)
    tissue = bright & ~too_bright & band

    # Cut thin links, more firmly where the atlas sees no brain, and grow back what hangs together.
    other = ~(tissue & ~grown(too_bright) | sure)
    thick = _BRIDGE_MM + np.minimum(away / 2, _BRIDGE_MM) < distance(other, spacing, 2 * _BRIDGE_MM)
    surrounded = ~grown(np.pad(other, 1, constant_values=True))[1:-1, 1:-1, 1:-1]
    core = parts_touching(thick & (likely | surrounded), sure)
    reach = dilate(core, spacing, 2 * _BRIDGE_MM) | grown(core) & (image < levels.cortex)
    brain = parts_touching(tissue & (reach | grown(reach) & (away <= _BRIDGE_MM)) | core, core)

    closed, bone, share = together(
        lambda: fill_holes(close(brain, spacing, _SULCUS_MM)),
        lambda: grown(image < levels.bone),
        lambda: np.clip((levels.cortex - image) / (2 * (levels.cortex - levels.fluid)), 0, 1),
    )
    if peeled := bool((dura := dura_over(closed, share, spacing)).any()):
        brain, closed = parts_touching(brain & ~dura, sure), closed & ~dura

    # CSF-like voxels beside bone, muscle or fat are as likely to be mixtures of those.
    edge = grown(brain) & (image > levels.half_grey)
    apart = ~bright & ~grown(bright & ~closed)
    fluid, sulci = together(
        lambda: dilate(closed, spacing, max(_RIM_MM + 1 - min(spacing), 0)) & ~bone,
        lambda: closed & ~too_bright & ((image > levels.bone) | erode(closed, spacing, _RIM_MM)),
    )
    mask = brain | sulci | apart & (fluid | edge)
    return fill_holes(largest_part((smooth(mask, spacing, 1.0) > 0.5) | brain)), peeled


def _crowns(volume: Volume, image: Array, levels: _Levels, band: Array, sure: Array) -> Array:
    """Wide sulci draw the atlas inwards, and gyri stand out of it. Their WM joins the brain's.

    Only the upper half is searched, since below, the cord and the optic nerves do so too.
    """
    top = np.s_[:, :, image.shape[2] // 2 :]
    white = (image[top] > levels.grey) & (image[top] < levels.white) & band[top]
    crowns = np.zeros_like(sure)
    blades = parts_touching(white, white & sure[top]) & ~volume.mask[top]
    crowns[top] = dilate(blades, volume.spacing, _BRIDGE_MM)
    return crowns


def _levels(volume: Volume, lesion: Array) -> tuple[Array, _Levels]:
    """The unshaded image, with CSF darker than the brain whatever its contrast, and its levels."""
    healthy = replace(volume, mask=volume.mask & ~lesion)
    (field, mixture), noise = together(lambda: rough_fit(healthy), lambda: noise_of(healthy))
    grey, white, csf = mixture.means.tolist()  # NumPy's own floats would make each image float64
    image = volume.image / field
    image[lesion & volume.mask] = grey
    noise /= np.median(field[volume.mask][::50]) * max(abs(grey - csf), grey / 3)
    image = smooth(image, volume.spacing, np.clip(3 * noise, 0.3, 0.8) * min(volume.spacing))
    if white < grey:
        image, (grey, white, csf) = _as_in_t1w(image, mixture.means), _T1W
    fat = white + max(0.25, 0.8 * (white - grey))
    return image, _Levels(
        0.6 * csf, 0.55 * grey, (grey + csf) / 2, grey, (grey + 3 * white) / 4, fat
    )


def _as_in_t1w(image: Array, means: Array) -> Array:
    """Map the learnt levels to `_T1W`. The brain's surface is GM, so WM need not stand out."""
    (grey, white, csf), (cortex, _, fluid) = means, _T1W
    knots = [(0, 0), (white, cortex), (grey, cortex)]
    if csf < _DISTINCT * white or grey < _DISTINCT * csf:
        knots += [(csf, fluid)]
    learnt, usual = np.array(sorted(knots)).T
    return np.interp(image, learnt, usual).astype(np.float32)
