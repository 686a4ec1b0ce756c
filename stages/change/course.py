"""All stages of one person's change in turn: the template, each session's sizes, and the steps."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...algorithms.core.grid import Grid
from ...algorithms.core.precision import INTENSITY_BITS, round_mantissas
from ...algorithms.core.volume import Array
from ...algorithms.registration.inverse import inverted
from ...algorithms.registration.nonrigid import Warp
from ..images.image import Image
from ..images.transforms import write_transforms
from ..quality.flags import flag, merged
from .checks import SAME_HEAD, check_contrast, check_protocol, trusted_drift
from .lesions import ChangedLesions, LesionFinder
from .sizes import THICKNESSES, VOLUMES, Gauge, Sizes
from .template import LEAST_LANDMARKS, Frame, Template
from .visit import Sketch, Visit
from .waiting import Waiting

MEASURES = (*VOLUMES, *THICKNESSES)


@dataclass(frozen=True)
class Step:
    """From one session to the next. A step that could not be measured has only its flags.

    ratios: the later size over the earlier, or None if either session lacks that measure.
    drift: the ratio of volumes that the skull showed to be the scanner's, and that was taken off.
    growth: each voxel's change of volume in %, in the template's world.
    """

    earlier: Visit
    later: Visit
    flags: list[str]
    ratios: dict[str, float | None] = field(default_factory=dict)
    drift: float | None = None
    growth: Waiting[Image] | None = None
    lesions: ChangedLesions | None = None

    @property
    def years(self) -> float | None:
        start, end = self.earlier.years, self.later.years
        return None if start is None or end is None else end - start


@dataclass(frozen=True)
class Placement:
    """A point p of the template lies at pose(p + displacement(p)) in a session."""

    pose: Array
    displacement: Waiting[Array]
    grid: Grid

    def write(self, to_template: Path, from_template: Path) -> None:
        displacement = self.displacement()
        warp = Warp(self.pose, inverted(displacement, self.grid), self.grid)
        write_transforms(warp, to_template, from_template, displacement)


@dataclass(frozen=True)
class Course:
    """template: the sessions' mean, unless no two of them could be compared.
    placements: of the sessions that were compared, by their labels.
    """

    steps: list[Step]
    template: Image | None = None
    placements: dict[str, Placement] = field(default_factory=dict)


def follow(visits: Sequence[Visit]) -> Course:
    """The visits are in the order of time. One that cannot be compared is stepped over."""
    frame, left_out = _frame(visits)
    refused = []
    for index, visit in enumerate(visits):
        if visit.label in left_out and (index or visits[1].label not in left_out):
            pair = visits[max(index - 1, 0) :][:2]
            doubts = [left_out[each.label] for each in pair if each.label in left_out]
            refused.append(Step(pair[0], pair[1], doubts))
    if frame is None:
        return Course(refused)

    skulls, template = frame.skull_sizes(), Template.of(frame)
    gauge = Gauge(template)
    sizes = [gauge.measure(index) for index in range(len(skulls))]
    del gauge
    finder, steps = LesionFinder(template), []
    for a, b in pairwise(range(len(sizes))):
        step = _step(frame, (a, b), sizes, skulls)
        steps.append(replace(step, lesions=finder.between(a, b)))
    order = [visit.label for visit in visits]
    mean = np.nan_to_num(template.image)
    round_mantissas(mean, INTENSITY_BITS)
    return Course(
        sorted(steps + refused, key=lambda step: order.index(step.later.label)),
        Image.on_grid(mean, template.grid),
        {
            sketch.visit.label: Placement(pose, found.displacement, frame.grid)
            for sketch, pose, found in zip(frame.sketches, frame.poses, sizes, strict=True)
        },
    )


def _frame(visits: Sequence[Visit]) -> tuple[Frame | None, dict[str, str]]:
    """That of the head which most sessions show, and a flag for each of the other sessions."""
    sketches, left_out = [], {}
    for sketch in map(Sketch.of, visits):
        if len(sketch.landmarks) < LEAST_LANDMARKS:
            left_out[sketch.visit.label] = flag("partial_coverage", sketch.visit.label)
        else:
            sketches.append(sketch)
    if len(sketches) < 2:
        return None, left_out
    frame = Frame.of(sketches)
    count, heads = connected_components(frame.likeness() > SAME_HEAD)
    if count == 1:
        return frame, left_out
    sessions = np.bincount(heads)
    most = sessions == sessions.max()
    ours = most[heads] & (most.sum() == 1)
    kept = [sketch for sketch, same in zip(sketches, ours, strict=True) if same]
    others = (s.visit.label for s, same in zip(sketches, ours, strict=True) if not same)
    left_out |= {label: flag("other_head", label) for label in others}
    return Frame.of(kept) if kept else None, left_out


def _step(
    frame: Frame, pair: tuple[int, int], sizes: list[Sizes], skulls: list[float | None]
) -> Step:
    earlier, later = (frame.sketches[index].visit for index in pair)
    (before, after), (first, second) = (sizes[i] for i in pair), (skulls[i] for i in pair)
    drift = trusted_drift(second / first) if first and second else None

    def ratio(key: str) -> float | None:
        sides = earlier.metrics[key], later.metrics[key], before.measures[key], after.measures[key]
        if not all(side and side > 0 for side in sides):
            return None
        scale = (drift or 1) ** (1 / 3 if key in THICKNESSES else 1)
        return after.measures[key] / before.measures[key] / scale

    percent = 100 * (after.growth() / np.maximum(before.growth(), 1e-3) / (drift or 1) - 1)
    flags = merged(
        check_protocol(earlier, later),
        check_contrast(before.contrast, after.contrast),
        [] if drift else [flag("drift_unknown")],
        earlier.metrics.get("flags", []),
        later.metrics.get("flags", []),
    )
    return Step(
        earlier,
        later,
        flags,
        {key: ratio(key) for key in MEASURES if key in earlier.metrics and key in later.metrics},
        drift,
        later.put_aside(Image.on_grid(np.rint(percent * 64) / 64 * frame.brain, frame.grid)),
    )
