"""Find the lesions that changed from one session to the next."""

from dataclasses import dataclass

import numpy as np

from ...algorithms.anatomy.labels import codes_of
from ...algorithms.change.lesions import GONE, NEW, changed_lesions, realigned
from ...algorithms.core.grid import resize
from ...algorithms.core.morphology import dilate
from ...algorithms.core.parts import counted_lesions
from ...algorithms.core.volume import Array
from ...algorithms.registration.inverse import inverted
from ...algorithms.registration.nonrigid import Warp
from ..images.image import Image, uncropped
from ..settings import contrast_of
from .template import Template
from .visit import Sketch

_CLEAREST = ("FLAIR", "T2w", "PDw", "T1w", "UNIT1")
_PLEXUS, _PLEXUS_MM = codes_of("choroid_plexus", "inferior_horn", "hippocampus"), 3.0
_LOWEST_MM = 15.0


@dataclass(frozen=True)
class ChangedLesions:
    """channel: the contrast in which they were sought.
    voxels: the indices of the new and of the gone, in the later session's box.
    numbers: new_count, new_ml, gone_count and gone_ml.
    """

    channel: str
    later: Sketch
    voxels: list[tuple[Array, ...]]
    numbers: dict[str, float]

    def image(self) -> Image:
        """On the later session's grid: 1 new or grown, 2 shrunk or gone."""
        first, codes = self.later.visit.images[0], np.zeros(self.later.grid.shape, np.uint8)
        codes[self.voxels[0]], codes[self.voxels[1]] = NEW, GONE
        return first.with_values(uncropped(codes, self.later.box, first.grid.shape))


class LesionFinder:
    """Sessions are aligned by their smooth deformation alone, which cannot hide a lesion."""

    def __init__(self, template: Template) -> None:
        self._template, self._sketches = template, template.frame.sketches
        self._channel = next(c for c in _CLEAREST if c in self._sketches[0].visit.contrasts)
        self._trusted = _trusted(template)
        self._last: dict[int, Array] = {}

    def between(self, earlier: int, later: int) -> ChangedLesions:
        template, sketch = self._template, self._sketches[later]
        before = self._last[earlier] if earlier in self._last else self._aligned(earlier)
        self._last = {later: self._aligned(later)}
        images, tissues = [before, self._last[later]], template.tissues
        if self._channel != sketch.visit.contrasts[0]:
            images = realigned(images, tissues.brain, template.grid)
        bright = contrast_of(self._channel) != "T1w"
        masks = changed_lesions(
            images[0], images[1], tissues, self._trusted, template.grid, bright=bright
        )
        field, voxels, numbers = template.frame.grid, [], {}
        if any(mask.any() for mask in masks):
            shift = inverted(template.displacements[later](), field)
            warp = Warp(template.frame.poses[later], shift, field)
            masks = warp.to_scan(np.stack(masks), template.grid, sketch.grid) > 0.5
        for name, mask in zip(("new", "gone"), masks, strict=True):
            kept, numbers[f"{name}_count"] = counted_lesions(mask, sketch.grid.voxel_ml)
            numbers[f"{name}_ml"] = round(int(kept.sum()) * sketch.grid.voxel_ml, 4)
            voxels.append(np.nonzero(kept))
        return ChangedLesions(self._channel, sketch, voxels, numbers)

    def _aligned(self, index: int) -> Array:
        template, sketch = self._template, self._sketches[index]
        channel = list(sketch.visit.contrasts).index(self._channel)
        picture = sketch.channel(channel) if channel else sketch.picture()
        shift = resize(template.displacements[index](), template.grid.shape)
        return picture.on(template.grid, template.frame.poses[index], shift)


def _trusted(template: Template) -> Array:
    """All but what changes by itself: the choroid plexus, which enhances and may be labelled WM in
    the temporal horn, and the medulla, over which flowing CSF casts its ghosts.
    """
    field, brain = template.frame.grid, template.frame.brain
    plexus = template.shares[_PLEXUS].sum(0).reshape(field.shape) > field.voxel_ml / 4
    doubtful = dilate(plexus, field.spacing, _PLEXUS_MM)
    doubtful[..., : np.argmax(brain.any((0, 1))) + round(_LOWEST_MM / field.spacing[2])] = True
    return resize(doubtful, template.grid.shape) < 0.5
