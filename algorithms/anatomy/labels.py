"""The one table of what a head is made of. The atlas, the models and the outputs all read it."""

from dataclasses import dataclass

import numpy as np

from ..core.volume import TISSUES, Array


@dataclass(frozen=True)
class Label:
    """One class of the atlas.

    name: how code, metrics and tables spell it.
    tissue: "GM", "WM" or "CSF" in the tissue maps; None for what lies outside the brain.
    look: classes with the same look share one model of brightness.
    codes: FreeSurfer's code, or its codes for left and right; empty if it is never written.
    sources: further codes that the atlas's label maps use for it.
    """

    name: str
    tissue: str | None
    look: str
    codes: tuple[int, ...] = ()
    colour: str = "#000000"
    sources: tuple[int, ...] = ()


LABELS = (
    Label("air", None, "air", sources=(0,)),
    Label("cerebral_wm", "WM", "white", (2, 41), "#f5f5f5"),
    Label("cerebral_cortex", "GM", "cortex", (3, 42), "#cd3e4e"),
    Label("lateral_ventricle", "CSF", "fluid", (4, 43), "#781286", (72,)),
    Label("inferior_horn", "CSF", "fluid", (5, 44), "#c43afa"),
    Label("cerebellar_wm", "WM", "white", (7, 46), "#dcf8a4"),
    Label("cerebellar_cortex", "GM", "cerebellum", (8, 47), "#e69422"),
    Label("thalamus", "GM", "thalamus", (10, 49), "#00760e"),
    Label("caudate", "GM", "caudate", (11, 50), "#7abadc"),
    Label("putamen", "GM", "putamen", (12, 51), "#ec0db0", (30, 62)),
    Label("pallidum", "GM", "pallidum", (13, 52), "#0c30ff"),
    Label("third_ventricle", "CSF", "fluid", (14,), "#ccb68e"),
    Label("fourth_ventricle", "CSF", "fluid", (15,), "#2acca4"),
    Label("brainstem", "WM", "stem", (16,), "#779fb0"),
    Label("hippocampus", "GM", "limbic", (17, 53), "#dcd814"),
    Label("amygdala", "GM", "limbic", (18, 54), "#67ffff"),
    Label("outer_csf", "CSF", "fluid", (24,), "#3c3c3c"),
    Label("accumbens", "GM", "caudate", (26, 58), "#ffa500"),
    Label("ventral_diencephalon", "WM", "stem", (28, 60), "#a52a2a"),
    Label("choroid_plexus", "CSF", "plexus", (31, 63), "#00c8c8", (136, 137, 163, 164)),
    Label("wmh", "WM", "lesion", (77,), "#c846ff", (25, 57)),
    Label("sinus", None, "blood", sources=(514,)),
    Label("vessel", None, "blood", sources=(502,)),
    Label("optic_nerve", None, "soft", sources=(85, 530)),
    Label("spinal_cord", None, "white", sources=(512,)),
    Label("spinal_csf", None, "fluid"),
    Label("bone", None, "bone", sources=(515,)),
    Label("marrow", None, "marrow", sources=(516,)),
    Label("eye", None, "eye", sources=(506,)),
    Label("soft_tissue", None, "soft", sources=(507, 508, 509)),
    Label("skin", None, "skin", sources=(511,)),
)
INDEX = {label.name: index for index, label in enumerate(LABELS)}
BRAIN = tuple(label.name for label in LABELS if label.tissue)
INTRACRANIAL = (*BRAIN, "sinus")
NUCLEI = ("thalamus", "caudate", "putamen", "pallidum", "accumbens")
VENTRICLES = ("lateral_ventricle", "inferior_horn")
MIXED = "ventral_diencephalon"  # holds both GM and WM, so its voxels keep their own tissue
# The labels whose levels are those of GM, WM and CSF.
PLAIN = [INDEX[name] for name in ("cerebral_cortex", "cerebral_wm", "outer_csf")]
CORTICES = ("cerebral_cortex", "cerebellar_cortex")
# In pictures, the two labels that surround all others stay clear, so that the scan shows there.
COLOURED = tuple(x for x in LABELS if x.codes and x.name not in ("cerebral_wm", "outer_csf"))
# What is measured, and the labels that it is made of. Lesions are measured by their probability.
STRUCTURES = {"ventricles": VENTRICLES} | {
    name: (name,) for name in BRAIN if name not in (*VENTRICLES, "outer_csf", "wmh")
}
_SIDES = ((), ("",), ("left_", "right_"))
LOOKS = tuple(dict.fromkeys(label.look for label in LABELS))
LOOK_OF = np.array([LOOKS.index(label.look) for label in LABELS], np.uint8)
# Each label's place in `TISSUES`, or one more for a label outside the brain.
TISSUE_OF = np.array([(*TISSUES, None).index(label.tissue) for label in LABELS], np.uint8)


def among(*names: str) -> Array:
    """For each label, whether it has one of these names or tissues."""
    return np.array([label.name in names or label.tissue in names for label in LABELS])


def codes_of(*names: str) -> list[int]:
    """The codes of these labels in an `aseg`, each one's left before its right."""
    return [code for name in names for code in LABELS[INDEX[name]].codes]


def having(codes: Array, *names: str) -> Array:
    """Which voxels of an `aseg` have one of these labels."""
    found = np.zeros_like(codes, bool)
    for code in codes_of(*names):  # comparing bytes is several times as fast as looking them up
        found |= codes == code
    return found


def named_codes() -> list[tuple[int, str, str]]:
    """Each code that is written, with its name and colour."""
    return sorted(
        (code, side + label.name, label.colour)
        for label in LABELS
        for code, side in zip(label.codes, _SIDES[len(label.codes)], strict=True)
    )
