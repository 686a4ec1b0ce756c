"""Mangin: the variation of WM in a head, as it is and under a simulated surface coil."""

from collections.abc import Iterator
from dataclasses import replace

import cases
import nibabel as nb
import numpy as np
from common import DATA, SUITE
from phantom import bias_field
from scipy.optimize import brentq

from unshade.algorithms.core.volume import WM, Spacing, Volume
from unshade.algorithms.methods import entropy, fcm
from unshade.algorithms.registration.alignment import register_atlas
from unshade.stages.atlases.templates import load_atlas
from unshade.stages.images.image import Image

from .table import Row, listed, verdict

# The % variation of WM before and after.
ORDINARY, COIL = (10.1, 6.9), (30.1, 8.6)
DEFAULT = entropy.Parameters()
ONE_PASS = replace(DEFAULT, coarse_passes=0)
PRINTED = replace(ONE_PASS, narrowing=0)
# Each changes one thing about a single pass with narrowing increments.
CAUSES = {
    "nothing else": ONE_PASS,
    "cooling of 0.99": replace(ONE_PASS, cooling=0.99, sweeps=1000),
    "half of K_R": replace(ONE_PASS, roughness_weight=5),
    "a quarter of K_M": replace(ONE_PASS, drift_weight=0.00125),
    "cells of 16 mm": replace(ONE_PASS, cell_mm=16),
}
BOTH = "variation of WM before / as printed / by default"


def rows() -> Iterator[Row]:
    scan, atlas = Image.open(DATA / "real/sub-n3/anat/sub-n3_T1w.nii.gz"), load_atlas(None)
    image, spacing = scan.intensities(), scan.grid.spacing
    # The atlas only says where to measure.
    warp = register_atlas(image, scan.grid, atlas, t1w=True)
    brain = warp.to_scan(atlas.brain, atlas.grid, scan.grid) > 0.5
    restored = _restored(image, spacing, DEFAULT)
    white = fcm.fit(Volume.of(restored, brain, spacing)).fractions.argmax(0) == WM
    yield _both("Real head", ORDINARY, image, spacing, white)

    centred = nb.affines.from_matvec(np.diag(spacing), -np.argwhere(brain).mean(0) * spacing)
    shaded = _matched(restored, bias_field("coil", 0, brain, centred), white)
    yield _both("Real head, the paper's coil", COIL, shaded, spacing, white)

    case = cases.load(SUITE, "n3i40")
    yield _both("`n3i40`", ORDINARY, case.volume.image, case.volume.spacing, case.labels == 2)
    case = cases.load(SUITE, "coil")
    image, spacing, white = case.volume.image, case.volume.spacing, case.labels == 2
    weaker = _matched(image / case.fields[0], case.fields[0], white)
    for title, shaded in (("`coil`, at the paper's strength", weaker), ("`coil`", image)):
        yield _both(title, COIL, shaded, spacing, white)
        found = [_variation(_restored(shaded, spacing, each), white) for each in CAUSES.values()]
        changes = " / ".join(CAUSES)
        title = f"The same, in one pass with narrowing increments and {changes}"
        yield title, "not run", f"{listed(found, 1)}%", "–"


def _both(
    title: str, printed: tuple[float, float], image: np.ndarray, spacing: Spacing, white: np.ndarray
) -> Row:
    images = image, *(_restored(image, spacing, each) for each in (PRINTED, DEFAULT))
    found = [_variation(each, white) for each in images]
    why = "As printed, the annealing freezes before the field is gone. See the notes below."
    if found[2] <= printed[1]:
        why = f"Only with our additions. {why}"
    claims = (after <= printed[1] for after in found[1:])
    figures = (f"{listed(each, 1)}%" for each in (printed, found))
    return f"{title}: {BOTH}", *figures, verdict(*claims, otherwise=why)


def _matched(image: np.ndarray, field: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Times that power of the field which makes WM vary as much as in the paper."""

    power = brentq(lambda power: _variation(image * field**power, white) - COIL[0], 0, 2, xtol=1e-3)
    return image * field**power


def _restored(image: np.ndarray, spacing: Spacing, parameters: entropy.Parameters) -> np.ndarray:
    """With no mask, as in the paper."""
    return image / np.exp(entropy.fit(Volume.of(image, spacing=spacing), parameters).log_field[0])


def _variation(image: np.ndarray, white: np.ndarray) -> float:
    return float(100 * image[white].std() / image[white].mean())
