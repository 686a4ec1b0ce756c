"""Each voxel's expected tissue fractions, by a mean-field Markov random field over the mixture.

A component with fractions f has the prior weight × exp(f·h), where h adds the log of the atlas's
priors to the neighbours' fractions. Both are weak: they settle doubtful voxels and leave thin
structures alone.
"""

from typing import Any

import numpy as np

from ..core.kernels import inner, kernel
from ..core.threads import over_slabs
from ..core.vectors import LANES, load, total
from ..core.volume import CSF, GM, WM, Array, Spacing
from .mixture import BINS, CENTRES, CLASS_OF, CSF_GM, FRACTIONS, GM_WM, OUTLIER, TOP, Mixture

_ATLAS_WEIGHT = np.float32(0.3)  # the mixture's contexts hold the atlas already
_NEIGHBOUR_WEIGHT = np.float32(4.5)  # more would wear thin gyri away
_SWEEPS = 2
# A voxel that its brightness makes this pure, and hardly an outlier, is left as it is.
_SETTLED, _SLIGHT_OUTLIER = 0.995, 0.01
# Times the level of the brightest and the darkest tissue. Beyond lie vessels, fat and bone.
_BRIGHTEST, _DARKEST = 1.2, 0.6
_STEPS = FRACTIONS[CLASS_OF == GM_WM, WM]
# After the mixture's own components come those of WM against CSF, as at a ventricle's wall.
_SHARES = np.vstack([FRACTIONS, np.outer(_STEPS, [0, 1, -1]) + np.eye(3)[CSF]]).astype(np.float32)
_FIRST_WALL = len(FRACTIONS)
# For the kernel, which has a component in each lane: its three shares, and whether it is a wall's.
_LANES = np.zeros((4, LANES), np.float32)
_LANES[:3, : len(_SHARES)], _LANES[3, _FIRST_WALL : len(_SHARES)] = _SHARES.T, 1


def fractions_of(cells: Array, mixture: Mixture, priors: Array | None, spacing: Spacing) -> Array:
    """(3, X, Y, Z) fractions where `cells`, the places in the mixture's table, are not -1."""
    evidence = _evidence(mixture)
    alone = evidence[:, :_FIRST_WALL] @ _SHARES[:_FIRST_WALL] + 1e-20
    alone = (alone / alone.sum(1, keepdims=True)).astype(np.float32)
    settled = (alone.max(1) > _SETTLED) & (evidence[:, -1] < _SLIGHT_OUTLIER)
    old = np.empty((3, *cells.shape), np.float32)
    new = np.empty_like(old)
    over_slabs(_begin, len(cells), cells, alone, old, new)
    atlas = np.full_like(old, 1 / 3) if priors is None else np.ascontiguousarray(priors)
    closeness = 1 / np.square(spacing, dtype=np.float32)
    closeness /= 2 * closeness.sum()
    for _ in range(_SWEEPS):
        arrays = (cells, evidence, settled, _LANES, atlas, closeness, old, new)
        over_slabs(_sweep, len(cells), *arrays)
        old, new = new, old
    return old


def _evidence(mixture: Mixture) -> Array:
    """(cells, components + 1) weight × likelihood, outliers last; slight ones are zeroed."""
    means = mixture.means
    low, high = means.min(), means.max()
    # Nothing is beyond CSF. Beyond GM or WM, a voxel is that tissue at first and then an outlier.
    above, below = (
        (means.argmax() != CSF) & (high < CENTRES),
        (means.argmin() != CSF) & (low > CENTRES),
    )
    far = above & (_BRIGHTEST * high <= CENTRES) | below & (_DARKEST * low >= CENTRES)
    values = np.where(far, CENTRES, np.clip(CENTRES, low, high))
    likelihood = mixture.gaussians(_SHARES, values).T
    by_class = mixture.weights[:, CLASS_OF] / np.bincount(CLASS_OF)[CLASS_OF]
    wall = mixture.weights[:, [CSF_GM, GM_WM]].sum(1, keepdims=True) / len(_STEPS)
    weights = np.hstack([by_class, np.repeat(wall, len(_STEPS), 1)])
    outlier = np.outer(mixture.weights[:, OUTLIER], above | below) / TOP
    table = np.dstack([weights[:, None] * likelihood, outlier]).reshape(len(weights) * BINS, -1)
    table /= table[:, np.r_[:_FIRST_WALL, -1]].max(1, keepdims=True) + 1e-300
    return np.where(table > 1e-3, table, 0).astype(np.float32)


