"""Do to a painted head what scanners and earlier processing do, and pair it with its answer."""

import numpy as np
from numpy.random import Generator

from unshade.algorithms.anatomy.network import BRIGHTEST, CLASS_OF, CLASSES, CONTRASTS, GRID
from unshade.algorithms.core.grid import resize, smooth
from unshade.algorithms.core.separable import along_axes
from unshade.algorithms.core.volume import Array

from .anatomies import LABEL_OF, Anatomy
from .painting import FLAIR, painted
from .shapes import Piece, noise, shaped

# For T1w, T2w, FLAIR and PDw: the share of the examples, and of those with thick slices, with
# lesions and with a pose that takes in the scalp.
_SHARES, _THICK = (0.58, 0.12, 0.24, 0.06), (0.12, 0.5, 0.6, 0.5)
_ILL, _OVERSHOT = (0.65, 0.65, 0.85, 0.65), (0.03, 0.2, 0.25, 0.2)
_DEEP = 0.4  # of the pieces lie around the nuclei, which are small
_NUCLEI_MM, _BRAIN_MM = ((-25, -35, -20), (25, 10, 20)), ((-65, -95, -55), (65, 60, 70))


def example(
    anatomy: Anatomy, features: Array, side: int, random: Generator, *, hard: bool
) -> tuple[Array, Array, Array]:
    """A cube of the network's grid: its two inputs, and each class's share of each voxel.

    hard: whether the skull may be hidden.
    """
    centre = random.uniform(*(_NUCLEI_MM if random.random() < _DEEP else _BRAIN_MM))
    first = (centre - GRID.affine[:3, 3]) / 2 - side / 2
    first = 2 * np.rint(np.clip(first, 0, np.subtract(GRID.shape, side)) / 2).astype(int)
    grid = GRID.crop(tuple(slice(start, start + side) for start in first))
    contrast = random.choice(len(CONTRASTS), p=_SHARES)
    piece = shaped(anatomy, grid, random, ill=_ILL[contrast], overshot=_OVERSHOT[contrast])
    image = painted(piece, contrast, random)
    if hard and contrast == FLAIR and random.random() < 0.5:
        _hide_skull(image, piece, random)
    image = _acquired(_shaded(resize(image, grid.shape), random), random, _THICK[contrast])

    classes = CLASS_OF[LABEL_OF].take(piece.parts)
    classes[piece.lesion > 0.5] = CLASSES.index("wmh")
    if (kept := _kept(piece, random)) is not None:
        image *= resize(kept, grid.shape)
        classes *= kept
    slots = np.zeros((*grid.shape, len(CONTRASTS)), np.float32)
    slots[..., contrast] = np.minimum(image, BRIGHTEST)
    atlas = features[:, *(slice(start // 2, (start + side) // 2) for start in first)]
    return slots, np.moveaxis(atlas, 0, -1), _shares(classes)


def _shares(classes: Array) -> Array:
    side = len(classes) // 2
    shares, first = np.zeros(side**3 * len(CLASSES), np.float32), np.arange(side**3) * len(CLASSES)
    for i, j, k in np.ndindex(2, 2, 2):
        shares[first + classes[i::2, j::2, k::2].ravel()] += 1 / 8
    return shares.reshape(side, side, side, -1)


def _hide_skull(image: Array, piece: Piece, random: Generator) -> None:
    """Where thick slices graze the vault, all from the cortex to the skin is as bright as brain."""
    height = piece.z - 0.25 * piece.y + 5 * noise(random, image.shape, 6)
    share = random.uniform(0.6, 1) * np.clip((height - random.uniform(30, 65)) / 20, 0, 1)
    share *= (piece.hull_mm > -2) & ~piece.among("air")
    image += share * (random.uniform(0.7, 1.1) - image)


def _shaded(image: Array, random: Generator) -> Array:
    """What a rough correction leaves of the field, and at times a region whose signal fades."""
    strength = 0.15 if random.random() < 0.1 else 0.045
    log_field = resize(random.normal(0, strength, (3, 3, 3)), image.shape) + random.normal(0, 0.05)
    image = image * np.exp(log_field)
    if random.random() < 0.1:
        offsets = np.indices(image.shape).T - random.uniform(0, len(image), 3)
        dip = np.exp(-(offsets**2).sum(-1) / (2 * random.uniform(4, 12) ** 2))
        image *= 1 - random.uniform(0.2, 0.75) * dip
    return image


def _acquired(image: Array, random: Generator, thick: float) -> Array:
    if random.random() < 0.2:
        image = _moved(image, random)
    sigma = np.float32(np.exp(random.uniform(np.log(0.006), np.log(0.075))))
    real, imaginary = sigma * random.standard_normal((2, *image.shape), np.float32)
    image = np.hypot(image + real, imaginary)
    if random.random() < 0.15:  # some scanners blank what is dark
        image = np.maximum(image - random.uniform(0, 0.08), 0)
    if random.random() < thick:
        matrices = [np.eye(len(image))] * 3
        matrices[random.choice(3, p=[0.2, 0.15, 0.65])] = _slices(len(image), random)
        image = along_axes(image, matrices)
    if random.random() < 0.65:  # a coarse scan is blurred once more by its resampling
        image = smooth(
            image, (2, 2, 2), random.uniform(0.7, 2.0 if random.random() < 0.12 else 1.2)
        )
    return image


def _slices(length: int, random: Generator) -> Array:
    """The matrix that averages a line into slices of 3 to 6.5 mm, and interpolates those."""
    width = random.uniform(1.5, 3.25)
    centres = np.arange(-random.uniform(0, width), length + width, width)
    apart = np.abs(np.clip(centres, 0, length - 1)[:, None] - np.arange(length))
    average = np.clip((width + 1) / 2 - apart, 0, 1)
    hats = np.maximum(1 - np.abs(np.arange(length)[:, None] - centres) / width, 0)
    return hats @ (average / average.sum(1, keepdims=True))


def _moved(image: Array, random: Generator) -> Array:
    """Some lines of k-space see the head elsewhere, and faint copies of it lie further off."""
    axis = random.integers(3)
    lines = np.fft.rfft(image, axis=axis)
    for _ in range(3):
        steps = np.rint(random.normal(0, 0.9, 3)).clip(-2, 2).astype(int)
        padded = np.pad(image, 2, "edge")
        shifted = padded[tuple(slice(2 + s, 2 + s + len(image)) for s in steps)]
        chosen = 2 + np.flatnonzero(random.random(lines.shape[axis] - 2) < random.uniform(0, 0.15))
        where = (*[slice(None)] * axis, chosen)
        lines[where] = np.fft.rfft(shifted, axis=axis)[where]
    ghost = np.roll(image - smooth(image, (2, 2, 2), 4), random.integers(4, len(image) - 4), axis)
    return np.fft.irfft(lines, len(image), axis) + np.float32(random.uniform(0, 0.2)) * ghost


def _kept(piece: Piece, random: Generator) -> Array | None:
    """What a skull strip, a field of view or a lesion mask leaves; None if that is all."""
    kept, shape = None, piece.parts.shape
    if random.random() < 0.22:
        surface = piece.skull_mm + 1 if random.random() < 0.3 else piece.hull_mm
        kept = surface < random.uniform(-1, 2.5) + 0.7 * noise(random, shape, 6)
        if random.random() < 0.25:  # a loose strip leaves patches of skull and scalp
            kept |= piece.skull_mm < 7 * noise(random, shape, 6) - 3
            kept &= piece.skull_mm < 14
        elif random.random() < 0.4:  # a tight strip follows the gyri
            kept &= (piece.solid > 0.1) | (piece.hull_mm < -random.uniform(2, 8))
    if random.random() < 0.1 and (point := piece.any_point(random, "outer_csf")) is not None:
        if random.random() < 0.3:
            inside = piece.mm_from(point) > random.uniform(8, 28) + 3 * noise(random, shape, 6)
        else:
            a, b, c = np.eye(3)[random.choice(3, p=[0.2, 0.2, 0.6])] + random.normal(0, 0.15, 3)
            limit = point @ (a, b, c)
            inside = (a * piece.x + b * piece.y + c * piece.z - limit) * limit < 0
        kept = inside if kept is None else kept & inside
    return kept
