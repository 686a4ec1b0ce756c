"""The cortex as a sheet: each voxel's parcel, and the area and thickness of each column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..anatomy.labels import having
from ..core.grid import Grid, resample, smooth
from ..core.sampling import on_grid
from ..core.threads import together
from ..core.volume import WM, Array
from ..registration.fine_warp import match
from ..registration.flow import Schedule
from ..registration.nonrigid import Warp
from ..registration.template import Atlas, downsampled
from .parcels import PARCELS, ParcelAtlas
from .ribbon import CORTEX_CODES, NoRibbonError, Ribbon, white_level
from .surface import Surface
from .thickness import REACH_MM, ribbon_map, thickness_along
from .vote import elected

_ABOVE_MM = 1.0  # from a point of the white surface, to the voxel that says what lies on it
# Further from the atlas's parcels, grey is the claustrum or the medial wall, and no ribbon.
_NEAR_PARCEL_MM = 2
_BALLOT_MM = np.float32(0.4)  # above the surface, which keeps the two sides of a thin blade apart
_BLADES = Schedule(steps=9, step_mm=1.5, fluid_mm=3.5, elastic_mm=0.6)


@dataclass(frozen=True)
class Columns:
    """The cortex above points of the white surface.

    parcels: each one's row in `CODES`. areas: of their feet, in mm².
    thickness: in mm; NaN where a column's end is not seen.
    """

    parcels: Array
    areas: Array
    thickness: Array


@dataclass(frozen=True)
class Sheet:
    """parcels: (X, Y, Z) uint8, in the cortex 1 + the row in `CODES`, and 0 elsewhere.
    thickness: (X, Y, Z) in mm within the ribbon, and 0 elsewhere.
    reason: why there are no `columns` and no `thickness`, if there are none.
    """

    parcels: Array
    columns: Columns | None = None
    thickness: Array | None = None
    reason: str = ""


def find_sheet(
    image: Array,
    codes: Array,
    fractions: Sequence[Array],
    grid: Grid,
    warp: Warp,
    atlas: ParcelAtlas,
    template: Atlas,
    lesion: Array | None = None,
    retyped: Array | None = None,
) -> Sheet:
    """From a corrected image, its `aseg` and its tissues' fractions, all on `grid`."""
    cortex, spacing = having(codes, "cerebral_cortex"), grid.spacing
    try:
        ribbon, reason = Ribbon.of(image, codes, fractions, spacing), ""
    except NoRibbonError as error:
        ribbon, reason = None, str(error)
    if ribbon and retyped is not None:
        ribbon = ribbon.repainted(retyped, fractions)
    level, seen = together(
        lambda: white_level(
            ribbon.with_blades(spacing) if ribbon else fractions[WM], codes, spacing
        ),
        lambda: ribbon and ribbon.within_cerebrum(codes, fractions, lesion),
    )

    def look_up() -> tuple[Array, Array]:
        white = (level + np.float32(0.5)) * having(codes, "cerebral_cortex", "cerebral_wm")
        return atlas.at(_refined(warp, white, cortex, grid, template).places_in(grid, cortex))

    (votes, away_mm), surface = together(look_up, lambda: Surface.around(level, spacing, REACH_MM))
    right = (codes == CORTEX_CODES[1]) * np.uint8(len(PARCELS))
    feet = surface.nearest[cortex]
    if not (reached := feet >= 0).any():
        return Sheet(_numbered(votes, right, cortex), reason=reason or "no WM was found")

    def vote() -> tuple[Array, Array]:
        ballots = surface.points + _BALLOT_MM * surface.normals
        winners = elected(ballots, feet[reached], votes[reached])
        return winners, _numbered(np.where(reached, winners[feet], votes), right, cortex)

    if ribbon is None:
        return Sheet(vote()[1], reason=reason)

    def measure() -> tuple[Array, Array, Array, Array]:
        above = surface.voxels_at(_ABOVE_MM)
        covered = on_grid(away_mm <= _NEAR_PARCEL_MM, cortex, bool).take(above)
        rows = np.flatnonzero(covered & (surface.areas > 0))
        mm = thickness_along(surface, rows, seen, ribbon.fluid)
        thickness = ribbon_map(surface, rows, mm, cortex & (level < 0))
        return rows, right.take(above[rows]), mm, thickness

    (rows, sides, mm, thickness), (winners, parcels) = together(measure, vote)
    return Sheet(parcels, Columns(winners[rows] + sides, surface.areas[rows], mm), thickness)


def _refined(warp: Warp, white: Array, cortex: Array, grid: Grid, template: Atlas) -> Warp:
    """Draw the template's WM into the blades, which the scan's brightness alone showed faintly."""
    assert template.tissues is not None
    ours, aligned = warp.grid, warp.grid.moved(warp.affine)
    scan, near = (downsampled(part, grid, aligned) for part in (white, cortex))
    weights = np.minimum(3 * smooth(near, ours.spacing, ours.spacing[0]), 1)
    theirs = resample(template.tissues[WM], template.grid, ours)
    displacement = match(scan, weights, theirs, ours, warp.displacement, ours, _BLADES)
    return Warp(warp.affine, displacement, ours)


def _numbered(rows: Array, right: Array, cortex: Array) -> Array:
    return on_grid(rows + right[cortex] + np.uint8(1), cortex, np.uint8)