@kernel
def _begin(start: int, stop: int, cells: Array, alone: Array, old: Array, new: Array) -> None:
    for t in range(3):
        for i in range(start, stop):
            for j in range(cells.shape[1]):
                for k in range(cells.shape[2]):
                    cell = cells[i, j, k]
                    old[t, i, j, k] = new[t, i, j, k] = alone[cell, t] if cell >= 0 else 0


@kernel
def _sweep(
    start: int,
    stop: int,
    cells: Array,
    evidence: Array,
    settled: Array,
    lanes: Array,
    atlas: Array,
    closeness: Array,
    old: Array,
    new: Array,
) -> None:
    _, ny, nz = cells.shape
    grey, white, fluid = load(lanes, GM * LANES), load(lanes, WM * LANES), load(lanes, CSF * LANES)
    walls = load(lanes, 3 * LANES)
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                cell = cells[i, j, k]
                if cell < 0 or settled[cell]:
                    continue
                _, _, to_grey = _pull(old, atlas, closeness, GM, i, j, k)
                near_white, most_white, to_white = _pull(old, atlas, closeness, WM, i, j, k)
                _, most_fluid, to_fluid = _pull(old, atlas, closeness, CSF, i, j, k)
                # WM mixes with CSF only between the two, where the atlas expects no cortex.
                wall = (most_white * most_fluid * (np.float32(1) - atlas[GM, i, j, k])) ** 2
                p = load(evidence, cell * evidence.shape[1]) * (1 - walls + wall * walls)
                p *= _exp(grey * to_grey + white * to_white + fluid * to_fluid)
                g, w, c = total(p * grey), total(p * white), total(p * fluid)
                # An outlier is WM if it lies in WM. Elsewhere it is no tissue, and counts as CSF.
                outlier = evidence[cell, -1]
                if outlier > 0:
                    if near_white + atlas[WM, i, j, k] > 0.6:
                        w += outlier * np.exp(to_white)
                    else:
                        c += outlier * np.exp(to_fluid)
                whole = g + w + c
                new[GM, i, j, k], new[WM, i, j, k] = g / whole, w / whole
                new[CSF, i, j, k] = c / whole


@inner
def _pull(old: Array, atlas: Array, closeness: Array, tissue: int, i: int, j: int, k: int) -> Any:
    """A tissue's mean and largest fraction in a voxel's neighbours, and its part of h."""
    _, nx, ny, nz = old.shape
    a, b, c, t = np.uint64(i), np.uint64(j), np.uint64(k), np.uint64(tissue)
    x0, x1 = old[t, np.uint64(max(i - 1, 0)), b, c], old[t, np.uint64(min(i + 1, nx - 1)), b, c]
    y0, y1 = old[t, a, np.uint64(max(j - 1, 0)), c], old[t, a, np.uint64(min(j + 1, ny - 1)), c]
    z0, z1 = old[t, a, b, np.uint64(max(k - 1, 0))], old[t, a, b, np.uint64(min(k + 1, nz - 1))]
    near = closeness[0] * (x0 + x1) + closeness[1] * (y0 + y1) + closeness[2] * (z0 + z1)
    pull = _ATLAS_WEIGHT * np.log(atlas[t, a, b, c] + np.float32(0.02)) + _NEIGHBOUR_WEIGHT * near
    return near, max(x0, x1, y0, y1, z0, z1), pull


@inner
def _exp(x: Any) -> Any:
    """The 16th power of a short series, which is within 0.02% for any h."""
    x = x * (1 / 16)
    power = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))))
    for _ in range(4):
        power *= power
    return power
