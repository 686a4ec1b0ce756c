"""The default classifier: partial-volume fractions under atlas priors and a Markov random field."""

import numpy as np

from ..core.grid import smooth
from ..core.morphology import grown
from ..core.ranks import median, percentile
from ..core.sampling import ENOUGH_FOR_A_FIELD, Sample, typical_level
from ..core.volume import CSF, GM, WM, Array, Volume, rows_of
from ..preparation.denoising import noise_of, non_local_means
from .evidence import Evidence
from .local_levels import evened
from .mixture import Mixture, cells_of, contexts_of, priors_by_rank, rough_levels
from .mrf import fractions_of

_SHARPEN = 0.2  # the unsharp mask's weight; more rings at the ventricles
_LEVELS_MM = 2.0  # between the voxels that give the first levels
_BRIGHTEST_CSF = 1.25  # in the histogram, for a contrast in which CSF outshines the brain


def restored(volume: Volume, fields: Array) -> list[Array]:
    """Each channel corrected and denoised, with its brain near 1."""
    return [_restored(volume, channel, field) for channel, field in enumerate(fields)]


def classify(volume: Volume, images: list[Array]) -> Array:
    """(3, X, Y, Z) fractions of GM, WM and CSF in the mask, from the `restored` channels."""
    cells, mixture = _fitted(volume, images)
    fractions = fractions_of(cells, mixture, volume.priors, volume.spacing)
    fractions[CSF][volume.mask & (cells < 0)] = 1  # no signal at all
    return fractions


def _fitted(volume: Volume, images: list[Array]) -> tuple[Array, Mixture]:
    """Each voxel's place in the mixture's table, or -1, and the mixture."""
    guide, *others = _guide_first(volume, images)
    evidence = Evidence.of(volume, guide, Sample.of(volume))
    sample = evidence.sample
    priors = priors_by_rank(evidence.values) if evidence.priors is None else evidence.priors
    contexts = contexts_of(evidence.slopes, priors)
    some = slice(None, None, 1 + len(contexts) // 200_000)
    levels = _levels(volume, guide)
    scale = np.float32(max(percentile(evidence.values[some], 85), levels[CSF] / _BRIGHTEST_CSF))
    values, cortical = evidence.values / scale, evidence.nuclei < 0.5
    mixture = Mixture.start(values[some], contexts[some], priors[:, some], levels / scale)
    mixture = mixture.refitted(cells_of(values, contexts)[cortical], 60)
    if others and _in_a_row(mixture.means):
        values = _combined(values, [sample.take(image) for image in others], mixture)
    if evidence.priors is not None:
        values = evened(values, evidence, mixture.means)
    cells = np.full(volume.mask.shape, -1, np.int32)
    cells[sample.mask] = found = cells_of(values, contexts)
    return cells, mixture.refitted(found[cortical], 30)


def _guide_first(volume: Volume, images: list[Array]) -> list[Array]:
    """The first channel in which GM lies between CSF and WM leads, as it tells all three apart."""
    if len(images) == 1 or volume.priors is None:
        return images
    return sorted(images, key=lambda image: not _in_a_row(_levels(volume, image)))


def _levels(volume: Volume, image: Array) -> Array:
    """Of GM, WM and CSF. Outside the ventricles, CSF is too thin to show its own level."""
    sample = Sample.of(volume, _LEVELS_MM, fewest=ENOUGH_FOR_A_FIELD)
    sample = sample.where(volume.image[sample.box] > 0)
    values = sample.take(image)
    priors = priors_by_rank(values) if volume.priors is None else sample.take(volume.priors)
    levels = rough_levels(values, priors)
    if volume.ventricles is not None and (inside := sample.take(volume.ventricles) > 0.7).any():
        levels[CSF] = median(values[inside])
    return levels


def _in_a_row(levels: Array) -> bool:
    return bool((levels[GM] - levels[CSF]) / (levels[WM] - levels[GM] + 1e-9) > 0.5)


def _restored(volume: Volume, channel: int, field: Array) -> Array:
    """Corrected and denoised. Denoising dims thin structures; two linear terms restore them."""
    image, denoised = _denoised(volume, channel, field)
    voxel, near = min(volume.spacing), grown(rows_of(volume.mask))
    # Tukey's twicing, then an unsharp mask.
    restored = denoised + smooth(image - denoised, volume.spacing, 0.65 * voxel, near)
    return restored + _SHARPEN * (denoised - smooth(denoised, volume.spacing, 1.1 * voxel, near))


def _denoised(volume: Volume, channel: int, field: Array) -> tuple[Array, Array]:
    """The corrected channel with its noise, and without."""
    gain = 1 / (typical_level(volume, channel) * field)
    image = volume.channels[channel] * gain
    sigma = np.multiply(noise_of(volume, channel), gain, out=gain)
    return image, non_local_means(
        image, sigma, volume.spacing, reach=2.5, strength=0.55, within=volume.mask
    )


def _combined(first: Array, others: list[Array], mixture: Mixture) -> Array:
    """The guiding channel's values, refined by what the other channels say of the same voxels.

    Each channel is taken as piecewise linear in the guide, from CSF over GM to WM. Its vote
    counts by its contrast over its scatter about that line, which includes any misalignment.
    """
    knots = np.sort(mixture.means)
    clipped = np.clip(first, knots[0], knots[2])
    hats = np.stack([np.interp(clipped, knots, row) for row in np.eye(3)]).astype(np.float32)
    side = (clipped > knots[1]).astype(int)
    own_variance = mixture.sigmas[WM] ** 2
    votes, precision = np.zeros_like(first), np.full_like(first, 1 / own_variance)
    for values in others:
        levels = np.linalg.lstsq((hats @ hats.T).astype(float), hats @ values)[0]
        slopes = (np.diff(levels) / np.diff(knots))[side]
        residuals = values - levels @ hats
        scatter = np.bincount(side, residuals**2, 2) / np.maximum(np.bincount(side, None, 2), 1)
        scatter = scatter[side] + 1e-12
        # Clipped, so that a lesion which only this channel shows cannot outvote the guide.
        limit = 3 * np.sqrt(scatter)
        votes += slopes * np.clip(residuals, -limit, limit) / scatter
        precision += slopes**2 / scatter
    return first + votes / precision
