"""Share the whole cortex out among the regions of any atlas, as it is among the parcels."""

import numpy as np

from ..anatomy.labels import having
from ..core.morphology import dilate
from ..core.volume import Array, Spacing
from .ribbon import CORTEX_CODES, white_level
from .surface import Surface
from .thickness import REACH_MM
from .vote import elected

_CORTICAL = 1 / 3  # of a region's tissue; WM and the hippocampus hold less cortex than this


def filled(regions: Array, codes: Array, white: Array, spacing: Spacing) -> Array:
    """A cortical region for each voxel of the cortex and of its partial volumes, and 0 elsewhere.

    regions: an atlas on the scan's grid, numbered from 1. codes: the `aseg`. white: WM's fraction.
    """
    from scipy.spatial import KDTree  # slow to load, and seldom needed

    cortex, result = having(codes, "cerebral_cortex"), np.zeros_like(regions)
    tissue, count = (codes > 0) & ~having(codes, "outer_csf"), int(regions.max()) + 1
    in_cortex, in_tissue = (np.bincount(regions[m], minlength=count) for m in (cortex, tissue))
    cortical = in_cortex > _CORTICAL * in_tissue
    cortical[0] = False
    surface = Surface.around(white_level(white, codes, spacing), spacing, REACH_MM)
    beside = having(codes, "cerebral_wm", "outer_csf")
    for side in (codes == code for code in CORTEX_CODES):
        zone = side | beside & dilate(side, spacing, max(spacing))
        votes, places = regions[zone], np.argwhere(zone) * spacing
        if not (known := cortical[votes]).any():
            continue
        votes[~known] = votes[known][KDTree(places[known]).query(places[~known])[1]]
        feet = surface.nearest[zone]
        if (reached := feet >= 0).any():
            votes[reached] = elected(surface.points, feet[reached], votes[reached])[feet[reached]]
        result[zone] = votes
    return result
