"""Measure each session from the person's template."""

from dataclasses import dataclass

import numpy as np

from ...algorithms.anatomy.labels import codes_of
from ...algorithms.change.appearance import slopes
from ...algorithms.change.boundaries import Boundaries, Levels
from ...algorithms.change.deformation import Matcher, stretch_along
from ...algorithms.core.grid import resize, smooth
from ...algorithms.core.volume import Array
from ...algorithms.measures.volumes import SIDES, structure_codes
from ...algorithms.registration.flow import jacobian
from .template import KINDS, Template
from .waiting import Waiting

_ROUNDS_MM, _STEPS = (3.0, 2.0), 8
_BORDER_MM = 1.5  # a border's shift is shared among the structures within about this distance
_CORTEX = codes_of("cerebral_cortex")
THICKNESSES = {"thickness_mm": _CORTEX} | {
    f"{side}_thickness_mm": [code] for side, code in zip(SIDES, _CORTEX, strict=True)
}
VOLUMES = {"parenchyma_ml": np.flatnonzero(KINDS.brain).tolist()} | {
    f"{name}_ml": codes for name, codes in structure_codes().items()
}


@dataclass(frozen=True)
class Sizes:
    """One session against the template.

    measures: under the metrics' keys. Only their ratios between sessions have a meaning.
    displacement, growth: the whole deformation, and each voxel's volume, on the frame's grid.
    """

    measures: dict[str, float]
    displacement: Waiting[Array]
    growth: Waiting[Array]
    contrast: float


class Gauge:
    """Sums the deformation's Jacobian over each structure, and adds the shift of its borders."""

    def __init__(self, template: Template) -> None:
        self._template, field = template, template.frame.grid
        self._boundaries = Boundaries(template.image, template.tissues, template.grid, field)
        self._matcher = Matcher(template.image, self._boundaries.scope, template.grid, field)
        brain, cortex, white = (
            smooth((template.shares.T @ kind).reshape(field.shape), field.spacing, _BORDER_MM)
            for kind in (KINDS.brain, KINDS.cortex, KINDS.white)
        )
        self._nearby = brain, cortex, white
        across = slopes(brain + white, field.spacing)
        self._across = across / (np.linalg.norm(across, axis=0) + np.float32(1e-12))

    def measure(self, index: int) -> Sizes:
        template, frame = self._template, self._template.frame
        grid, field, pose = template.grid, frame.grid, frame.poses[index]
        picture, displacement = frame.sketches[index].picture(), template.displacements[index]()

        def moved() -> Array:
            return picture.on(grid, pose, resize(displacement, grid.shape))

        image = moved()
        contrast = Levels.of(image, template.tissues).contrast
        for sigma_mm in _ROUNDS_MM:
            step = self._matcher.step(self._boundaries.matched(image), sigma_mm, _STEPS)
            displacement = displacement + step
            image = moved()

        scale, local = float(np.linalg.det(pose)), jacobian(displacement, field)
        matched, deformed = self._boundaries.matched(image), template.shares @ local.ravel()
        surface, ribbon = self._boundaries.shifts(matched, local)
        brain, cortex, white = self._nearby
        ml = deformed + KINDS.brain * self._shared(surface, brain)
        ml += KINDS.white * self._shared(ribbon, white) - KINDS.cortex * self._shared(
            ribbon, cortex
        )
        sheet = deformed + self._shared(self._boundaries.thickening(matched, local), cortex)
        area = template.shares @ (local / stretch_along(displacement, self._across, field)).ravel()

        measures = {key: scale * float(ml[codes].sum()) for key, codes in VOLUMES.items()}
        for key, codes in THICKNESSES.items():
            measures[key] = scale ** (1 / 3) * float(
                sheet[codes].sum() / (area[codes].sum() + 1e-9)
            )
        aside = frame.sketches[index].visit.put_aside
        return Sizes(measures, aside(displacement), aside(scale * local), contrast)

    def _shared(self, gain: Array, nearby: Array) -> Array:
        """Each code's ml of a border's gain, if it is of the kind that `nearby` counts."""
        field = self._template.frame.grid
        share = smooth(gain / np.maximum(nearby, field.voxel_ml / 50), field.spacing, _BORDER_MM)
        return self._template.shares @ share.ravel()
