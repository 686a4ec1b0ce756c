"""Shorten a machine's first run, by compiling the later stages' kernels on another core."""

import numpy as np

from ...algorithms.anatomy.atlas import Priors
from ...algorithms.anatomy.labelling import posterior_of
from ...algorithms.anatomy.labels import PLAIN, among
from ...algorithms.core.grid import Grid
from ...algorithms.core.volume import Volume
from ...algorithms.cortex.surface import Surface
from ...algorithms.cortex.vote import elected
from ...algorithms.registration.flow import Schedule, follow
from ...algorithms.registration.inverse import inverted
from ...algorithms.tissues.classifier import classify, restored
from ...stages.atlases.head_atlas import load_head_atlas

_SHAPE = (24, 24, 24)


def rehearse() -> None:
    """Call, on noise, what takes longest to compile.

    The scan's process compiles the first kernels meanwhile, and finds these in numba's cache.
    """
    grid = Grid(_SHAPE, np.eye(4))
    noise = np.random.default_rng(0).random((3, *_SHAPE), np.float32)
    load_head_atlas().at(noise).expected(among("GM"))
    inverted(noise, grid)
    follow(lambda _: noise.copy(), noise, grid, Schedule(1, 1.0, 1.0, 1.0))
    volume = Volume.of(1 + noise[0])
    fractions = classify(volume, restored(volume, np.ones_like(volume.channels))).reshape(3, -1)
    priors = Priors.of(fractions, np.array(PLAIN, np.uint8))
    posterior_of(priors, volume.image.ravel(), fractions, "T1w", grid.spacing)
    surface = Surface.around(noise[0] - 0.5, grid.spacing, 1.0)
    feet = surface.nearest[surface.nearest >= 0]
    elected(surface.points, feet, np.zeros(len(feet), np.uint8))
