"""Take an edited `aseg` or a mask of the WM lesions as given, after the labelling."""

from dataclasses import dataclass, replace

import numpy as np

from ..algorithms.anatomy.editing import Maps
from ..algorithms.anatomy.labels import named_codes
from ..algorithms.core.volume import Array, bounding_box
from .brain import Brain
from .errors import RefusalError
from .images.accompanying import doubts_about
from .images.image import Image, uncropped
from .labelling import Labelling
from .quality.flags import flag

_SHIFT = 0.1  # of a voxel; an editor rounds the geometry that it saves
# Of the brain. Experts' labels differ from ours in up to 25% of it, another person's in over 40%.
_MOST_CHANGED = 1 / 3
_MOST_LESION = 0.25  # of the brain; the heaviest loads are half of that


@dataclass(frozen=True)
class Edited:
    """mask: the brain, which follows the labels. retyped: the voxels that got another tissue.
    metrics: for each file that was given, how many voxels it changed.
    """

    labelling: Labelling
    mask: Image
    retyped: Image
    metrics: dict[str, int]


def check_grid(labels: Image, scan: Image) -> None:
    """Resampled labels would no longer be the ones that were drawn. The axes' order may differ."""
    ours, theirs = scan.grid, labels.grid
    if ours.shape != theirs.shape:
        cause = "it has {} × {} × {} voxels".format(*labels.header.grid.shape)
        cause += ", and the scan {} × {} × {}".format(*scan.header.grid.shape)
    elif (mm := np.abs(ours.corners - theirs.corners).max()) > _SHIFT * min(ours.spacing):
        cause = f"its voxels lie up to {mm:.2g} mm from the scan's"
    else:
        return
    cure = "draw on the corrected image, or resample the labels to it by nearest neighbour"
    raise RefusalError.of(labels.header.path, f"{cause}; {cure}")


def follow_edits(
    brain: Brain, found: Labelling, aseg: Image | None, wmh: Image | None, *, mask_given: bool
) -> Edited:
    """A voxel that no edit touches keeps its fractions, so unedited labels change no number.

    A lesion mask overrules both files, `wmh` overrules `aseg`, and `aseg` the brain mask.
    """
    given = [image for image in (aseg, wmh) if image]
    if not (found.aseg and found.wmh):
        cause = "edits are compared with the scan's own structures; give the priors and the warp"
        raise RefusalError.of(given[0].header.path, cause)
    head, inside, own = brain.head, brain.inside(), found.aseg.labels
    for labels in given:
        check_grid(labels, head.image)
    codes = _codes(aseg, own) if aseg else own
    box = bounding_box(inside | (codes > 0), head.grid.spacing)
    grid, inside, own, codes = head.grid.crop(box), inside[box], own[box], codes[box]
    left_out = head.lesion.mask_on(grid) if head.lesion else np.zeros(grid.shape, bool)
    tissues, lesions = found.dseg.labels[box], found.wmh.data[box]
    fractions = np.stack([tissue.data[box] for tissue in found.probseg])
    maps = Maps(own.copy(), tissues.copy(), fractions, lesions.copy(), grid.spacing)

    changed: dict[str, Array] = {}
    conflicts: dict[str, Array] = {}
    if aseg:
        conflicts["in the lesion mask stay unlabelled"] = left_out & (codes > 0)
        conflicts["have a code of the other side"] = maps.on_other_side(codes)
        if mask_given:
            conflicts["overrule the brain mask"] = (codes > 0) != (own > 0)
        maps.take_codes(codes := codes * ~left_out)
        changed["aseg"] = codes != own
    if wmh:
        labelled = uncropped(maps.codes > 0, box, head.grid.shape)
        drawn = _lesions(wmh, labelled)
        conflicts["of the WMH mask lie outside the labels"] = (drawn > 0) & ~labelled
        changed["wmh"] = drawn[box] != lesions
        if changed["wmh"].any():  # or else it is our own, and must not undo an edit of `aseg`
            maps.take_lesions(drawn[box] * labelled[box])
            overruled = (maps.codes != codes) & (codes != own)
            conflicts["of aseg are overruled by the WMH mask"] = overruled

    def image(values: Array) -> Image:
        return head.image.with_values(uncropped(values, box, head.grid.shape))

    details = [f"{n} voxels {what}" for what, at in conflicts.items() if (n := int(at.sum()))]
    flags = doubts_about(*given) + ([flag("edit_conflict", "; ".join(details))] if details else [])
    labelling = replace(
        found,
        dseg=image(maps.tissues),
        probseg=[image(tissue) for tissue in maps.fractions],
        aseg=image(maps.codes),
        wmh=image(maps.lesions),
        flags=[*found.flags, *flags],
    )
    return Edited(
        labelling,
        image((maps.codes > 0) | inside & (own == 0)),
        image(maps.tissues != tissues),
        {f"edited_{name}_voxels": int(at.sum()) for name, at in changed.items()},
    )


def _codes(aseg: Image, own: Array) -> Array:
    path, values = aseg.header.path, aseg.compact
    known = [0, *(code for code, *_ in named_codes())]
    if len(unknown := np.setdiff1d(np.unique(values), known)):
        listed = ", ".join(f"{value:g}" for value in unknown[:8]) + ", …" * (len(unknown) > 8)
        cause = f"it holds values that are no codes of unshade's aseg ({listed})"
        raise RefusalError.of(path, f"{cause}; use only those of the scan's desc-aseg_dseg.tsv")
    share = np.count_nonzero(values != own) / max(np.count_nonzero(own), 1)
    if share > _MOST_CHANGED:
        cause = f"it differs from this scan's labels in {min(share, 1):.0%} of the brain"
        cure = "give the whole aseg of this scan, and check that left and right are not swapped"
        raise RefusalError.of(path, f"{cause}; {cure}")
    return values.astype(np.uint8)


def _lesions(wmh: Image, brain: Array) -> Array:
    """Probabilities stay as they are. In a mask, any whole number above 0 is a lesion."""
    path, values = wmh.header.path, np.nan_to_num(wmh.data)
    if values.min() < 0 or (values.max() > 1 and (values % 1).any()):
        cause = "it is neither a mask nor a probability"
        raise RefusalError.of(path, f"{cause}; give 1 in the lesions, and 0 elsewhere")
    lesions = np.minimum(values, 1)
    within = lesions[brain].sum(dtype=float)
    if within > _MOST_LESION * brain.sum() or within < lesions.sum(dtype=float) / 2:
        cause = "it covers much of the brain, or lies mostly outside it"
        raise RefusalError.of(path, f"{cause}; give the mask of this scan's WM lesions")
    return lesions
