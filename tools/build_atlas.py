"""Build the whole-head atlas from label maps: `make atlas`, which takes about five minutes.

Each map is painted as a T1w and registered to the bundled template. The maps are then registered
to their own mean by their labels, the mean is registered to the template once more, and the warped
labels are averaged with their mirror images.
"""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from unshade.algorithms.anatomy.atlas import KEPT, HeadAtlas, Priors
from unshade.algorithms.anatomy.brightness import levels_of, usual_t1w
from unshade.algorithms.anatomy.labels import INDEX, LABELS, among
from unshade.algorithms.core.grid import Grid, resample, resize, smooth
from unshade.algorithms.core.morphology import erode
from unshade.algorithms.core.threads import threads
from unshade.algorithms.core.volume import TISSUES, Array
from unshade.algorithms.registration.alignment import register_atlas
from unshade.algorithms.registration.fine_warp import follow_gyri, match
from unshade.algorithms.registration.flow import Schedule, follow, pull
from unshade.algorithms.registration.template import Atlas
from unshade.stages.atlases.head_atlas import write_head_atlas
from unshade.stages.atlases.templates import load_atlas, locate
from unshade.stages.images.image import Image

from .label_maps import SEPTUM_MM, label_maps, read

LOW, HIGH = np.array([-96, -126, -86]), np.array([96, 102, 106])
WORKING, FINAL = Grid.between(LOW, HIGH, 2.0), Grid.between(LOW, HIGH, 1.0)
# Labels are compared as points on a sphere, which is cheaper than one image for each.
DIMENSIONS = 6
# Each round's voxel size and schedule: first the skull and the ventricles, then the detail.
ROUNDS = (
    (4.0, Schedule(16, 2.0, 6.0, 2.0)),
    (2.0, Schedule(10, 1.2, 3.0, 1.1)),
    (2.0, Schedule(8, 0.8, 3.0, 1.0)),
)
NUCLEI_BOX = np.array([(-50, -64, -60), (50, 44, 44)])
NUCLEI_SCHEDULE = Schedule(12, 0.8, 3.0, 1.0)
BLUR_MM = 0.6  # forty half heads are too few to give smooth shares


@dataclass
class Head:
    """A label map. A point p of the template lies at affine(p + displacement(p)) in it."""

    labels: Array
    grid: Grid
    affine: Array
    displacement: Array

    def aligned(self, values: Array, target: Grid) -> Array:
        """One row of values for each label, after the affine map alone. NaN beyond the map."""
        coarse = self.grid.coarser(min(target.spacing))
        small = np.stack([resize(column[self.labels], coarse.shape) for column in values.T])
        return resample(small, coarse, target.moved(self.affine), outside=np.nan)


def embedded() -> Array:
    """(labels, DIMENSIONS) points that have been pushed apart on the unit sphere."""
    points = np.random.default_rng(0).normal(size=(len(LABELS), DIMENSIONS))
    for _ in range(300):
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        apart = points[:, None] - points
        points += 0.05 * (apart / (np.sum(apart**2, -1, keepdims=True) + 1e-3) ** 2).sum(1)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    # These differ between people by chance, and no warp should try to match them.
    alike = {"wmh": "cerebral_wm", "marrow": "bone", "choroid_plexus": "lateral_ventricle"}
    for name, other in (alike | {"vessel": "soft_tissue", "spinal_csf": "outer_csf"}).items():
        points[INDEX[name]] = points[INDEX[other]]
    return points.astype(np.float32)


def placed(path: Path, template: Atlas) -> Head:
    labels, grid = read(path)
    small = grid.coarser(2.0)
    scan = resize(usual_t1w()[labels], small.shape)
    warp = register_atlas(scan, small, template)
    inverse = follow_gyri(scan, small, template, warp).inverse_displacement()
    return Head(labels, grid, warp.affine, resample(inverse, template.grid, WORKING, outside=None))


def mean_of(images: list[Array]) -> Array:
    """With their mirror images, and without what lies beyond a map."""
    total, count = sum(map(np.nan_to_num, images)), sum(np.isfinite(i) * 1.0 for i in images)
    total, count = (np.asarray(a) + np.flip(a, -3) for a in (total, count))
    return (total / np.maximum(count, 1e-6)).astype(np.float32)


def match_labels(image: Array, mean: Array, start: Array, grid: Grid, schedule: Schedule) -> Array:
    """Lower the squared difference between a head's embedded labels and the mean's."""

    def force(displacement: Array) -> Array:
        moved = resample(image, grid, grid, displacement, outside=None)
        return np.nan_to_num(sum(map(pull, mean - moved, moved)))

    return follow(force, start, grid, schedule)


def align_groupwise(heads: list[Head]) -> None:
    images = [head.aligned(embedded(), WORKING) for head in heads]
    for voxel_mm, schedule in ROUNDS:
        grid = WORKING.coarser(voxel_mm)
        pairs = list(zip(heads, images, strict=True))
        mean = mean_of(
            [resample(i, WORKING, WORKING, h.displacement, outside=None) for h, i in pairs]
        )
        for head, image in pairs:
            if grid.shape == WORKING.shape:
                head.displacement = match_labels(image, mean, head.displacement, grid, schedule)
                continue
            moved = resample(image, WORKING, WORKING, head.displacement, outside=None)
            moved = resize(np.where(np.isnan(moved), mean, moved), grid.shape)
            start = np.zeros((3, *grid.shape), np.float32)
            extra = match_labels(moved, resize(mean, grid.shape), start, grid, schedule)
            compose(head, resize(extra, WORKING.shape))


