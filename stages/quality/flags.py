"""The doubts that a finished scan can carry.

A flag is stored as its code, or as "code: detail". Codes are kept in users' metrics files, so one
that has been released is never renamed.
"""

from collections.abc import Iterable
from typing import NamedTuple


class Doubt(NamedTuple):
    meaning: str
    cure: str


FLAGS = {
    "orientation_conflict": Doubt(
        "The header's qform and sform disagree; the sform was used.",
        "Check left and right, and set both from the right one.",
    ),
    "orientation_missing": Doubt(
        "The header has neither a qform nor an sform, so the orientation is a guess.",
        "Convert the scan from DICOM again.",
    ),
    "sidecar_unreadable": Doubt(
        "A JSON sidecar could not be read and was left out.",
        "Mend the JSON file and run again.",
    ),
    "overflow": Doubt(
        "The brightest values had overflowed into negative numbers, and were restored.",
        "Look at the corrected image, or convert the scan again with a wider data type.",
    ),
    "atlas_fit": Doubt(
        "The atlas fits this scan poorly, so the mask and the labels may be wrong.",
        "Look at the atlas's outline in the report, and check the scan's contrast and orientation.",
    ),
    "network_fit": Doubt(
        "The anatomy that the network sees does not explain the scan's brightness, so the "
        "structures and the lesions may be its guess.",
        "Look at the structures in the report, and check the scan's contrast and its quality.",
    ),
    "partial_coverage": Doubt(
        "Part of the brain lies outside the scan or was blanked, so the volumes are too small.",
        "Do not compare these volumes with those of whole brains. If defacing cut it, redo that.",
    ),
    "lost_slices": Doubt(
        "The anatomy leaps between two slices, as when files were lost, so the volumes are wrong.",
        "Convert the complete series again.",
    ),
    "proportions": Doubt(
        "The head's proportions are unlikely, so the voxel size or the atlas's pose may be wrong.",
        "Check the slice spacing in the header, and look at the atlas's outline in the report.",
    ),
    "template_size": Doubt(
        "The head seems scaled to a template, so its volumes are the template's and not the "
        "person's.",
        "Give the scan as it was acquired.",
    ),
    "channel_coverage": Doubt(
        "A further channel misses part of the brain; there it was predicted from the first.",
        "Leave that channel out if the missing part matters.",
    ),
    "channel_alignment": Doubt(
        "A further channel could not be aligned well with the first.",
        "Look at the alignment in the report, and leave that channel out if it is wrong.",
    ),
    "channel_mismatch": Doubt(
        "A further channel does not show the first one's folds, so it may be another person's.",
        "Check that both files belong to this person, and that left and right are not swapped.",
    ),
    "channel_copy": Doubt(
        "A further channel is a copy of the first, or has the same contrast.",
        "Check that the file is what its suffix says, or leave that channel out.",
    ),
    "bright_background": Doubt(
        "The air is as bright as tissue, as in MP2RAGE, so the mask may be wrong.",
        "Put the second inversion beside a UNIT1, suppress the background, or give a mask.",
    ),
    "mask_mismatch": Doubt(
        "The brain mask and the atlas disagree about where the brain is.",
        "Look at the mask; if it is wrong, give a better one with --derivatives.",
    ),
    "loose_mask": Doubt(
        "The brain mask reaches beyond the inside of the skull, so the volumes of CSF and of the "
        "whole mask are too large.",
        "Give a tighter mask, or let unshade find the brain.",
    ),
    "faint_mask": Doubt(
        "The lesion mask holds probabilities that stay below 0.5, so nothing was left out.",
        "If there is a lesion, give a mask of 0 and 1.",
    ),
    "brain_volume": Doubt(
        "The brain's volume is outside the range of children and adults.",
        "Look at the mask, and check the voxel size in the header.",
    ),
    "tissue_order": Doubt(
        "The tissues' brightness is not in the order that this contrast should have.",
        "Check that the file's suffix names its real contrast.",
    ),
    "tissue_shares": Doubt(
        "The shares of grey matter, white matter and CSF are unusual.",
        "Look at the tissue outlines; try another method if they are wrong.",
    ),
    "low_contrast": Doubt(
        "Grey and white matter overlap too much in brightness to be told apart reliably.",
        "Look for motion or noise, and prefer another scan of this person.",
    ),
    "saturation": Doubt(
        "Much tissue is clipped at the brightest value, which moves the border of GM and WM.",
        "Convert the scan again without clipping; 8 bits are the usual cause.",
    ),
    "noise": Doubt(
        "The scan is so noisy that some GM is taken for WM, or the reverse.",
        "Prefer another scan of this person, or compare only scans that are as noisy.",
    ),
    "ghosts": Doubt(
        "Copies of the head show in the air, as from motion, so they lie over the brain too.",
        "Look for ripples and blurring, and prefer another scan of this person.",
    ),
    "thick_slices": Doubt(
        "The slices are too thick to resolve sulci: CSF comes out too small, and the cortex and "
        "the small structures are unreliable.",
        "Compare only scans of one protocol, and trust the sum of GM and WM most.",
    ),
    "dark_region": Doubt(
        "A large region is darker than its anatomy explains, as from an infarct, a resection, "
        "a lobe whose signal fades, or shading that the method left.",
        "Look at the region in the report. If it is a lesion, give a lesion mask; if the signal "
        "fades, distrust the labels there.",
    ),
    "bright_region": Doubt(
        "A large region is brighter than its anatomy explains, as from a tumour, a bleed, an "
        "infarct in a T2w, or shading that the method left.",
        "Look at the region in the report. If it is a lesion, give a lesion mask.",
    ),
    "fold_over": Doubt(
        "The head is wider than the field of view, and seems to fold over onto the brain.",
        "Look at the region in the report, and prefer another scan of this person.",
    ),
    "enhancement": Doubt(
        "The choroid plexus outshines WM, as after gadolinium; enhancing vessels and dura may "
        "count as tissue.",
        "Prefer the scan from before the injection, and do not compare the two kinds.",
    ),
    "bright_dura": Doubt(
        "The rim of the mask is too bright for cortex and CSF, so dura seems to count as tissue.",
        "Look at the mask; give a tighter one, or prefer a scan without gadolinium.",
    ),
    "no_warp": Doubt(
        "The warp onto the head atlas was missing, so no damage was looked for, and the atlas "
        "could not refine the labels.",
        "Connect the registration's warp as well as its priors.",
    ),
    "field_range": Doubt(
        "The field varies more over the brain than a receive coil can explain.",
        "Look at the field and the mask; a wrong mask is the usual cause.",
    ),
    "edit_conflict": Doubt(
        "Edited labels conflict with the scan's anatomy, or with another file that was given.",
        "Look at the labels, and make your files agree.",
    ),
    "run_left_out": Doubt(
        "A run was left out of the average, since it moved or does not match the others.",
        "Look at that run. Fewer runs leave more noise, which matters if you compare people.",
    ),
    "other_head": Doubt(
        "A session does not show the same head as the others, so it was not compared with them.",
        "Check that its files belong to this person, and that left and right are not swapped.",
    ),
    "protocol_change": Doubt(
        "Two sessions were acquired differently, which can pass for a change of the brain.",
        "Compare only sessions of one scanner and protocol, or model the difference.",
    ),
    "contrast_change": Doubt(
        "The contrast of GM and WM differs between two sessions, which moves their borders.",
        "Look for a change of sequence or for motion, and trust the ventricles most.",
    ),
    "drift_unknown": Doubt(
        "A session lacks the skull, so a drift in the scanner's scale would pass for a change.",
        "Give the whole heads, if you have them.",
    ),
    "not_converged": Doubt(
        "The method stopped at its limit of iterations before it had settled.",
        "Look at the convergence plot, and compare with another method.",
    ),
}
# For the cures that name a picture which only the report has.
_WITHOUT_REPORT = {
    "atlas_fit": "Look at the mask on the scan, and check the scan's contrast and orientation.",
    "not_converged": "Look at the field, and compare with another method.",
}


def flag(code: str, detail: str = "") -> str:
    """The stored form of a flag."""
    if code not in FLAGS:
        raise KeyError(code)
    return f"{code}: {detail}" if detail else code


def explain(stored: str, *, report: bool = True) -> Doubt:
    """A stored flag in plain words. A code from a later release stands for itself.

    report: whether there is one to point to.
    """
    code, _, detail = stored.partition(": ")
    meaning, cure = FLAGS.get(code, Doubt(code, ""))
    if not report:
        cure = _WITHOUT_REPORT.get(code, cure.replace(" in the report", ""))
    return Doubt(f"{meaning.removesuffix('.')} ({detail})." if detail else meaning, cure)


def merged(*groups: Iterable[str]) -> list[str]:
    """The flags of successive stages. What an earlier stage has raised is left out."""
    flags: list[str] = []
    for group in groups:
        known = set(map(_subject, flags))
        flags += [stored for stored in group if _subject(stored) not in known]
    return flags


def _subject(stored: str) -> str:
    """The code, or for a doubt about a header or a run also the file."""
    names_a_file = stored.startswith(("orientation_", "run_left_out"))
    return stored if names_a_file else stored.partition(":")[0]
