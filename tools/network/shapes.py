"""Make a new head from a label map: turn it, warp it, age it and give it lesions.

A piece of the network's grid is cut at 1 mm, so that each of its voxels holds eight samples.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from unshade.algorithms.core.grid import Grid, resample, resize, smooth
from unshade.algorithms.core.volume import Array

from .anatomies import MEASURES, PART, SHARE, STEP, ZERO, Anatomy

_NOISE_SIDE = 176


@dataclass
class Piece:
    """parts: rows of `PART`. lesion: its severity, from 0 to 1. x, y, z: the template's mm."""

    parts: Array
    lesion: Array
    x: Array
    y: Array
    z: Array
    ventricle_mm: Array
    cortex_mm: Array
    nuclei_mm: Array
    hull_mm: Array
    skull_mm: Array
    solid: Array
    white: Array

    def among(self, *names: str) -> Array:
        return np.logical_or.reduce([self.parts == PART[name] for name in names])

    def become(self, name: str, where: Array) -> None:
        np.putmask(self.parts, where, PART[name])

    def mm_from(self, centre: Array) -> Array:
        a, b, c = centre.astype(np.float32)
        return np.sqrt((self.x - a) ** 2 + (self.y - b) ** 2 + (self.z - c) ** 2)

    def any_point(self, random: Generator, *names: str) -> Array | None:
        if not len(found := np.flatnonzero(self.among(*names))):
            return None
        i, j, k = np.unravel_index(random.choice(found), self.parts.shape)
        return np.array([self.x[i, 0, 0], self.y[0, j, 0], self.z[0, 0, k]])


@cache
def _noise(sigma: float) -> Array:
    white = np.random.default_rng(round(10 * sigma)).standard_normal((_NOISE_SIDE,) * 3, np.float32)
    blurred = smooth(np.pad(white, 24, "wrap"), (1, 1, 1), sigma)[24:-24, 24:-24, 24:-24]
    return np.ascontiguousarray(blurred / blurred.std())


def noise(random: Generator, shape: tuple[int, ...], sigma: float) -> Array:
    """Smooth noise of unit variance, cut from a block that is made once. `sigma` is in voxels."""
    starts = random.integers(0, _NOISE_SIDE - np.array(shape) + 1)
    return _noise(sigma)[tuple(slice(s, s + n) for s, n in zip(starts, shape, strict=True))]


def shaped(
    anatomy: Anatomy, grid: Grid, random: Generator, *, ill: float, overshot: float
) -> Piece:
    """`ill` is the share of heads with WM lesions, and `overshot` of poses that take in scalp."""
    piece = _cut(anatomy, grid, _pose(random, overshot), random)
    _vary_borders(piece, random)
    _vary_sulci(piece, random)
    _vary_skull(piece, random)
    _vary_ventricles(piece, random)
    _add_lesions(piece, random, ill)
    if random.random() < 0.04:
        _add_infarct(piece, random)
    return piece


def _pose(random: Generator, overshot: float) -> Array:
    doubt = 2.5 if random.random() < 0.15 else 1.0
    turn = Rotation.from_rotvec(random.normal(0, doubt * np.radians([3.5, 2, 2]))).as_matrix()
    pose = np.eye(4)
    pose[:3, :3] = turn * np.exp(random.normal(0, 0.025 * doubt) + random.normal(0, 0.025, 3))
    pose[:3, 3] = random.normal(0, doubt * np.array([1, 2, 2]))
    if random.random() < overshot:  # the base stays, and the top is drawn to the scalp's fat
        stretch = random.uniform(0.05, 0.22)
        pose[2, 2:] += stretch, stretch * random.uniform(10, 60)
        pose[:2] *= random.uniform(1, 1.07, (2, 1))
    pose[0] *= random.choice([-1, 1])
    return pose


def _cut(anatomy: Anatomy, grid: Grid, pose: Array, random: Generator) -> Piece:
    fine = grid.subdivided(2)
    nodes = grid.coarser(4.0).moved(anatomy.affine @ pose)
    shift = np.stack(
        [
            1.1 * noise(random, nodes.shape, 6) + 0.35 * noise(random, nodes.shape, 1.5)
            for _ in "xyz"
        ]
    )
    widening = random.choice([0, random.uniform(-2, 4), random.uniform(4, 10)], p=[0.4, 0.45, 0.15])
    for _ in range(4 if widening else 0):
        shift += np.float32(widening / 4) * resample(anatomy.swelling, anatomy.coarse, nodes, shift)
    to_index = np.linalg.inv(anatomy.grid.affine).astype(np.float32)
    shift = resize(np.tensordot(to_index[:3, :3], shift, 1), fine.shape)
    indices = fine.moved(to_index @ anatomy.affine @ pose).points(shift)
    flat = np.zeros(fine.shape, np.int32)
    for index, length in zip(indices, anatomy.grid.shape, strict=True):
        flat = flat * length + np.clip(index + 0.5, 0, length - 1).astype(np.int32)
    stored = anatomy.voxels.view(np.uint64).take(flat)[..., None].view(np.uint8)
    parts, *measures = np.ascontiguousarray(np.moveaxis(stored, -1, 0))
    found = {
        name: (values - np.float32(ZERO)) * np.float32(STEP if "mm" in name else STEP / SHARE)
        for name, values in zip(MEASURES, measures, strict=True)
    }
    axes = (fine.affine[a, 3] + np.arange(n) for a, n in enumerate(fine.shape))
    places = np.ix_(*(axis.astype(np.float32) for axis in axes))
    return Piece(parts, np.zeros(fine.shape, np.float32), *places, **found)


