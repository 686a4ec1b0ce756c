"""Give a shaped head the brightness of one contrast, drawn from wide ranges around real ones.

The brighter of GM and WM is 1. A pair of numbers is the range of a uniform draw.
"""

import numpy as np
from numpy.random import Generator

from unshade.algorithms.core.volume import Array

from .anatomies import PART
from .shapes import Piece, noise

Range = tuple[float, float]
# Each table has a range for T1w, T2w, FLAIR and PDw, in the order of the network's `CONTRASTS`.
_WM_OVER_GM = ((1.15, 2.0), (0.58, 0.87), (0.68, 1.12), (0.72, 0.94))
_FLUID = ((0.05, 0.48), (1.35, 2.7), (0.04, 0.45), (0.75, 1.3))
_LESION = ((0.42, 0.84), (1.05, 1.8), (1.25, 2.1), (1.02, 1.3))
# How far a structure is from the cortex towards WM.
_WHITENESS = {
    "thalamus": (0.25, 0.65),
    "caudate": (0.0, 0.38),
    "putamen": (0.22, 0.6),
    "pallidum": (0.62, 1.0),
    "accumbens": (-0.05, 0.25),
    "hippocampus": (-0.08, 0.18),
    "amygdala": (-0.08, 0.18),
    "cerebellar_cortex": (-0.1, 0.3),
    "cerebellar_wm": (0.75, 1.05),
    "brainstem": (0.65, 1.02),
    "ventral_diencephalon": (0.65, 0.98),
    "spinal_cord": (0.4, 1.0),
    "optic_nerve": (0.2, 1.0),
}
_IRON = {"pallidum": 1.0, "putamen": 0.5, "caudate": 0.15, "dentate": 0.6}
_OTHERS = {
    "choroid_plexus": ((0.3, 0.7), (0.9, 1.6), (0.5, 1.3), (0.8, 1.1)),
    "dura": ((0.15, 0.7), (0.2, 1.2), (0.2, 1.1), (0.4, 1.0)),
    "sinus": ((0.15, 0.8), (0.05, 1.2), (0.05, 0.8), (0.1, 1.1)),
    "vessel": ((0.1, 1.5), (0.0, 0.5), (0.0, 0.5), (0.0, 0.8)),
    "bone": ((0.01, 0.2), (0.01, 0.2), (0.01, 0.18), (0.01, 0.2)),
    "marrow": ((0.15, 1.2), (0.15, 1.2), (0.1, 1.2), (0.2, 1.1)),
    "soft_tissue": ((0.3, 0.8), (0.2, 0.7), (0.25, 0.9), (0.5, 0.95)),
    "fat": ((0.9, 2.4), (0.8, 2.4), (0.9, 2.6), (0.9, 1.6)),
    "skin": ((0.25, 1.0), (0.2, 1.0), (0.2, 1.2), (0.4, 1.1)),
}
_FLUIDS = ("lateral_ventricle", "inferior_horn", "third_ventricle", "fourth_ventricle")
_FLUIDS += ("outer_csf", "spinal_csf", "eye", "cavity")
T1W, T2W, FLAIR, PDW = range(4)


