"""Label the tissues, the structures and the WM lesions, at full resolution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algorithms.anatomy.adaptation import Prediction
from ..algorithms.anatomy.atlas import Priors
from ..algorithms.anatomy.labelling import Structures, posterior_of
from ..algorithms.anatomy.lesions import with_flair
from ..algorithms.anatomy.posterior import Posterior
from ..algorithms.core.grid import resample
from ..algorithms.core.precision import round_fractions
from ..algorithms.core.sampling import in_mask
from ..algorithms.core.threads import in_parallel, together
from ..algorithms.core.volume import WM, Array, Volume, largest
from ..algorithms.cortex.meninges import remove_meninges
from ..algorithms.measures.network_fit import NetworkFit
from ..algorithms.tissues.classifier import classify, restored
from .adaptation import adapt, leading_channel
from .atlases.head_atlas import load_head_atlas
from .atlases.parcel_atlas import load_parcel_atlas
from .brain import Brain, Crop
from .images.image import Image
from .images.priors import AtlasPriors
from .quality.checks import check_contrast, check_network
from .quality.flags import flag

_MARGIN_MM = 4  # around the mask, for the denoiser


@dataclass(frozen=True)
class Labelling:
    """On the first channel's grid, and 0 outside the mask and in a lesion that was given.

    dseg: 1 GM, 2 WM, 3 CSF. probseg: the fractions of these.
    aseg: the structures, in FreeSurfer's codes. wmh: the probability of a WM lesion.
    cavity: the probability of the skull's inside, on a coarse grid of its own.
    """

    dseg: Image
    probseg: Sequence[Image]
    aseg: Image | None = None
    wmh: Image | None = None
    cavity: Image | None = None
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
        are, whereas the priors refine those of the default classifier.
    structures: whether `aseg`, `wmh` and `cavity` are wanted.
    """
    crop, needs_atlas = Crop.of(brain, _MARGIN_MM), structures or not model
    mask, fractions, more, flags = crop.volume.mask, None, [], []
    if model:
        maps = [image.on(crop.grid).reshape(-1, *mask.shape) for image in model]
        round_fractions(fractions := np.concatenate(maps) * mask)
    if needs_atlas and priors and priors.warp:
        prediction = adapt(brain, priors, leading_channel(brain.head.contrasts))
        (found, flags), doubts, cavity = together(
            lambda: _structures(crop, priors, prediction, fields, fractions),
            lambda: check_network(NetworkFit.measure(prediction)),
            lambda: structures and Image.on_grid(prediction.cavity(), prediction.grid),
        )
        fractions, flags = found.fractions if fractions is None else fractions, doubts + flags
        if structures:
            more = [*in_parallel(crop.image, (found.codes, found.lesions)), cavity]
    elif needs_atlas:
        flags = [flag("no_warp")]
    if fractions is None:
        volume = crop.with_priors(priors)
        round_fractions(fractions := classify(volume, restored(volume, crop.fields(fields))))
    dseg, *probseg = in_parallel(
        crop.image, [(largest(fractions) + np.uint8(1)) * mask, *fractions]
    )
    return Labelling(dseg, probseg, *more, flags=flags)


def _structures(
    crop: Crop,
    priors: AtlasPriors,
    prediction: Prediction,
    fields: Sequence[Image],
    model: Array | None,
) -> tuple[Structures, list[str]]:
    warp, grid = priors.warp, crop.grid
    mask = crop.volume.mask if model is None else model.sum(0) > 0
    assert warp is not None
    (posterior, flags), left = together(
        lambda: _posterior(crop, priors, prediction, crop.fields(fields), model, mask),
        lambda: warp.on_left(grid, mask),
    )
    found = Structures.of(posterior, mask, left)
    remove_meninges(found.codes, found.fractions, grid, warp, load_parcel_atlas())
    round_fractions(found.fractions)
    np.minimum(found.lesions, found.fractions[WM], out=found.lesions)
    return found, flags


def _posterior(
    crop: Crop,
    priors: AtlasPriors,
    prediction: Prediction,
    fields: Array,
    model: Array | None,
    mask: Array,
) -> tuple[Posterior, list[str]]:
    """A FLAIR that does not lead decides the lesions, and nothing else."""
    head, grid, flags = crop.brain.head, crop.grid, []
    assert priors.warp is not None
    lead = leading_channel(head.contrasts)
    contrasts = [prediction.contrast if n == lead else c for n, c in enumerate(head.contrasts)]
    likely = prediction if prediction.contrast == "FLAIR" else prediction.without_thin_lesions()
    likely = likely.mixed(load_head_atlas(), priors.warp)

    def gather() -> tuple[list[Array], Array, Priors]:
        """In a scope of its own, so that the volume's five maps are freed before the peak."""
        volume = likely.as_priors_of(crop.volume, grid)
        images = restored(volume, fields)
        others = [images[n] for n, name in enumerate(contrasts) if n != lead and name != "FLAIR"]
        seen, candidates = together(
            lambda: classify(volume, [images[lead], *others]) if model is None else model,
            lambda: likely.at(grid, mask),
        )
        return images, in_mask(seen, mask), candidates

    images, seen, candidates = gather()
    values = [image[mask] for image in images]
    posterior = posterior_of(candidates, values[lead], seen, prediction.contrast, grid.spacing)
    for n, image in enumerate(head.images[1:], 1):
        flags += check_contrast(posterior.levels_in(values[n]), contrasts[n], image.stem)
    if "FLAIR" in contrasts:
        n = contrasts.index("FLAIR")
        flair = prediction if n == lead else adapt(crop.brain, priors, n)
        shares = np.stack([flair.share("wmh"), flair.share("CSF")])
        shares = in_mask(resample(shares, flair.grid, grid, within=mask), mask)
        posterior = with_flair(posterior, Volume(images[n][None], mask, grid.spacing), shares)
    return posterior, flags