def _vary_borders(piece: Piece, random: Generator) -> None:
    """Move WM's borders by up to 1.5 mm, so that only the image can tell where they lie.

    FreeSurfer's striatum and hippocampus take in a rim of WM, so theirs only shrink.
    """
    white = piece.among("cerebral_wm", "wmh")
    share = smooth(white, (1, 1, 1), 1.1) + 0.05 * noise(random, white.shape, 3)
    for names in (("putamen",), ("caudate", "accumbens"), ("hippocampus", "amygdala")):
        piece.become("cerebral_wm", piece.among(*names) & (share > random.uniform(0.14, 0.45)))
    border = random.uniform(0.22, 0.64)
    piece.become("cerebral_wm", piece.among("cerebral_cortex") & (share > border))
    outer = (piece.cortex_mm < 1.5) & (piece.nuclei_mm > 2) & (piece.ventricle_mm > 4)
    piece.become("cerebral_cortex", white & outer & (share < border))
    if random.random() < 0.4 and (hippocampus := piece.among("hippocampus")).any():
        fluid = smooth(piece.among("inferior_horn", "outer_csf"), (1, 1, 1), 1.5)
        piece.become("inferior_horn", hippocampus & (fluid > random.uniform(0.08, 0.35)))


def _vary_sulci(piece: Piece, random: Generator) -> None:
    """From the tight sulci of a child to the thin gyri of the old."""
    surface = random.uniform(*((0.2, 0.45) if random.random() < 0.15 else (0.45, 0.68)))
    surface += 0.05 * noise(random, piece.parts.shape, 6)
    cerebrum = piece.among("cerebral_cortex")
    beside = smooth(cerebrum, (1, 1, 1), 0.9) > 0.75 * piece.solid
    piece.become("cerebral_cortex", piece.among("outer_csf") & beside & (piece.solid > surface))
    piece.become("outer_csf", cerebrum & (piece.solid < surface))
    # The maps' cerebellum is one block, but an old one has CSF between its folia.
    if random.random() < 0.5:
        folia = np.sin(piece.z * random.uniform(0.7, 1.4) + 3 * noise(random, piece.parts.shape, 6))
        shallow = piece.white < 0.08
        open_ = folia > random.uniform(0.6, 1.1)
        piece.become("outer_csf", piece.among("cerebellar_cortex") & shallow & open_)


def _vary_skull(piece: Piece, random: Generator) -> None:
    shape = piece.parts.shape
    if random.random() < 0.25:  # a skull that lies close on the brain
        piece.skull_mm = np.maximum(piece.skull_mm, piece.hull_mm - random.uniform(1, 4))
        piece.become("bone", (piece.skull_mm > 0) & piece.among("outer_csf", "sinus", "dura"))
    wavy, shrunk = noise(random, shape, 6), random.random() < 0.35
    if shrunk:  # a brain that has drawn back from it
        top = np.clip((piece.z - 0.35 * piece.y + 25) / 45, random.uniform(0.2, 1), 1)
        gap = random.uniform(1, 7) * top * np.clip((piece.z + 78) / 12, 0, 1)
        piece.skull_mm = piece.skull_mm - gap.astype(np.float32)
        around = piece.among("bone", "marrow", "soft_tissue", "skin", "air", "eye")
        piece.become("bone", around & (piece.skull_mm < 2))
        piece.become("outer_csf", around & (piece.skull_mm < 0))
    depth = piece.skull_mm
    inner = random.uniform(1, 3) + 0.4 * wavy
    middle = inner + random.uniform(0, 6) * (1 + 0.35 * noise(random, shape, 6))
    outer = np.maximum(middle, inner) + random.uniform(1, 2.5)
    scalp = outer + random.uniform(3, 10) + wavy
    if shrunk or random.random() < 0.5:  # the maps' vaults are thin and alike, so lay new ones
        vault = (depth > 0) & (piece.z + 0.35 * -piece.y > -15 + 6 * wavy)
        for name, reach in (("air", 99), ("skin", scalp + 1.5), ("soft_tissue", scalp)):
            piece.become(name, vault & (depth < reach) & ((piece.z > 5) | piece.among("air")))
        piece.become("bone", vault & (depth < outer))
    marrow = (depth > inner) & (depth < middle) & (noise(random, shape, 3) > random.uniform(-3, 0))
    piece.become("marrow", marrow & piece.among("bone"))
    fat = noise(random, shape, 3) + 0.5 * np.clip(depth - outer - 2, -3, 2) + piece.z / 60
    piece.become("fat", piece.among("soft_tissue") & (fat > random.uniform(-1.2, 0.8)))
    lining = depth > -random.uniform(0.2, 1.4) - 0.3 * wavy
    piece.become("dura", lining & piece.among("outer_csf"))


