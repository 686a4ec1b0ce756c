"""The structures' volumes, and which of them a scan cuts off."""

import numpy as np

from ..anatomy.atlas import HeadAtlas
from ..anatomy.labels import BRAIN, INTRACRANIAL, STRUCTURES, VENTRICLES, among, codes_of, having
from ..core.grid import Grid, resample
from ..core.morphology import dilate, erode
from ..core.parts import counted_lesions
from ..core.volume import Array, bounding_box
from ..registration.nonrigid import Warp

SIDES = ("left", "right")
# The missing shares from which a volume is withheld: about its error between two sessions.
_CUT, _CUT_SKULL = 0.03, 0.01
_UNMASKED = 0.2  # more lenient, as skull strips end the brainstem where they please
_PERIVENTRICULAR_MM = 10.0
_STEP_MM = 3.0
_BLANK_MM = 4.0  # nearer to the brain's surface, zeros may be the work of a skull strip


def structure_volumes(codes: Array, voxel_ml: float) -> dict[str, float]:
    """In ml, for each structure and each of its sides, such as `left_hippocampus`."""
    counts = np.bincount(codes[codes > 0], minlength=256)
    return {name: float(counts[own].sum() * voxel_ml) for name, own in structure_codes().items()}


def lesion_load(lesions: Array, codes: Array, grid: Grid) -> tuple[dict[str, float], int]:
    """The ml of all WM lesions, of the periventricular and of the deep; and their number.

    Periventricular is within 10 mm of a lateral ventricle (DeCarli et al. 2005).
    """
    box = bounding_box(codes > 0, grid.spacing) if codes.any() else (slice(0, 1),) * 3
    lesions, codes = lesions[box].T, codes[box].T  # to walk through memory in the file's order
    near = dilate(having(codes, *VENTRICLES), grid.spacing[::-1], _PERIVENTRICULAR_MM)
    total, close = (
        float(part.sum(dtype=float)) * grid.voxel_ml for part in (lesions, lesions[near])
    )
    volumes = {"wmh": total, "wmh_periventricular": close, "wmh_deep": total - close}
    return volumes, counted_lesions(lesions > 0.5, grid.voxel_ml)[1]


def structure_codes() -> dict[str, list[int]]:
    """The codes of each structure and of each of its sides."""
    parts = {}
    for name, labels in STRUCTURES.items():
        codes = np.array([codes_of(label) for label in labels])
        parts[name] = codes.ravel().tolist()
        if codes.shape[1] == len(SIDES):
            parts |= {f"{side}_{name}": c.tolist() for side, c in zip(SIDES, codes.T, strict=True)}
    return parts


def cut_off(
    atlas: HeadAtlas, warp: Warp, image: Array, mask: Array, grid: Grid, *, skull: bool
) -> dict[str, tuple[str, float]]:
    """For each volume that is too incomplete: what lacks it, "scan" or "mask", and the share."""
    aligned = warp.grid.coarser(_STEP_MM)
    ours, spacing = aligned.moved(warp.affine), aligned.spacing
    places = warp.places(ours)
    priors = atlas.near(places)
    scan = resample(image, grid, ours, outside=np.nan)
    solid = priors.expected(among(*BRAIN) & ~among("outer_csf"))[0] > 0.5
    blank = (scan == 0) & erode(solid, spacing, _BLANK_MM)
    if skull:  # then no strip has made the zeros, and every wide blank counts
        blank |= dilate(erode(scan == 0, spacing, _BLANK_MM), spacing, _BLANK_MM)
    lost = np.isnan(scan) | blank
    unmasked = ~dilate(resample(mask, grid, ours) > 0.5, spacing, _BLANK_MM)

    sides = {"": np.ones_like(lost), "left_": places[0] < 0, "right_": places[0] >= 0}
    regions = [where & part for where in sides.values() for part in (True, lost, unmasked)]
    regions = np.reshape(regions, (len(regions), -1)).astype(np.float32)
    shares, measured = {}, (*structure_codes(), "icv")
    for name, labels in (STRUCTURES | {"icv": INTRACRANIAL}).items():
        sums = regions @ priors.expected(among(*labels)).ravel()
        limits = {"scan": _CUT_SKULL} if name == "icv" else {"scan": _CUT, "mask": _UNMASKED}
        for side, (whole, *missing) in zip(sides, sums.reshape(len(sides), -1), strict=True):
            for (lacking, limit), part in zip(limits.items(), missing, strict=False):
                share = float(part / (whole + 1e-9))
                if share > limit and side + name in measured:
                    shares.setdefault(side + name, (lacking, share))
                    shares.setdefault(name, (lacking, share / 2))
    if "cerebral_wm" in shares:
        shares["wmh"] = shares["cerebral_wm"]
    return shares
