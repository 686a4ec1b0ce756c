"""Simulated images that are no anatomical scans of a head, each with a known field.

The body parts are painted from bent ellipsoids. As in real tissue, brightness varies within every
organ at several scales, so that no method's model of the image is true.
"""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import nibabel as nb
import numpy as np
from phantom import BRAINWEB
from scipy import ndimage

LONG = 1e4  # mm: a radius that makes a tube of an ellipsoid
TEXTURE = {3: 0.03, 8: 0.02, 20: 0.01}  # the relative variation within organs, by its scale in mm
SCORED = 0.15  # of the bright level; a field is scored, and N4's mask lies, where there is more


class Scan(NamedTuple):
    image: np.ndarray
    spacing: tuple[float, ...]
    field: np.ndarray
    tissue: np.ndarray


class Canvas:
    """A signal that is painted on three planes for each slice, so that slices mix tissues."""

    def __init__(self, shape: tuple[int, ...], spacing: tuple[float, ...], seed: int) -> None:
        self.spacing, self.random = spacing, np.random.default_rng(seed)
        self.fine = (*spacing[:2], spacing[2] / 3)
        self.signal = np.zeros((*shape[:2], 3 * shape[2]), "f4")
        self.points = [
            axis + 2.5 * self.grain(15) for axis in positions(self.signal.shape, self.fine)
        ]

    def grain(self, *scale_mm: float) -> np.ndarray:
        return grain(self.signal.shape, np.divide(scale_mm, self.fine), self.random)

    def blob(self, centre: tuple[float, ...], radii: tuple[float, ...]) -> np.ndarray:
        axes = zip(self.points, centre, radii, strict=True)
        return sum(((points - at) / radius) ** 2 for points, at, radius in axes) < 1

    def paint(self, where: np.ndarray, level: float) -> None:
        self.signal[where] = level

    def muscles(self, where: np.ndarray, level: float, fat: float) -> None:
        """Bundles that differ by a few percent, with sheets of fat between them."""
        first, second = self.grain(14, 14, 60), self.grain(14, 14, 60)
        self.signal[where] = (level * (1 + 0.02 * np.sign(first) + 0.02 * np.sign(second)))[where]
        self.paint(where & (np.minimum(abs(first), abs(second)) < 0.05), (level + fat) / 2)

    def scanned(self) -> tuple[np.ndarray, tuple[float, ...]]:
        texture = sum(share * self.grain(mm) for mm, share in TEXTURE.items())
        signal = ndimage.gaussian_filter(self.signal * (1 + texture), (0.5, 0.5, 0))
        return signal.reshape(*signal.shape[:2], -1, 3).mean(-1), self.spacing


def positions(shape: tuple[int, ...], spacing: tuple[float, ...]) -> tuple[np.ndarray, ...]:
    """In mm from the middle."""
    axes = zip(shape, spacing, strict=True)
    return np.ix_(*((np.arange(n, dtype="f4") - (n - 1) / 2) * np.float32(mm) for n, mm in axes))