def _vary_ventricles(piece: Piece, random: Generator) -> None:
    if random.random() < 0.08:  # they also widen at the cost of what lies around them
        wider = random.uniform(1, 11)
        lost = (piece.ventricle_mm < wider) & (piece.hull_mm < -12)
        piece.become("lateral_ventricle", lost)
        piece.ventricle_mm = np.maximum(piece.ventricle_mm - wider, 0)
    if random.random() < 0.6:  # the plexus swells in the atria
        glomus = np.sqrt((np.abs(piece.x) - 27) ** 2 + (piece.y + 40) ** 2 + (piece.z - 9) ** 2)
        lumps = glomus + 2.5 * noise(random, piece.parts.shape, 1.5) < random.uniform(3, 10)
        piece.become("choroid_plexus", lumps & piece.among("lateral_ventricle"))


def _add_lesions(piece: Piece, random: Generator, ill: float) -> None:
    """Caps, rims and confluent lesions grow from the ventricles. Small ones lie anywhere in WM."""
    shape, own = piece.parts.shape, piece.among("wmh")
    piece.become("cerebral_wm", own)
    if random.random() > ill:
        return
    reach = random.choice([random.uniform(-2, 4), random.uniform(3, 14)])
    patches = 0.8 * noise(random, shape, 6) + 0.6 * noise(random, shape, 3)
    patches += 0.25 * noise(random, shape, 1.5)
    horns = np.minimum(np.abs(piece.y + 15) / 40, 1.1) + np.clip(piece.z - 20, -10, 8) / 30
    excess = reach * (0.25 + 0.75 * horns) + (1.5 + 0.3 * abs(reach)) * patches - piece.ventricle_mm
    # The corpus callosum, the capsules and the fibres under the cortex are mostly spared.
    excess -= np.maximum(12 - np.abs(piece.x), 0) * random.uniform(0.3, 1.5)
    excess -= np.maximum(5 - piece.nuclei_mm, 0) * (piece.z < 18) * random.uniform(0.5, 3)
    excess = np.minimum(excess, 1.5 * (piece.cortex_mm - random.uniform(1, 3)))
    severity = 0.5 + excess / random.uniform(1, 5)
    if random.random() < 0.7:
        spots = noise(random, shape, random.choice([1.5, 2, 3])) - random.uniform(2.1, 3.1)
        severity = np.maximum(severity, (0.5 + 2 * spots) * (piece.cortex_mm > 1.2))
    if random.random() < 0.3:  # plaques of multiple sclerosis, which may touch the cortex
        plaques = noise(random, shape, 3) - piece.ventricle_mm / 25 - random.uniform(0.8, 2)
        severity = np.maximum(severity, (0.5 + 3 * plaques) * (piece.nuclei_mm > 1.2))
    if random.random() < 0.5:
        severity = np.maximum(severity, 1.3 * smooth(own, (1, 1, 1), 0.9))
    piece.lesion = np.clip(severity, 0, 1).astype(np.float32) * piece.among("cerebral_wm")


def _add_infarct(piece: Piece, random: Generator) -> None:
    """A cavity, with a rim of gliosis."""
    if (centre := piece.any_point(random, "cerebral_cortex", "putamen")) is None:
        return
    radius = random.uniform(6, 32)
    beyond = piece.mm_from(centre) - radius * (1 + 0.2 * noise(random, piece.parts.shape, 6))
    tissue = (piece.solid > 0.3) & ~piece.among("lateral_ventricle", "brainstem", "dura")
    piece.become("cavity", tissue & (beyond < 0) & (piece.skull_mm < 0))
    rim = np.clip(1.5 - beyond / random.uniform(1, 5), 0, 1).astype(np.float32)
    piece.lesion = np.maximum(piece.lesion, rim) * piece.among("cerebral_wm")
