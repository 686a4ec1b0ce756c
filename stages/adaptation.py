"""Ask the network what is likely where in one channel of a head."""

from collections.abc import Sequence

import numpy as np

from ..algorithms.anatomy.adaptation import Prediction, posed, unshaded
from ..algorithms.anatomy.network import CONTRASTS, GRID, predict
from ..algorithms.core.volume import TISSUES, Volume
from .atlases.network import load_features, load_weights
from .brain import Brain
from .images.priors import AtlasPriors
from .quality.checks import likeliest_contrast


def leading_channel(contrasts: Sequence[str]) -> int:
    """The one that shows the anatomy best. The structures follow it alone."""
    ranks = [CONTRASTS.index(name) if name in CONTRASTS else len(CONTRASTS) for name in contrasts]
    return ranks.index(min(ranks))


def adapt(brain: Brain, priors: AtlasPriors, channel: int = 0) -> Prediction:
    """A lesion mask is blanked. A channel whose contrast was not stated is judged by its levels."""
    assert priors.warp is not None
    head, affine = brain.head, priors.warp.affine
    image, grid = head.images[channel], GRID.moved(affine)
    values = posed(image.intensities(), image.grid, brain.alignment(channel) @ affine)
    if (lesion := head.lesion_on(head.grid)) is not None:
        values *= posed(lesion, head.grid, affine) == 0
    *tissues, nuclei, inside = priors.on(grid, *TISSUES, "nuclei", "brain")
    fitted = (inside > 0.5) & (values > 0)
    values, levels = unshaded(
        Volume(values[None], fitted, GRID.spacing, np.stack(tissues), nuclei=nuclei)
    )
    stated = head.contrasts[channel]
    contrast = (
        stated
        if stated in CONTRASTS
        else likeliest_contrast(dict(zip(TISSUES, levels, strict=True)))
    )
    return Prediction(
        grid, predict(load_weights(), values, contrast, load_features()), values, contrast
    )