def painted(piece: Piece, contrast: int, random: Generator) -> Array:
    shape, parts = piece.parts.shape, piece.parts
    levels = _levels(contrast, random)
    grey, white, fluid = (levels[PART[n]] for n in ("cerebral_cortex", "cerebral_wm", "outer_csf"))
    image = levels.take(parts)

    # The nuclei fade into the WM around them, and myelin varies over the cortex and in WM.
    fading = _table(random, thalamus=(0.4, 1.7), pallidum=(0, 1), putamen=(0, 0.6))
    image += np.minimum(fading.take(parts) * piece.white, 1) * (white - image)
    varying = _table(random, cerebral_cortex=(0, 0.16), cerebral_wm=(0, 0.09), thalamus=(0, 0.12))
    image += varying.take(parts) * (white - grey) * noise(random, shape, 6)
    blades = _table(random, cerebral_wm=(0, 0.5), cerebellar_wm=(0, 0.5)).take(parts)
    image += blades * np.maximum(0.8 - piece.white, 0) * (piece.cortex_mm < 3) * (grey - white)
    image += _claustrum(piece) * np.float32(random.uniform(0.2, 0.9) * (grey - white))
    rough = np.full(len(PART), random.uniform(0, 0.035), np.float32)
    rough[[PART[name] for name in _OTHERS]] = random.uniform(0.05, 0.3, len(_OTHERS))
    rough[[PART["outer_csf"], PART["cavity"]]] = random.uniform(0, 0.2)
    rough[[PART["brainstem"], PART["ventral_diencephalon"]]] = random.uniform(0.01, 0.06)
    image *= 1 + rough.take(parts) * noise(random, shape, random.choice([1.5, 2, 3]))

    lesion = random.uniform(*_LESION[contrast])
    lesion = min(lesion, (grey + 1.5 * white) / 2.5) if contrast == T1W else lesion
    depth = piece.lesion * (1 + random.uniform(0, 0.25) * noise(random, shape, 3))
    image += depth * (np.float32(lesion) - image)
    if contrast == T1W and random.random() < 0.4:  # the cores of old lesions are nearly fluid
        core = piece.lesion**3 * np.clip(0.7 + 0.5 * noise(random, shape, 3), 0, 1)
        image += core * (np.float32(fluid + random.uniform(0.2, 0.7) * (grey - fluid)) - image)
    if contrast == FLAIR:  # a healthy ventricle has a thin bright lining
        lining = (piece.ventricle_mm < 1.3) & (piece.ventricle_mm > 0) & (piece.solid > 0.5)
        image *= 1 + np.float32(random.uniform(0, 0.35)) * lining
    if random.random() < 0.4:  # perivascular spaces and lacunes
        holes = noise(random, shape, 1) + 0.7 * (piece.nuclei_mm < 1) > random.uniform(3, 4)
        np.putmask(image, holes & piece.among("cerebral_wm", "putamen", "thalamus"), fluid)
    if random.random() < 0.5:  # vessels in the sulci and cisterns
        tubes = np.abs(noise(random, shape, 3)) + np.abs(noise(random, shape, 3)) < 0.25
        np.putmask(image, tubes & piece.among("outer_csf"), levels[PART["vessel"]])
    return np.maximum(image, 0)


def _claustrum(piece: Piece) -> Array:
    """A sheet of GM between the putamen and the insula, which the maps call WM."""
    beside = (np.abs(piece.x) > 24) & (np.abs(piece.y) < 22) & (np.abs(piece.z) < 14)
    between = (piece.nuclei_mm > 1.2) & (piece.nuclei_mm < 3.1) & (piece.cortex_mm < 5)
    return beside & between & (piece.cortex_mm > 1.2) & piece.among("cerebral_wm")


def _table(random: Generator, **ranges: Range) -> Array:
    table = np.zeros(len(PART), np.float32)
    table[[PART[name] for name in ranges]] = [random.uniform(*r) for r in ranges.values()]
    return table


def _levels(contrast: int, random: Generator) -> Array:
    """The brightness of each part."""
    ratio = np.exp(random.uniform(*np.log(_WM_OVER_GM[contrast])))
    grey, white = np.array([1, ratio]) / max(1, ratio)
    fluid = random.uniform(*_FLUID[contrast])
    fluid = min(fluid, 0.62 * grey) if contrast == T1W else fluid
    levels = {name: random.uniform(*ranges[contrast]) for name, ranges in _OTHERS.items()}
    levels |= {name: fluid * random.uniform(0.9, 1.1) for name in _FLUIDS}
    levels["inferior_horn"] += random.uniform(0, 0.3) * (grey - fluid)
    levels["cavity"] += random.uniform(0, 0.5) * (grey - fluid)
    shared = random.random()  # sequences brighten all the nuclei together
    for name, (low, high) in _WHITENESS.items():
        levels[name] = grey + (low + (high - low) * (shared + random.random()) / 2) * (white - grey)
    levels["dentate"] = levels["cerebellar_wm"] + max(random.uniform(-1, 1), 0) * (grey - white)
    if contrast != T1W:
        iron = random.uniform(0, 0.2 if contrast == PDW else 0.4)
        levels |= {name: levels[name] * (1 - iron * share) for name, share in _IRON.items()}
        limbic = random.uniform(1, 1.18)
        levels |= {name: levels[name] * limbic for name in ("hippocampus", "amygdala")}
    elif random.random() < 0.06:  # gadolinium
        levels |= {
            n: random.uniform(0.8, 1.8) for n in ("dura", "sinus", "vessel", "choroid_plexus")
        }
    if random.random() < 0.25:  # suppressed fat
        levels |= {name: random.uniform(0.1, 0.6) for name in ("fat", "marrow")}
    levels |= {"cerebral_cortex": grey, "cerebral_wm": white}
    return np.array([levels.get(name, 0) for name in PART], np.float32)
