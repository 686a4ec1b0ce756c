"""All stages of one scan in turn, in memory. `workflows/pipeline.py` chains the same as nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .brain import Brain
from .correction import Correction, correct
from .cortex import CorticalMeasures, measure_cortex
from .head import Head, refusing
from .images.image import Image
from .labelling import Labelling, label
from .masking import Mask, strip
from .quality.flags import merged
from .quality.metrics import Measures, measure
from .registration import Alignment, Pose, align, register
from .settings import DEFAULTS, Settings
from .volumes import Volumes, measure_volumes


@dataclass(frozen=True)
class Analysis:
    """Each stage's result. A run for the field alone has no `labelling`, `volumes` or `cortex`."""

    brain: Brain
    pose: Pose | None
    mask: Mask
    correction: Correction
    labelling: Labelling | None
    volumes: Volumes | None
    measures: Measures
    flags: list[str]
    cortex: CorticalMeasures | None = None

    @property
    def metrics(self) -> dict[str, Any]:
        """The content of the metrics file."""
        volumes = self.volumes.ml if self.volumes else {}
        thickness = self.cortex.metrics if self.cortex else {}
        return {**self.measures.metrics, **volumes, **thickness, "flags": list(self.flags)}


def analyse(
    head: Head,
    settings: Settings = DEFAULTS,
    given_mask: Image | None = None,
    *,
    flags: Sequence[str] = (),
    **acquired: Any,
) -> Analysis:
    """Run the settings' first method.

    The keywords are what the sidecars gave: `flags`, `acquisition` and `slice_axis`.
    """
    with refusing(head.image.header.path):
        pose = priors = labelling = volumes = cortex = None
        if settings.needs_atlas:
            pose = register(head, settings.template, fine=not settings.bias_only)
            priors = pose.priors
        mask = strip(head, priors, settings.skull_strip, given_mask)
        alignment = align(head, mask.image) if head.images[1:] else Alignment([], [])
        brain = Brain(head, mask.image, alignment.matrices)

        method = settings.methods[0]
        correction = correct(brain, priors, method, settings.parameters_of(method), **acquired)
        fields, model = correction.fields, [correction.model] if correction.model else []
        if not settings.bias_only:
            labelling = label(brain, priors, fields, model)
            assert priors and priors.warp and labelling.aseg and labelling.wmh and labelling.cavity
            found = labelling.aseg, labelling.wmh, labelling.cavity
            volumes = measure_volumes(brain, priors, *found)
            if settings.cortex:
                labels = labelling.probseg, labelling.aseg
                cortex = measure_cortex(correction.corrected[0], *labels, priors.warp, head.lesion)
        measures = measure(brain, priors, fields[0], labelling)

    stages = (head, pose, mask, alignment, correction, labelling, measures, volumes)
    doubts = merged(flags, *(stage.flags for stage in stages if stage))
    return Analysis(brain, pose, mask, correction, labelling, volumes, measures, doubts, cortex)
