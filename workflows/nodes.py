"""The few kinds of node, and the edges, that the workflows are made of."""

from typing import Any

from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Node, Workflow

from ..interfaces.stages.collect import Collect
from ..stages.settings import Settings

Edge = tuple[Any, Any, list[tuple[str, str]]]


def ports(name: str, *fields: str) -> Any:
    """An inputnode or outputnode."""
    return Node(IdentityInterface(fields=list(fields), mandatory_inputs=False), name=name)


def worker(interface: Any, name: str, settings: Settings, mem_gb: float) -> Any:
    """A node that computes, and so tells the scheduler what it takes."""
    interface.inputs.num_threads = settings.omp_nthreads
    return Node(interface, name=name, n_procs=settings.omp_nthreads, mem_gb=mem_gb)


def gather(name: str, count: int) -> Any:
    """Join `in1`, `in2` and so on into one flat list, `out`."""
    return Node(Merge(count), name=name, run_without_submitting=True)


def collector(name: str) -> Any:
    """Join the stages' files, metrics and flags into one method's result."""
    return Node(Collect(), name=name, run_without_submitting=True)


def edge(source: Any, target: Any, *same: str, **renamed: str) -> Edge:
    """Connect the ports that are named alike, and others as `target_port="source_port"`.

    The ports of a workflow are those of its inputnode and outputnode.
    """
    out = "outputnode." if isinstance(source, Workflow) else ""
    into = "inputnode." if isinstance(target, Workflow) else ""
    names = {name: name for name in same} | renamed
    return source, target, [(out + given, into + taken) for taken, given in names.items()]


def graph(name: str, edges: list[Edge]) -> Any:
    workflow = Workflow(name)
    for one in edges:
        workflow.connect([one])
    return workflow
