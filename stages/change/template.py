"""A person's own template, which favours no session, and the anatomy in it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...algorithms.anatomy.labels import CORTICES, LABELS, VENTRICLES, codes_of
from ...algorithms.change.appearance import likeness, mean_image, without_shading
from ...algorithms.change.boundaries import Tissues
from ...algorithms.change.deformation import Matcher
from ...algorithms.change.poses import by_landmarks, refined
from ...algorithms.core.grid import Grid, coarse_voxels, resize
from ...algorithms.core.morphology import distance, erode
from ...algorithms.core.volume import Array, UnusableImageError
from .visit import COARSE_MM, MARGIN_MM, Sketch
from .waiting import Waiting

_FINEST_MM = 1.0
LEAST_LANDMARKS = 6
_POSE_LEVELS = ((4.0, 3.0, 5), (2.0, 0.8, 2))  # the voxels and the blur in mm, and the rounds
_SKULL_MM, _SKULL_ROUNDS = (3.0, 11.0), 4  # from the brain's mask; the skin lies further out
_LEAST_SKULL = 0.5  # of that shell, above the brain's middle
_WARP_MM, _WARP_STEPS = (8.0, 5.0, 4.0), 5
_CODES = 256


@dataclass(frozen=True)
class Frame:
    """Where the template lies.

    poses: for each session, the affine map from the template's world to its own, by the brain.
    brain: the mask of the sessions' mean, on the coarse `grid`.
    """

    sketches: list[Sketch]
    poses: list[Array]
    grid: Grid
    brain: Array

    @classmethod
    def of(cls, sketches: list[Sketch]) -> "Frame":
        shared = sorted(set.intersection(*(set(sketch.landmarks) for sketch in sketches)))
        if len(shared) < LEAST_LANDMARKS:
            raise UnusableImageError(
                "its sessions share too little of the brain to be compared; give whole scans"
            )
        poses = by_landmarks([np.array([s.landmarks[code] for code in shared]) for s in sketches])
        grid = _around(sketches, poses)
        brain = _brain(sketches, poses, grid)
        for step_mm, blur_mm, rounds in _POSE_LEVELS:
            level, pictures = grid.coarser(step_mm), [s.softened(blur_mm) for s in sketches]
            poses = refined(pictures, poses, resize(brain, level.shape) > 0.5, level, rounds)
        return cls(sketches, poses, grid, _brain(sketches, poses, grid))

    def aligned(self) -> Iterator[Array]:
        pairs = zip(self.sketches, self.poses, strict=True)
        return (sketch.small().on(self.grid, pose) for sketch, pose in pairs)

    def likeness(self) -> Array:
        inner = erode(self.brain, self.grid.spacing, 2 * COARSE_MM)
        return likeness(self.aligned(), inner, self.grid.spacing)

    def skull_sizes(self) -> list[float | None]:
        """Each session's volume of one and the same skull, relative to the template's.

        It does not change in an adult, so it shows the scanner's drift (Smith et al. 2002).
        """
        blur_mm = max(_usual_mm(self.sketches) - _FINEST_MM, 0)  # which spreads the brain's edge
        away = distance(self.brain, self.grid.spacing, _SKULL_MM[1] + blur_mm) - blur_mm
        # The face and the neck move by themselves.
        height = np.flatnonzero(self.brain.any((0, 1)))
        level = np.arange(self.grid.shape[2]) - height[0]
        shell = (away > _SKULL_MM[0]) & (away <= _SKULL_MM[1]) & (level > 0.3 * len(height))
        seen = (np.mean(~np.isnan(image[shell])) for image in self.aligned())
        whole = [index for index, share in enumerate(seen) if share > _LEAST_SKULL]
        sizes: list[float | None] = [None] * len(self.sketches)
        if len(whole) > 1:
            pictures = [self.sketches[index].softened(0.8) for index in whole]
            poses = [self.poses[index] for index in whole]
            poses = refined(pictures, poses, shell, self.grid, _SKULL_ROUNDS)
            for index, pose in zip(whole, poses, strict=True):
                sizes[index] = float(np.linalg.det(pose))
        return sizes


@dataclass(frozen=True)
class Template:
    """image: the sessions' mean on the fine `grid`, NaN where fewer than two show anything.

    displacements: each session's smooth deformation, on the frame's grid.
    shares: (codes, voxels of the frame's grid) ml of each structure, as the sessions' mean.
    """

    frame: Frame
    grid: Grid
    image: Array
    displacements: list[Waiting[Array]]
    tissues: Tissues
    shares: sparse.csr_array

    @classmethod
    def of(cls, frame: Frame) -> "Template":
        field, count = frame.grid, len(frame.sketches)
        grid, displacements = _finer(frame), _deformed(frame)
        cells = coarse_voxels(np.arange(np.prod(grid.shape)), grid.shape, field.shape)
        votes = np.zeros((len(Tissues._fields), *grid.shape), np.uint16)
        shares = sparse.csr_array((_CODES, int(np.prod(field.shape))), dtype=np.float32)

        def moved(sketch: Sketch, pose: Array, displacement: Waiting[Array]) -> Array:
            nonlocal shares
            shift = resize(displacement(), grid.shape)
            image = sketch.picture().on(grid, pose, shift)
            codes = _nearest(sketch.codes(), sketch.grid.moved(np.linalg.inv(pose)), grid, shift)
            for tally, kind in zip(votes, KINDS, strict=True):
                tally += kind[codes]
            at = np.flatnonzero(codes)
            ml = np.full(len(at), grid.voxel_ml / count, np.float32)
            shares += sparse.coo_array((ml, (codes.ravel()[at], cells[at])), shares.shape).tocsr()
            return image

        image = mean_image(map(moved, frame.sketches, frame.poses, displacements))
        # A tie goes to the tissue that is named first, whichever session voted for it.
        brain = 2 * votes[:3].sum(0, dtype=np.uint16) >= count
        cortex = brain & (votes[0] >= np.maximum(votes[1], votes[2]))
        nuclei = brain & ~cortex & (votes[1] >= votes[2])
        tissues = Tissues(cortex, nuclei, brain & ~cortex & ~nuclei, ~brain & (votes[3] > 0))
        return cls(frame, grid, image, displacements, tissues, shares)


def _table(codes: list[int]) -> Array:
    return np.isin(np.arange(_CODES), codes)


_CORTEX = (*CORTICES, "hippocampus", "amygdala")
KINDS = Tissues(
    _table(codes_of(*_CORTEX)),
    _table(codes_of(*(x.name for x in LABELS if x.tissue == "GM" and x.name not in _CORTEX))),
    _table(codes_of(*(x.name for x in LABELS if x.tissue == "WM"))),
    _table(codes_of(*VENTRICLES, "third_ventricle", "fourth_ventricle")),
)


def _nearest(codes: Array, source: Grid, target: Grid, displacement: Array) -> Array:
    """As `resample`, but each voxel takes the code of its nearest, or 0 beyond the source."""
    to_index = np.linalg.inv(source.affine).astype(np.float32)
    points = target.points(displacement.copy()).reshape(3, -1)
    indices = (to_index[:3, :3] @ points + (to_index[:3, 3:] + np.float32(1.5))).astype(np.int32)
    padded = np.pad(codes, 1)
    at = np.ravel_multi_index(tuple(indices), padded.shape, mode="clip")
    return np.ascontiguousarray(padded).ravel()[at].reshape(target.shape)


def _around(sketches: list[Sketch], poses: list[Array]) -> Grid:
    ends = []
    for sketch, pose in zip(sketches, poses, strict=True):
        brain = sketch.brain()
        points = brain.grid.moved(np.linalg.inv(pose)).world(np.argwhere(brain.values > 0.5))
        ends += [points.min(0), points.max(0)]
    return Grid.between(np.min(ends, 0) - MARGIN_MM, np.max(ends, 0) + MARGIN_MM, COARSE_MM)


def _brain(sketches: list[Sketch], poses: list[Array], grid: Grid) -> Array:
    masks = (sketch.brain().on(grid, pose) for sketch, pose in zip(sketches, poses, strict=True))
    return mean_image(masks) > 0.4


def _usual_mm(sketches: list[Sketch]) -> float:
    return round(float(np.median([10 * s.grid.voxel_ml ** (1 / 3) for s in sketches])), 1)


def _finer(frame: Frame) -> Grid:
    """The frame's field of view, at the sessions' usual resolution."""
    old = np.array(frame.grid.shape)
    new = np.round(old * COARSE_MM / np.clip(_usual_mm(frame.sketches), _FINEST_MM, COARSE_MM))
    step = np.diag([*(old / new), 1.0])
    step[:3, 3] = (old / new - 1) / 2
    return Grid(tuple(map(int, new)), frame.grid.affine @ step)


def _deformed(frame: Frame) -> list[Waiting[Array]]:
    """Move every session towards the mean of all, which sharpens as they meet."""
    grid, visits = frame.grid, [sketch.visit for sketch in frame.sketches]
    scope = distance(frame.brain, grid.spacing, COARSE_MM) <= COARSE_MM
    shifts = [Waiting(np.zeros((3, *grid.shape), np.float32))] * len(visits)

    def moved() -> Iterator[Array]:
        moves = zip(frame.sketches, frame.poses, shifts, strict=True)
        return (sketch.small().on(grid, pose, shift()) for sketch, pose, shift in moves)

    for sigma_mm in _WARP_MM:
        template = mean_image(moved())
        matcher, further = Matcher(template, scope, grid, grid), []
        for visit, image, shift in zip(visits, moved(), shifts, strict=True):
            even = without_shading(image, template, frame.brain, grid)
            further.append(visit.put_aside(shift() + matcher.step(even, sigma_mm, _WARP_STEPS)))
        mean = sum(shift() for shift in further) / len(further)
        shifts = [v.put_aside(shift() - mean) for v, shift in zip(visits, further, strict=True)]
    return shifts