def compose(head: Head, first: Array) -> None:
    head.displacement = first + resample(head.displacement, WORKING, WORKING, first, outside=None)


def anchor(heads: list[Head], template: Atlas) -> None:
    """Undo the drift of the mean from the template."""
    images = [head.aligned(usual_t1w()[:, None], WORKING)[0] for head in heads]
    mean = mean_of(
        [resample(i, WORKING, WORKING, h.displacement) for h, i in zip(heads, images, strict=True)]
    )
    image, scope = resample(np.stack([template.image, template.scope]), template.grid, WORKING)
    drift = match(image, scope, mean, WORKING, np.zeros((3, *WORKING.shape), "f4"), WORKING)
    for head in heads:
        compose(head, drift)


def anchor_nuclei(heads: list[Head], atlas: HeadAtlas) -> None:
    """Match the atlas to the template at 1 mm, in the template's own levels of brightness."""
    field = Grid.between(*NUCLEI_BOX, 2.0)
    grid = Grid.between(NUCLEI_BOX[0] - 0.5, NUCLEI_BOX[1] + 0.5, 1.0)
    image = Image.open(locate(None).t1w).on(grid)
    image /= np.percentile(image, 90)
    priors = atlas.at(grid.points())
    tissues = priors.expected(*(among(name) for name in TISSUES))
    inside = image > 0
    levels = levels_of(priors[inside], image[inside], tissues[:, inside])
    picture, thalamus, white = priors.expected(
        levels, among("thalamus"), among("cerebral_wm", "ventral_diencephalon")
    )
    # A real thalamus brightens towards WM, and a hard edge would be drawn to its dark core.
    fading = np.clip(2.5 * smooth(white, grid.spacing, 3), 0, 1) - 0.2
    picture += thalamus * fading * (levels[INDEX["cerebral_wm"]] - levels[INDEX["thalamus"]])
    weights = erode(inside, grid.spacing, 2) * np.pad(np.ones(np.subtract(grid.shape, 16), "f4"), 8)
    start = np.zeros((3, *field.shape), np.float32)
    drift = match(image, weights, picture, grid, start, field, NUCLEI_SCHEDULE)
    for head in heads:
        compose(head, resample(drift, field, WORKING))


def averaged(heads: list[Head]) -> HeadAtlas:
    half = FINAL.shape[0] // 2
    counts = np.zeros((len(LABELS) + 1, FINAL.shape[0] - half, *FINAL.shape[1:]), np.uint8)
    voxels = tuple(np.indices(counts.shape[1:], np.uint8))
    midline = np.abs(FINAL.points()[0]) <= SEPTUM_MM
    for head in heads:
        points = FINAL.points() + resample(head.displacement, WORKING, FINAL)
        matrix = (np.linalg.inv(head.grid.affine) @ head.affine).astype(np.float32)
        indices = np.tensordot(matrix[:3, :3], points, 1) + matrix[:3, 3, None, None, None]
        labels = ndimage.map_coordinates(head.labels, indices, order=0, cval=len(LABELS))
        labels[midline & (labels == INDEX["choroid_plexus"])] = INDEX["cerebral_wm"]
        sides = (labels[half:], labels[half::-1])
        sizes = [np.count_nonzero(side == INDEX["hippocampus"]) for side in sides]
        for side, size in zip(sides, sizes, strict=True):
            if size > max(sizes) / 2:  # otherwise its labelling failed
                counts[(side, *voxels)] += 1
    grid = FINAL.crop((slice(half, None), slice(None), slice(None)))
    shares = smooth(counts[:-1], grid.spacing, BLUR_MM)
    labels = np.argsort(-shares, axis=0, kind="stable")[:KEPT]
    shares = np.take_along_axis(shares, labels, 0) + np.eye(KEPT)[0, :, None, None, None] * 1e-6
    # Steps of 1/51 are finer than forty samples can tell, and they compress well.
    shares = 5 * np.diff(np.rint(51 * shares.cumsum(0) / shares.sum(0)), axis=0, prepend=0)
    labels[shares == 0] = 0
    order = np.argsort(-shares, axis=0, kind="stable")
    stored = (np.moveaxis(np.take_along_axis(a, order, 0), 0, -1) for a in (labels, shares))
    return HeadAtlas(grid, Priors(*(np.ascontiguousarray(a, np.uint8) for a in stored)))


def main() -> None:
    template = load_atlas(None, tissues=False)
    heads = [placed(path, template) for path in label_maps()]
    align_groupwise(heads)
    anchor(heads, template)
    anchor_nuclei(heads, averaged(heads))
    write_head_atlas(averaged(heads))


if __name__ == "__main__":
    with threads(os.cpu_count() or 1):
        main()
