"""One scan's Nipype graph: the pipeline and its writers."""

import shutil
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

from nipype import Workflow

from ...interfaces.outputs.names import PersonDestination
from ...stages.files.atomic import write_atomically
from ...stages.files.entities import stem
from ...stages.settings import Settings
from ...workflows.nodes import Edge, edge, gather, worker
from ...workflows.outputs import init_change_outputs_wf, init_outputs_wf
from ...workflows.pipeline import init_unshade_wf
from ..inputs.people import Person
from ..inputs.runs import without_run
from ..inputs.scans import Scan
from ..state.provenance import provenance_of

_WRITTEN = (
    "brain_mask",
    "skull_strip",
    "results",
    "registration",
    "alignments",
    "spaces",
    "regions",
    "section",
    "report",
)
_EXECUTION = {
    "crashfile_format": "txt",
    "create_report": False,
    "hash_method": "timestamp",
    # Nipype would take files that are named only inside dictionaries for unneeded ones.
    "remove_unnecessary_outputs": False,
    "remove_node_directories": False,
    "stop_on_first_crash": False,
    "write_provenance": False,
    # Each attempt has a new folder, so there is nothing to look up.
    "local_hash_check": False,
}


def build_graph(scan: Scan, settings: Settings, mem_gb: float, folder: Path) -> Workflow:
    """The graph works in `folder`, and has that folder's name."""
    workflow = Workflow(name=folder.name, base_dir=str(folder.parent))
    workflow.config["execution"] = {**_EXECUTION, "crashdump_dir": str(folder / "crashes")}
    if isinstance(scan, Person):
        workflow.connect([_person_edge(scan, settings, mem_gb)])
    else:
        workflow.connect(_scan_edges(scan, settings, mem_gb))
    return workflow


def _person_edge(person: Person, settings: Settings, mem_gb: float) -> Edge:
    from ...workflows.longitudinal import init_longitudinal_wf  # which other runs need not load

    pipeline = init_longitudinal_wf(settings=settings, mem_gb=mem_gb)
    pipeline.get_node("inputnode").inputs.sessions = person.sessions
    pipeline.get_node("change").inputs.person = person.source
    assert isinstance(person.destination, PersonDestination)
    outputs = init_change_outputs_wf(
        settings=settings,
        destination=person.destination,
        scans={label: scan.destination for label, scan in person.scans.items()},
        provenance=provenance_of(person, settings),
    )
    return edge(pipeline, outputs, "result", "section")


def _scan_edges(scan: Scan, settings: Settings, mem_gb: float) -> list[Edge]:
    pipeline: Any = init_unshade_wf(settings=settings, mem_gb=mem_gb)
    given = {
        "t1w": str(scan.images[0]),
        "channels": [str(image) for image in scan.images[1:]] or None,
        "brain_mask": scan.brain_mask and str(scan.brain_mask),
        "lesion_mask": scan.lesion_mask and str(scan.lesion_mask),
        **{role: str(path) for role, path in scan.edits.items()},
        "inversion": scan.inversion and str(scan.inversion),
        **scan.metadata,
    }
    inputs = {name: value for name, value in given.items() if value is not None}
    edges = _averaging(scan, settings, mem_gb, pipeline) if scan.runs or scan.channel_runs else []
    pipeline.get_node("inputnode").inputs.trait_set(**inputs)
    if scan.destination.subject and (draw := pipeline.get_node("report_wf.draw")):
        draw.inputs.page = False  # the subject's page takes its place
    outputs = init_outputs_wf(
        settings=settings,
        destination=scan.destination,
        sources=[scan.uris[path] for path in scan.inputs.values()],
        provenance=provenance_of(scan, settings),
    )
    return [*edges, edge(pipeline, outputs, *_WRITTEN)]


def _averaging(scan: Scan, settings: Settings, mem_gb: float, pipeline: Any) -> list[Edge]:
    """Each channel's average takes its first run's place. The flags pass through all in turn."""
    from ...interfaces.stages.runs import AverageRuns

    nodes = {}
    for at, runs in ({0: scan.runs} | scan.channel_runs).items():
        if runs:
            interface = AverageRuns(
                in_files=[str(path) for path in (scan.images[at], *runs)],
                contrast=settings.channels[at],
                name=without_run(stem(scan.images[at])) if at else scan.name,
                flags=scan.metadata.get("flags", []),
            )
            nodes[at] = worker(interface, f"average{at or ''}", settings, mem_gb)
    edges = [edge(*pair, "flags") for pair in pairwise([*nodes.values(), pipeline])]
    if scan.runs:
        edges.append(edge(nodes[0], pipeline, t1w="out_file"))
    if scan.channel_runs:
        further = gather("channels", len(scan.images) - 1)
        further.inputs.trait_set(**{f"in{at}": str(p) for at, p in enumerate(scan.images) if at})
        edges += (edge(nodes[at], further, **{f"in{at}": "out_file"}) for at in scan.channel_runs)
        edges.append(edge(further, pipeline, channels="out"))
    return edges


def write_graph(settings: Settings, folder: Path) -> Path:
    """The pipeline as graph.dot, and also as graph.svg if Graphviz is installed."""
    pipeline: Any = init_unshade_wf(settings=settings, mem_gb=1.0)
    kind = "svg" if shutil.which("dot") else "dot"
    with tempfile.TemporaryDirectory(prefix="unshade_") as scratch:
        pipeline.write_graph(str(Path(scratch, "graph.dot")), graph2use="colored", format=kind)
        for path in Path(scratch).iterdir():
            write_atomically(folder / path.name, path.read_bytes())
    return folder / f"graph.{kind}"
