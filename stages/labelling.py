"""Label the tissues, the structures and the WM lesions, at full resolution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algorithms.anatomy.labelling import find_structures
from ..algorithms.anatomy.placement import Placement
from ..algorithms.core.precision import round_fractions
from ..algorithms.core.threads import in_parallel, together
from ..algorithms.core.volume import Array, Volume, largest
from ..algorithms.tissues.classifier import classify, guide_first, restored
from .atlases.head_atlas import load_head_atlas
from .brain import Brain, Crop
from .images.image import Image
from .images.priors import AtlasPriors
from .quality.flags import flag

_MARGIN_MM = 4  # around the mask, for the denoiser


@dataclass(frozen=True)
class Labelling:
    """On the first channel's grid, and 0 outside the mask and in a lesion that was given.

    dseg: 1 GM, 2 WM, 3 CSF. probseg: the fractions of these.
    aseg: the structures, in FreeSurfer's codes. wmh: the probability of a WM lesion.
    """

    dseg: Image
    probseg: Sequence[Image]
    aseg: Image | None = None
    wmh: Image | None = None
    flags: Sequence[str] = ()


def label(
    brain: Brain,
    priors: AtlasPriors | None,
    fields: Sequence[Image] = (),
    model: Sequence[Image] = (),
    *,
    structures: bool = True,
) -> Labelling:
    """Label the uncorrected channels, given their fields. The structures need the atlas's warp.

    model: fractions of GM, WM and CSF, in three images or the volumes of one. They stand as they
        are, whereas the atlas refines those of the default classifier.
    structures: whether `aseg` and `wmh` are wanted.
    """
    crop, warp = Crop.of(brain, _MARGIN_MM), priors.warp if priors else None
    mask, needs_atlas = crop.volume.mask, structures or not model
    atlas = Placement.of(load_head_atlas(), warp, crop.grid) if warp and needs_atlas else None
    found = None
    if model:
        maps = [image.on(crop.grid).reshape(-1, *mask.shape) for image in model]
        round_fractions(fractions := np.concatenate(maps) * mask)
        if atlas:
            volume = atlas.as_priors_of(crop.volume)
            images = guide_first(volume, restored(volume, crop.fields(fields)))
            overlay = atlas.over(mask & fractions.any(0))
            found = find_structures(overlay, fractions, images[0], images)
    else:
        volume = atlas.as_priors_of(crop.volume) if atlas else crop.with_priors(priors)
        (images, fractions, guide), overlay = together(
            lambda: _classified(volume, crop.fields(fields)), lambda: atlas and atlas.over(mask)
        )
        if overlay:
            found = find_structures(overlay, fractions, guide, images)
            fractions = found.fractions
        round_fractions(fractions)

    arrays = [(largest(fractions) + np.uint8(1)) * mask, *fractions]
    arrays += [found.codes, found.lesions] if found and structures else []
    dseg, *maps = in_parallel(crop.image, arrays)
    flags = [flag("no_warp")] if needs_atlas and not warp else []
    return Labelling(dseg, maps[:3], *maps[3:], flags=flags)


def _classified(volume: Volume, fields: Array) -> tuple[list[Array], Array, Array]:
    images = restored(volume, fields)
    return images, *classify(volume, images)
