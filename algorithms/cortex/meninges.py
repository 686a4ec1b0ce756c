"""Take the falx, the tentorium and the dura out of the cortex, where they are as bright as it."""

from ..anatomy.labels import codes_of, having
from ..core.grid import Grid
from ..core.morphology import dilate, erode
from ..core.parts import parts_touching
from ..core.volume import CSF, GM, WM, Array
from ..registration.nonrigid import Warp
from .parcels import ParcelAtlas
from .ribbon import COARSEST_MM, DEEP_MM, INTERIOR

_TRACE = 0.1  # the fraction of WM that shows a blade
# Either alone would cut real cortex: a thick crown, or a gyrus that the warp has missed.
_FROM_WM_MM, _FROM_PARCELS_MM = 3.0, 2


def remove_meninges(
    codes: Array, fractions: Array, grid: Grid, warp: Warp, atlas: ParcelAtlas
) -> None:
    """In place, make CSF of the cortex that is far both from WM and from the atlas's parcels.

    codes: an `aseg`. fractions: (3, X, Y, Z) GM, WM and CSF. Coarse voxels lose too many blades of
    WM for this, and are left as they are.
    """
    if max(spacing := grid.spacing) > COARSEST_MM:
        return
    cortex = having(codes, "cerebral_cortex")
    inner = having(codes, "cerebral_wm", "hippocampus", "amygdala", *INTERIOR)
    white = parts_touching(
        inner | cortex & (fractions[WM] > _TRACE), erode(inner, spacing, DEEP_MM)
    )
    loose = cortex & ~dilate(white, spacing, _FROM_WM_MM)
    loose[loose] = atlas.at(warp.places_in(grid, loose))[1] > _FROM_PARCELS_MM
    codes[loose] = codes_of("outer_csf")[0]
    fractions[CSF][loose] += fractions[GM][loose]
    fractions[GM][loose] = 0
