"""Tell masks by their names, and name each one that no scan uses."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

from ...stages.files.entities import entities, stem, suffix_of
from .edits import looks_like_labels
from .scans import Scan, is_nifti, visible

log = logging.getLogger(__name__)

_MASK_LIKE = re.compile(r"(?<!deface)mask|(?<![a-z])roi|lesion", re.IGNORECASE)
_IMAGE = re.compile(r"\.(nii|hdr|mg[hz]|nrrd|mnc|voi)(\.gz)?$", re.IGNORECASE)
_BY_PRODUCTS = ("icv", "ribbon", "foreground")  # as `desc`; pipelines write them for every scan


def is_lesion_mask(path: Path) -> bool:
    """BIDS's `label-L_mask` and `label-lesion_mask`, `desc-lesion_mask`, and fMRIPrep's `roi`."""
    found, suffix = entities(path), suffix_of(path)
    unlabelled = "lesion" if suffix == "roi" or found.get("desc") == "lesion" else ""
    return suffix in ("mask", "roi") and found.get("label", unlabelled).lower() in ("l", "lesion")


def is_brain_mask(path: Path) -> bool:
    named = suffix_of(path) == "mask" and entities(path).get("desc") == "brain"
    return named and not is_lesion_mask(path)


def is_for_brain_masks(root: Path) -> bool:
    """Whether a scan may expect its brain mask here, as it may not among a few corrections."""
    images = (path for folder in ("anat", "ses-*/anat") for path in root.glob(f"sub-*/{folder}/*"))
    corrections = False
    for path in images:
        if is_brain_mask(path):
            return True
        corrections |= looks_like_labels(path) or is_lesion_mask(path)
    return not corrections


def mention_unused(scans: list[Scan], roots: list[Path]) -> None:
    """In the scans' sessions. `roots` has the raw dataset first, and then the derivatives."""
    used = {path for scan in scans for path in scan.inputs.values()}
    sessions = {scan.images[0].parent.relative_to(roots[0]) for scan in scans if not scan.refusal}
    for root in roots:
        for path in _images_in(root, sessions):
            if root != roots[0] and looks_like_labels(path):  # `with_edits` accounts for these
                continue
            if path not in used and _MASK_LIKE.search(stem(path)):
                log.log(
                    logging.INFO if root != roots[0] and _is_by_product(path) else logging.WARNING,
                    "%s is not used. A lesion mask has its scan's entities and ends in "
                    "_label-lesion_mask.nii[.gz]; a brain mask ends in _desc-brain_mask.nii[.gz], "
                    "and lies in --derivatives.",
                    path,
                )
    for root in visible(roots[0] / "derivatives"):
        found = (p for p in _images_in(root, sessions) if is_nifti(p) and is_lesion_mask(p))
        if root.resolve() not in roots and (path := next(found, None)):
            log.warning("%s is not used; to use such masks, pass --derivatives %s.", path, root)


def _images_in(root: Path, sessions: set[Path]) -> Iterable[Path]:
    """In each session's `anat`, and in the folders above it, where a mask is easily misplaced."""
    folders = {above for anat in sessions for above in (anat, *anat.parents[:-1])}
    folders |= {Path(anat.parts[0], "anat") for anat in sessions}
    return (
        p for folder in sorted(folders) for p in visible(root / folder) if _IMAGE.search(p.name)
    )


def _is_by_product(path: Path) -> bool:
    found = entities(path)
    elsewhere = is_brain_mask(path) and "space" in found
    return not is_lesion_mask(path) and (elsewhere or found.get("desc") in _BY_PRODUCTS)
