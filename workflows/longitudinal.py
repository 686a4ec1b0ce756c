"""The workflow that measures one person's change, from the results of each session."""

from typing import Any

from ..interfaces.report.change.section import ChangeReport
from ..interfaces.stages.change import MeasureChange
from ..stages.settings import DEFAULTS, Settings
from .nodes import edge, graph, ports, worker


def init_longitudinal_wf(
    *, settings: Settings = DEFAULTS, mem_gb: float = 1.0, name: str = "longitudinal_wf"
) -> Any:
    """Fit a person's sessions to a template of their own, and measure what changed.

    Inputs
        sessions: in the order of time, a dictionary for each with its `label`, its `preproc`
            channels, and its `brain_mask`, `aseg` and `metrics`. `years` is optional.

    Outputs
        changes: the table. result: a `ChangeResult`, with every file.
        section: the JSON file from which this part of a subject's page is drawn.
    """
    inputs = ports("inputnode", "sessions")
    outputs = ports("outputnode", "changes", "result", "section")
    measure = worker(MeasureChange(contrasts=list(settings.channels)), "change", settings, mem_gb)
    draw = worker(ChangeReport(), "draw", settings, mem_gb)
    edges = [
        edge(inputs, measure, "sessions"),
        edge(inputs, draw, "sessions"),
        edge(measure, draw, "result"),
        edge(measure, outputs, "changes", "result"),
        edge(draw, outputs, "section"),
    ]
    return graph(name, edges)
