"""Each voxel's expected tissue fractions, by a mean-field Markov random field over the mixture.

A component with fractions f has the prior weight × exp(f·h), where h adds the log of the atlas's
priors to the neighbours' fractions. Both are weak: they settle doubtful voxels and leave thin
structures alone.
"""

import numpy as np

from ..core.kernels import kernel
from ..core.sampling import on_grid
from ..core.threads import over_slabs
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


def fractions_of(cells: Array, mixture: Mixture, priors: Array | None, spacing: Spacing) -> Array:
    """(3, X, Y, Z) fractions where `cells`, the places in the mixture's table, are not -1."""
    evidence = _evidence(mixture)
    alone = evidence[:, :_FIRST_WALL] @ _SHARES[:_FIRST_WALL] + 1e-20
    alone = (alone / alone.sum(1, keepdims=True)).astype(np.float32)
    settled = (alone.max(1) > _SETTLED) & (evidence[:, -1] < _SLIGHT_OUTLIER)
    inside = cells >= 0
    old = on_grid(alone.T.take(cells[inside], axis=1), inside)
    new = old.copy()
    atlas = np.full_like(old, 1 / 3) if priors is None else np.ascontiguousarray(priors)
    closeness = 1 / np.square(spacing, dtype=np.float32)
    closeness /= 2 * closeness.sum()
    for _ in range(_SWEEPS):
        arrays = (cells, evidence, settled, _SHARES, atlas, closeness, old, new)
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
def _sweep(
    start: int,
    stop: int,
    cells: Array,
    evidence: Array,
    settled: Array,
    shares: Array,
    atlas: Array,
    closeness: Array,
    old: Array,
    new: Array,
) -> None:
    nx, ny, nz = cells.shape
    near, most = np.empty(3, np.float32), np.empty(3, np.float32)
    pull, total = np.empty(3, np.float32), np.empty(3, np.float32)
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                cell = cells[i, j, k]
                if cell < 0 or settled[cell]:
                    continue
                for t in range(3):
                    x0, x1 = old[t, max(i - 1, 0), j, k], old[t, min(i + 1, nx - 1), j, k]
                    y0, y1 = old[t, i, max(j - 1, 0), k], old[t, i, min(j + 1, ny - 1), k]
                    z0, z1 = old[t, i, j, max(k - 1, 0)], old[t, i, j, min(k + 1, nz - 1)]
                    near[t] = closeness[0] * (x0 + x1) + closeness[1] * (y0 + y1)
                    near[t] += closeness[2] * (z0 + z1)
                    most[t] = max(x0, x1, y0, y1, z0, z1)
                    pull[t] = _ATLAS_WEIGHT * np.log(atlas[t, i, j, k] + np.float32(0.02))
                    pull[t] += _NEIGHBOUR_WEIGHT * near[t]
                    total[t] = 0
                # WM mixes with CSF only between the two, where the atlas expects no cortex.
                wall = np.float32((most[WM] * most[CSF] * (1 - atlas[GM, i, j, k])) ** 2)
                for c in range(len(shares)):
                    p = evidence[cell, c] if c < _FIRST_WALL else evidence[cell, c] * wall
                    if p > 1e-4:
                        p *= np.exp(
                            shares[c, 0] * pull[0] + shares[c, 1] * pull[1] + shares[c, 2] * pull[2]
                        )
                        for t in range(3):
                            total[t] += p * shares[c, t]
                # An outlier is WM if it lies in WM. Elsewhere it is no tissue, and counts as CSF.
                if evidence[cell, -1] > 0:
                    t = WM if near[WM] + atlas[WM, i, j, k] > 0.6 else CSF
                    total[t] += evidence[cell, -1] * np.exp(pull[t])
                for t in range(3):
                    new[t, i, j, k] = total[t] / (total[0] + total[1] + total[2])
