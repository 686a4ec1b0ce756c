"""The report stage."""

from typing import Any

from ..interfaces.report.scan import ScanReport
from ..stages.atlases.atlas_choice import AtlasChoice
from ..stages.settings import DEFAULTS, Settings
from .nodes import edge, graph, ports, worker

DRAWN = ("in_files", "alignments", "brain_mask", "skull_strip", "priors", "registration")
_OUTPUTS = ("report", "section")


def init_report_wf(
    *, settings: Settings = DEFAULTS, mem_gb: float = 1.0, name: str = "report_wf"
) -> Any:
    """Draw one scan's report.

    Inputs
        in_files: the uncorrected channels.
        alignments: each channel's 4×4 matrix from the first one's world to its own (optional).
        brain_mask, skull_strip: the mask, and how it was really made.
        priors, registration: the atlas in the scan's world, and its transforms (optional).
        results: a `MethodResult` with labels and metrics for each method.

    Outputs
        report: a page for this scan alone.
        section: the JSON file from which a subject's page is put together.
    """
    inputs = ports("inputnode", *DRAWN, "results")
    outputs = ports("outputnode", *_OUTPUTS)
    report = ScanReport(
        channels=list(settings.channels),
        output_spaces=[*settings.output_spaces],
        modulate=settings.modulate,
        fill_cortex=settings.fill_cortex,
        atlases=[AtlasChoice.parse(atlas).title for atlas in settings.atlases],
    )
    draw = worker(report, "draw", settings, mem_gb)
    return graph(name, [edge(inputs, draw, *DRAWN, "results"), edge(draw, outputs, *_OUTPUTS)])