def grain(shape: tuple[int, ...], sigmas: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Gaussian-blurred noise with a variance of 1."""
    noise = random.standard_normal((2 * np.divide(shape, sigmas)).astype(int) + 13, "f4")
    for length, sigma, count in zip(shape, sigmas, noise.shape, strict=True):
        apart = np.arange(count)[:, None] / 2 - 3 - np.arange(length) / sigma
        weights = np.exp(-(apart**2) / 2)
        noise = np.tensordot(
            noise, (weights / np.linalg.norm(weights, axis=0)).astype("f4"), (0, 0)
        )
    return noise


def knee(seed: int) -> tuple[np.ndarray, tuple[float, ...]]:
    """Sagittal and PD-weighted; the leg runs along the second axis."""
    c = Canvas((176, 192, 34), (0.8, 0.8, 3.6), seed)
    c.paint(c.blob((0, 0, 0), (60, LONG, 55)), 1.0)
    c.muscles(c.blob((12, 0, 0), (40, LONG, 45)) & ~c.blob((0, 0, 0), (45, 22, 60)), 0.45, 1.0)
    c.paint(c.blob((-12, 0, 0), (33, 14, 36)), 0.8)  # fluid
    bones = [((-8, 24, 0), (29, 22, 36)), ((-8, -22, 0), (27, 16, 35)), ((-46, 26, 0), (8, 18, 18))]
    shafts = [((-10, side * 100, 0), (16, 80, 17)) for side in (-1, 1)]
    for level, rim, parts in ((0.55, 2.5, bones), (0.05, 0, bones + shafts)):  # cartilage, cortex
        for centre, radii in parts:
            c.paint(c.blob(centre, tuple(r + rim for r in radii)), level)
    marrow = np.any([c.blob(at, tuple(r - 2 for r in radii)) for at, radii in bones + shafts], 0)
    c.signal[marrow] = (0.85 + 0.06 * c.grain(1.5))[marrow]
    c.paint(c.blob((-48, -15, 0), (3, 26, 12)), 0.08)  # tendon
    return c.scanned()


def trunk(seed: int, levels: dict[str, float]) -> tuple[np.ndarray, tuple[float, ...]]:
    c = Canvas((192, 144, 40), (2.0, 2.0, 5.0), seed)
    c.paint(c.blob((0, 0, 0), (170, 120, LONG)), levels["fat"])
    c.muscles(c.blob((0, 0, 0), (152, 102, LONG)), levels["muscle"], levels["fat"])
    c.paint(inside := c.blob((0, 14, 0), (138, 78, LONG)), levels["fat"])
    loops = c.grain(8)
    c.paint(inside & (loops > 0.1), levels["muscle"])
    content = np.clip(levels["bowel"] * (1 + 0.6 * c.grain(10)), 0, None)
    c.signal[inside & (loops > 0.5)] = content[inside & (loops > 0.5)]
    c.paint(liver := inside & c.blob((60, 20, 35), (95, 80, 75)), levels["liver"])
    c.paint(liver & (c.grain(3) > 1.8), levels["blood"])
    c.paint(inside & c.blob((-98, -15, 40), (32, 42, 50)), levels["spleen"])
    for side in (-1, 1):
        c.paint(c.blob((side * 65, -30, -40), (28, 26, 52)), levels["kidney"])
        c.paint(c.blob((side * 58, -27, -40), (13, 11, 28)), levels["bowel"])
        c.paint(inside & c.blob((side * 80, 5, 135), (70, 90, 55)), 0.02)  # lung
    c.paint(spine := c.blob((0, -45, 0), (22, 19, LONG)), levels["marrow"])
    c.paint(spine & (c.points[2] % 35 < 8), levels["kidney"])  # discs
    c.paint(c.blob((-12, -12, 0), (11, 11, LONG)), levels["blood"])
    return c.scanned()


def abdomen_t1(seed: int) -> tuple[np.ndarray, tuple[float, ...]]:
    organs = {"liver": 0.55, "spleen": 0.42, "kidney": 0.36, "marrow": 0.6}
    return trunk(seed, organs | {"fat": 1.0, "muscle": 0.38, "bowel": 0.3, "blood": 0.2})


def abdomen_t2(seed: int) -> tuple[np.ndarray, tuple[float, ...]]:
    """With the fat suppressed."""
    organs = {"liver": 0.3, "spleen": 0.7, "kidney": 0.8, "marrow": 0.25}
    return trunk(seed, organs | {"fat": 0.15, "muscle": 0.22, "bowel": 0.8, "blood": 0.05})


def thighs(seed: int) -> tuple[np.ndarray, tuple[float, ...]]:
    """A T1w slab of eight slices, in which the legs do not touch."""
    c = Canvas((320, 176, 8), (1.2, 1.2, 5.0), seed)
    for x in (-95, 95):
        c.paint(c.blob((x, 0, 0), (84, 88, LONG)), 1.0)
        c.muscles(c.blob((1.05 * x, 5, 0), (68, 72, LONG)), 0.33, 1.0)
        c.paint(c.blob((1.15 * x, 15, 0), (15, 16, LONG)), 0.03)
        c.paint(c.blob((1.15 * x, 15, 0), (8, 9, LONG)), 0.95)
    return c.scanned()


def breast(seed: int) -> tuple[np.ndarray, tuple[float, ...]]:
    """T1w, with glands that are finely mixed with fat, more densely towards the middle."""
    c = Canvas((128, 128, 56), (1.2, 1.2, 2.5), seed)
    c.paint(c.blob((0, -40, 0), (64, 105, 60)) | (c.points[1] < -35), 1.0)
    x, y, z = c.points
    density = 1.2 - 2.2 * ((x / 50) ** 2 + ((y - 15) / 48) ** 2 + (z / 46) ** 2)
    c.paint((c.grain(1.5) + c.grain(5) < 1.4 * density) & (c.signal > 0), 0.4)
    c.muscles(y < -48, 0.35, 1.0)
    c.paint(y < -66, 0.03)
    return c.scanned()


def echo_planar(model: str, levels: list[float], voxels: int) -> np.ndarray:
    """A BrainWeb head without its fat, in blocks of some of its 0.5 mm voxels."""
    labels = np.asarray(nb.load(BRAINWEB / "models" / f"subject{model}.nii.gz").dataobj)
    counts = np.floor_divide(labels.shape, voxels)
    signal = np.array(levels, "f4")[labels[tuple(slice(0, n * voxels, 2) for n in counts)]]
    blocks = signal.reshape(*(size for n in counts for size in (n, voxels // 2))).mean((1, 3, 5))
    return ndimage.gaussian_filter(blocks, 0.4)


def bold(seed: int) -> tuple[np.ndarray, tuple[float, ...]]:
    """T2*-weighted at 3 mm, with a ghost, and with signal lost above the sinuses and the ears."""
    signal = echo_planar("06", [0, 1.25, 1, 0.8, 0.05, 0.15, 0.25, 0, 0.4, 0.08, 0.3, 0.05], 6)
    x, y, z = positions(signal.shape, spacing := (3.0, 3.0, 3.0))
    for a, b, c in ((0, 55, -30), (-55, 0, -45), (55, 0, -45)):
        signal *= 1 - np.exp(-((((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2) / 16**2) ** 2))
    signal *= 1 + 0.02 * grain(signal.shape, np.full(3, 3.0), np.random.default_rng(seed))
    return signal + 0.03 * np.roll(signal, signal.shape[1] // 2, 1), spacing


def b0(seed: int) -> tuple[np.ndarray, tuple[float, ...]]:
    """A diffusion series' unweighted image at 2 mm."""
    signal = echo_planar("20", [0, 1, 0.45, 0.31, 0.02, 0.04, 0.08, 0, 0.05, 0.03, 0.15, 0.02], 4)
    signal *= 1 + 0.02 * grain(signal.shape, np.full(3, 4.0), np.random.default_rng(seed))
    return signal, (2.0, 2.0, 2.0)


def volume_coil(points: tuple[np.ndarray, ...], body: np.ndarray, seed: int) -> np.ndarray:
    """A bright centre, as at 3 T, and a broad random shape: 40% over the body."""
    size = max(np.ptp(np.broadcast_to(axis, body.shape)[body]) for axis in points)
    steps = np.array([np.diff(axis.ravel())[0] for axis in points])
    shape = np.exp(-sum(axis**2 for axis in points) / (0.4 * size) ** 2)
    shape = shape + 0.3 * grain(body.shape, 0.25 * size / steps, np.random.default_rng(seed))
    return np.exp(np.log(1.2 / 0.8) * shape / np.ptp(shape[body]))


def surface_coils(points: tuple[np.ndarray, ...], body: np.ndarray, seed: int) -> np.ndarray:
    """Four coils around the body, summed in squares. Each fades as a loop does along its axis."""
    random = np.random.default_rng(seed)
    reach = [np.abs(np.broadcast_to(axis, body.shape)[body]).max() for axis in points]
    radius, squares = 0.6 * max(reach[:2]), 0
    for angle in random.uniform(0, np.pi) + np.arange(4) * np.pi / 2:
        around = [
            (r + radius / 3) * f(angle) for r, f in zip(reach, (np.cos, np.sin), strict=False)
        ]
        centre = (*around, random.uniform(-0.4, 0.4) * reach[2])
        apart = sum((axis - at) ** 2 for axis, at in zip(points, centre, strict=True))
        squares = squares + (random.uniform(0.5, 1) * (1 + apart / radius**2) ** -1.5) ** 2
    return np.sqrt(squares)


# Each with its Rician noise, as a share of the bright level. The method's constants were chosen on
# `variant` 1 of the first four.
PARTS: dict[str, tuple[Callable, float]] = {
    "knee": (knee, 0.04),
    "thighs": (thighs, 0.02),
    "abdomen, T2w": (abdomen_t2, 0.04),
    "BOLD": (bold, 0.02),
    "abdomen, T1w": (abdomen_t1, 0.03),
    "breast": (breast, 0.04),
    "b0": (b0, 0.04),
}
COILS = {"volume": volume_coil, "surface": surface_coils}


def simulate(part: str, coil: str, variant: int = 0) -> Scan:
    (paint, noise), seed = PARTS[part], zlib.crc32(f"{part} {coil}".encode()) + variant
    signal, spacing = paint(seed)
    bright = np.percentile(signal[signal > signal.mean()], 85)
    tissue = signal > SCORED * bright
    field = COILS[coil](positions(signal.shape, spacing), tissue, seed)
    field /= np.exp(np.log(field[tissue]).mean())
    real, imaginary = np.random.default_rng(seed).normal(0, noise * bright, (2, *signal.shape))
    image = 1000 * np.hypot(signal * field + real, imaginary)
    return Scan(image.astype("f4"), spacing, field.astype("f4"), tissue)
