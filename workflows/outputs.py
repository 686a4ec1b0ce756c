"""The writers, kept apart so that a workflow that embeds the pipeline can leave them out."""

from typing import Any

from nipype import IdentityInterface, Node, Workflow

from ..interfaces.outputs.names import Destination, PersonDestination
from ..interfaces.outputs.person import WriteChange
from ..interfaces.outputs.writers import FinishDerivatives, WriteDerivatives
from ..stages.settings import Settings
from .nodes import edge, graph, ports, worker

_IMAGES = ("brain_mask", "skull_strip", "results", "registration", "spaces", "regions")
_IMAGES += ("alignments",)
_REPORTS = ("section", "report")


def init_outputs_wf(
    *,
    settings: Settings,
    destination: Destination,
    sources: list[str],
    provenance: dict[str, Any],
    name: str = "outputs_wf",
) -> Workflow:
    """Write one scan's derivatives. The inputs are the outputs of `init_unshade_wf` of equal name.

    sources: the URI of each channel, then of each mask that was given.
    provenance: what the scan's record should say that the results were made from.
    """
    inputnode = Node(IdentityInterface(fields=[*_IMAGES, *_REPORTS]), name="inputnode")
    write = Node(
        WriteDerivatives(
            destination=destination,
            channels=list(settings.channels),
            sources=sources,
            provenance=provenance,
        ),
        name="write",
        n_procs=settings.omp_nthreads,
        mem_gb=0.05,
    )
    finish = Node(FinishDerivatives(destination=destination), name="finish", mem_gb=0.05)

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, write, [(field, field) for field in _IMAGES]),
            (inputnode, finish, [(field, field) for field in _REPORTS]),
            (write, finish, [("record", "record")]),
        ]
    )
    return workflow


def init_change_outputs_wf(
    *,
    settings: Settings,
    destination: PersonDestination,
    scans: dict[str, Destination],
    provenance: dict[str, Any],
    name: str = "outputs_wf",
) -> Workflow:
    """Write the `result` and the `section` of `init_longitudinal_wf`.

    scans: where each session's own files are, by its label.
    """
    inputs = ports("inputnode", "result", "section")
    interface = WriteChange(destination=destination, scans=scans, provenance=provenance)
    write = worker(interface, "write", settings, 0.05)
    finish = Node(FinishDerivatives(destination=destination), name="finish", mem_gb=0.05)
    edges = [edge(inputs, write, "result"), edge(inputs, finish, "section")]
    return graph(name, [*edges, edge(write, finish, "record")])
