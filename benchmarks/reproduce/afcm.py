"""Li et al.: the strip phantom (their table 1), BrainWeb (table 2) and the skull strip."""

from collections.abc import Iterator
from dataclasses import replace

import cases
import numpy as np
from common import SUITE
from phantom import file_of

from unshade.algorithms.core.grid import resize
from unshade.algorithms.core.parts import fill_holes, largest_part
from unshade.algorithms.core.volume import Fit, Volume
from unshade.algorithms.methods import afcm, fcm
from unshade.algorithms.tissues.centroids import quantise
from unshade.stages.images.image import Image

from .heads import axial, head
from .table import Row, listed, verdict

PRINTED_PENALTIES = afcm.Parameters(first_order=4e4, second_order=4e5)
# FCM, AFCM and the paper's method: by % noise, and then the means of slices 75, 95 and 115.
STRIPS = {3: (87.23, 99.94, 100), 5: (86.72, 94.55, 99.99), 7: (85.53, 80.72, 99.86)}
TABLE_2 = {"2-D, T1w": (0.685, 0.871, 0.914), "3-D, T1w and T2w": (0.738, 0.932, 0.955)}
HEIGHTS = np.array([75, 95, 115]) / 155  # about 155 of the paper's slices hold brain
# With this noise, and fields that are a sine wave of this length, the paper's two baselines score
# about what it prints.
MATCHED_NOISE, WAVE_MM = 8, 256
RANGES = (40, 60)
THREE = "FCM / AFCM / `afcm`"


def rows() -> Iterator[Row]:
    for noise, printed in STRIPS.items():
        plain, adaptive, ours = found = strips(noise)
        yield (
            f"Strips, {noise}% noise: % right for {THREE}",
            listed(printed, 2),
            listed(found, 2),
            verdict(ours >= adaptive, ours > plain, ours >= printed[2] - 1),
        )
    for channels, (title, printed) in enumerate(TABLE_2.items(), 1):
        matched = _under_waves(head(MATCHED_NOISE, *[0] * channels))
        why = "The neighbourhood term wins, but our task is the harder one, as both baselines show."
        yield _brain(f"{title}, matched to the baselines", printed, matched, afcm.Parameters(), why)
    title, printed = next(iter(TABLE_2.items()))
    yield _brain(
        f"{title}, at the stated 4% noise and BrainWeb's field",
        printed,
        head(4, RANGES[0]),
        afcm.Parameters(),
        "This task is easier than the paper's, as FCM shows. With so little noise, the "
        "neighbourhood term blurs more labels than it mends.",
    )
    yield _brain(
        f"{title}, matched, with the printed λ₂",
        printed,
        _under_waves(head(MATCHED_NOISE, 0)),
        PRINTED_PENALTIES,
        "The neighbourhood term wins, but so supple a field takes up the gyri. The other rows "
        "have the default λ₂, which is higher.",
    )
    yield _skull_strip()


def strips(noise: float) -> list[float]:
    x, y = np.indices((256, 256))
    white = x // 8 % 2
    image = (80 + 30 * white) * (1 + 0.16 * np.sin(2 * np.pi * y / 128))
    volume = Volume.of(np.random.default_rng(0).normal(image, 110 * noise / 100))
    alone = replace(PRINTED_PENALTIES, neighbourhood_weight=0)
    # A field too stiff to bend makes it FCM, here with two classes.
    variants = replace(alone, first_order=1e13), alone, PRINTED_PENALTIES
    labels = (afcm.cluster(volume, 2, each).partition.memberships.argmax(0) for each in variants)
    return [100 * float(np.mean(found == white.ravel())) for found in labels]


def _under_waves(case: cases.Case) -> cases.Case:
    """Times fields like the paper's eq. 16, from back to front."""
    y = np.arange(case.labels.shape[1], dtype="f4")[:, None]
    wave = np.sin(2 * np.pi * (y - y.mean()) / WAVE_MM)
    channels = [
        c * (1 + r / 200 * wave) for c, r in zip(case.volume.channels, RANGES, strict=False)
    ]
    return replace(case, volume=replace(case.volume, channels=np.stack(channels)))


def _brain(
    title: str, printed: tuple[float, ...], case: cases.Case, ours: afcm.Parameters, why: str
) -> Row:
    """One channel is fitted a slice at a time, and two as a volume."""
    volume, slices = case.volume, [axial(case, height) for height in HEIGHTS]

    def fit(part: Volume, parameters: afcm.Parameters | None) -> Fit:
        return afcm.fit(part, parameters) if parameters else fcm.fit(part)

    found = []
    for parameters in (None, replace(ours, neighbourhood_weight=0), ours):
        if len(volume.channels) > 1:
            fractions = fit(volume, parameters).fractions[..., slices]
        else:
            planes = (Volume.of(volume.image[..., z], volume.mask[..., z]) for z in slices)
            fractions = np.concatenate([fit(plane, parameters).fractions for plane in planes], 3)
        truth = case.labels[..., slices]
        found.append(np.mean((fractions.argmax(0) + 1 == truth)[np.isin(truth, (1, 2, 3))]))
    wins = found[2] > found[1]  # the paper's claim, without which its score is no support
    claims = wins, wins and found[2] >= printed[2] - 0.01
    title = f"{title}: share right for {THREE}"
    return title, listed(printed, 3), listed(found, 3), verdict(*claims, otherwise=why)


def _skull_strip() -> Row:
    """The best that vector quantisation can do: the true mask says which codes are brain."""
    mask = Image.open(file_of(SUITE, "masks", "multi", "desc-brain_mask.nii.gz"))
    grid = mask.grid.coarser(2)
    brain = resize(mask.data, grid.shape) > 0.5
    scans = (Image.open(file_of(SUITE, "bids", "multi", f"{c}.nii.gz")) for c in ("T1w", "T2w"))
    values = np.stack([resize(scan.data, grid.shape).ravel() for scan in scans])
    values /= np.percentile(values, 99, axis=1, keepdims=True)
    extras = []
    for count in (4, 8, 16):
        codes = quantise(values, count)
        cells = ((codes**2).sum(1) - 2 * values.T @ codes.T).argmin(1).reshape(grid.shape)
        in_brain = np.bincount(cells[brain], minlength=count) / np.bincount(cells.ravel())
        found = fill_holes(largest_part(in_brain[cells] > 0.5))
        extras.append(np.count_nonzero(found & ~brain) * grid.voxel_ml)
    return (
        "Skull and scalp left by vector quantisation of T1w and T2w, with 4 / 8 / 16 codes",
        "none (Fig. 6, a picture)",
        f"{listed(extras, 0)} ml",
        verdict(
            min(extras) < 50,
            otherwise="Scalp and orbits share codes with the brain, even when the true mask "
            "chooses the codes. The paper does not describe its steps.",
        ),
    )
