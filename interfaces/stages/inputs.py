"""The inputs that many interfaces share, and their loading as what the stages take."""

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from ...stages.brain import Brain
from ...stages.head import UNSTATED, Head, open_mask, open_scan
from ...stages.images.image import Image
from ...stages.images.priors import AtlasPriors
from ..base import Inputs, Interface


class ChannelInputs(Inputs):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="one image per channel; the first gives the grid"
    )
    contrasts = traits.List(traits.Str, desc="each channel's BIDS suffix, if it is known")
    lesion_file = File(exists=True, desc="voxels to leave out")


class BrainInputs(ChannelInputs):
    alignments = traits.List(
        desc="for each channel, the 4×4 matrix from the first one's world to its own, as "
        "AlignChannels gives it; without them the headers are trusted"
    )
    mask_file = File(exists=True, desc="brain mask; without it, every positive voxel counts")
    priors_file = File(exists=True, desc="atlas priors, from AtlasRegistration")


class CorrectedBrainInputs(BrainInputs):
    field_files = InputMultiObject(File(exists=True), desc="each channel's field; by default 1")
    warp_file = File(exists=True, requires=["priors_file"], desc="from AtlasRegistration")


def load_head(interface: Interface) -> Head:
    """From `in_files` and `contrasts`, or `in_file` and `contrast`, as they are."""
    contrasts, series = _contrasts(interface), interface._optional("series_file")
    return Head(
        [open_scan(path, contrasts, None, series=False) for path in interface._scans()],
        contrasts,
        load_image(interface, "lesion_file"),
        open_scan(series, contrasts, None, series=True) if series else None,
    )


def load_brain(interface: Interface) -> Brain:
    alignments = [np.array(matrix) for matrix in interface._optional("alignments") or []]
    return Brain(load_head(interface), load_image(interface, "mask_file"), alignments)


def load_priors(interface: Interface) -> AtlasPriors | None:
    path = interface._optional("priors_file")
    return AtlasPriors.open(path, interface._optional("warp_file")) if path else None


def load_maps(interface: Interface) -> AtlasPriors | None:
    """The priors without their warp."""
    path = interface._optional("priors_file")
    return AtlasPriors.open_maps(path) if path else None


def load_image(interface: Interface, name: str) -> Image | None:
    path = interface._optional(name)
    return open_mask(path, _contrasts(interface)) if path else None


def load_images(interface: Interface, name: str) -> list[Image]:
    return [open_mask(path, _contrasts(interface)) for path in interface._optional(name) or []]


def _contrasts(interface: Interface) -> list[str]:
    count = len(interface._scans())
    stated = interface._optional("contrasts") or [interface._optional("contrast") or UNSTATED]
    return [*stated, *[UNSTATED] * count][:count]
