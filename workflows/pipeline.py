"""The workflow that chains the stages, for one scan."""

from dataclasses import replace
from typing import Any

from nipype.interfaces.utility import Select
from nipype.pipeline.engine import Node

from ..interfaces.stages.conform import Conform
from ..interfaces.stages.metrics import Metrics
from ..interfaces.stages.registration import AlignChannels
from ..stages.settings import DEFAULTS, Settings
from .nodes import collector, edge, gather, graph, ports, worker
from .report import DRAWN, init_report_wf
from .spaces import CARRIED, init_spaces_wf
from .stages import (
    init_anatomy_wf,
    init_bias_wf,
    init_cortex_wf,
    init_registration_wf,
    init_segmentation_wf,
    init_skull_strip_wf,
)

_INPUTS = ("t1w", "channels", "brain_mask", "lesion_mask", "acquisition", "slice_axis", "flags")
_EDITS = ("aseg", "wmh_mask")
_OUTPUTS = (
    *("preproc", "biasfield", "brain_mask", "dseg", "probseg", "metrics", "report"),
    *("results", "skull_strip", "registration", "alignments", "spaces", "regions", "section"),
)
_IMAGES = ("preproc", "biasfield", "dseg", "probseg")
_ANATOMY = ("aseg", "wmh", "icv_mask")
_CORTEX = ("aparcaseg", "thickness", "cortex_table")
_BRAIN = ("in_files", "brain_mask", "lesion_mask", "priors", "alignments")
_SCAN = ("in_file", "series", "warp", "offsets", "flags")
_FOUND = (*_BRAIN, *_SCAN, "skull_strip", "registration")


def init_unshade_wf(
    *, settings: Settings = DEFAULTS, mem_gb: float = 1.0, name: str = "unshade_wf"
) -> Any:
    """From a raw head to its corrected image, brain mask, labels, metrics and report.

    `mem_gb` is what the scheduler reserves for each node. Nothing is written outside the work
    folder. docs/python.md describes the fields of `inputnode` and `outputnode`.
    """
    inputs = ports("inputnode", *_INPUTS, *_EDITS, "inversion")
    outputs = ports("outputnode", *_OUTPUTS, *_ANATOMY, *_CORTEX)
    brain = _init_brain_wf(settings, mem_gb)
    methods = [_init_method_wf(settings, method, mem_gb) for method in settings.methods]
    results = gather("results", len(methods))
    edges = [
        edge(inputs, brain, "t1w", "channels", "brain_mask", "lesion_mask", "flags"),
        edge(inputs, brain, "inversion"),
        edge(brain, outputs, "skull_strip", "registration", "alignments"),
        edge(inputs, methods[0], *_EDITS),
        edge(brain, methods[0], "skull_strip"),
        edge(methods[0], outputs, *_IMAGES, "brain_mask"),  # which follows edited labels
    ]
    for method in methods:
        edges += [
            edge(inputs, method, "acquisition", "slice_axis"),
            edge(brain, method, *_BRAIN, *_SCAN),
        ]
    first = methods[0]
    if settings.output_spaces or settings.atlases:
        # Only the first method's results go on, so the later stages' parts join only its own.
        spaces = init_spaces_wf(settings, mem_gb)
        parts, first = gather("parts", 2), collector("late_flags")
        edges += [
            edge(brain, spaces, "lesion_mask", "registration"),
            edge(methods[0], spaces, *CARRIED, "brain_mask"),
            edge(spaces, outputs, "spaces", "regions"),
            edge(methods[0], parts, in1="result"),
            edge(spaces, parts, in2="result"),
            edge(parts, first, parts="out"),
        ]
    for number, method in enumerate([first, *methods[1:]], 1):
        edges += [edge(method, results, **{f"in{number}": "result"})]
    edges += [edge(results, outputs, results="out"), edge(first, outputs, "metrics")]
    if not settings.bias_only:
        report = init_report_wf(settings=settings, mem_gb=mem_gb)
        edges += [
            edge(methods[0], outputs, *_ANATOMY, *_CORTEX),
            edge(brain, report, *(port for port in DRAWN if port != "brain_mask")),
            edge(methods[0], report, "brain_mask"),
            edge(results, report, results="out"),
            edge(report, outputs, "report", "section"),
        ]
    return graph(name, edges)


def _init_brain_wf(settings: Settings, mem_gb: float) -> Any:
    """All that the methods share: the conformed channels, the atlas, the mask and the alignment."""
    inputs = ports(
        "inputnode", "t1w", "channels", "inversion", "brain_mask", "lesion_mask", "flags"
    )
    outputs = ports("outputnode", *_FOUND)
    interface = Conform(contrasts=list(settings.channels), series=settings.bias_only)
    conform = worker(interface, "conform", settings, mem_gb)
    if settings.memory_gb is not None:
        conform.inputs.memory_gb = settings.memory_gb
    strip = init_skull_strip_wf(settings=settings, mem_gb=mem_gb)
    flags = gather("flags", 5)
    edges = [
        edge(inputs, conform, in_file="t1w", channel_files="channels", inversion_file="inversion"),
        edge(inputs, strip, "brain_mask", "lesion_mask"),
        edge(inputs, outputs, "lesion_mask"),
        edge(inputs, flags, in1="flags"),
        edge(conform, strip, in_file="out_file"),
        edge(conform, outputs, "offsets", in_file="out_file", in_files="out_files"),
        edge(conform, outputs, series="series_file"),
        edge(conform, flags, in2="flags"),
        edge(strip, outputs, "brain_mask", "skull_strip"),
        edge(strip, flags, in4="flags"),
        edge(flags, outputs, flags="out"),
    ]
    if settings.needs_atlas:
        register = init_registration_wf(settings=settings, mem_gb=mem_gb)
        edges += [
            edge(inputs, register, "lesion_mask"),
            edge(conform, register, in_file="out_file"),
            edge(register, strip, "priors"),
            edge(register, outputs, "priors", "warp", "registration"),
            edge(register, flags, in3="flags"),
        ]
    if len(settings.channels) > 1:
        align = worker(AlignChannels(contrasts=[*settings.channels]), "align", settings, mem_gb)
        edges += [
            edge(inputs, align, lesion_file="lesion_mask"),
            edge(conform, align, in_files="out_files"),
            edge(strip, align, mask_file="brain_mask"),
            edge(align, outputs, "alignments"),
            edge(align, flags, in5="flags"),
        ]
    return graph("brain_wf", edges)


def _init_method_wf(settings: Settings, method: str, mem_gb: float) -> Any:
    """One method's correction, segmentation and metrics. The first has the anatomy and cortex."""
    inputs = ports(
        "inputnode", *_BRAIN, *_SCAN, *_EDITS, "skull_strip", "acquisition", "slice_axis"
    )
    outputs = ports("outputnode", *_IMAGES, *_ANATOMY, *_CORTEX, "brain_mask", "metrics", "result")
    bias = init_bias_wf(
        settings=replace(settings, methods=(method, *settings.methods)), mem_gb=mem_gb
    )
    flags, parts, collect = gather("flags", 3), gather("parts", 4), collector("collect")
    measure = worker(Metrics(contrast=settings.channels[0]), "metrics", settings, mem_gb)
    edges = [
        edge(inputs, bias, *_BRAIN, "acquisition", "slice_axis", "series"),
        edge(inputs, measure, "in_file", lesion_file="lesion_mask"),
        edge(inputs, measure, priors_file="priors", warp_file="warp"),
        edge(inputs, flags, in1="flags"),
        edge(inputs, collect, "offsets"),
        edge(bias, measure, field_files="biasfield"),
        edge(bias, flags, in2="flags"),
        edge(bias, collect, "fit", corrected_files="preproc", field_files="biasfield"),
        edge(measure, parts, in1="result"),
        edge(flags, collect, flags="out"),
        edge(parts, collect, parts="out"),
        edge(collect, outputs, "preproc", "biasfield", "metrics", "result"),
    ]
    if settings.bias_only:
        edges += [
            edge(inputs, measure, mask_file="brain_mask"),
            edge(inputs, outputs, "brain_mask"),
        ]
        return graph(f"{method}_wf", edges)

    segment = init_segmentation_wf(settings=settings, mem_gb=mem_gb)
    segment.get_node("segment").inputs.anatomy = first = method == settings.methods[0]
    edges += [
        edge(inputs, segment, *_BRAIN, *_EDITS, "warp", "skull_strip"),
        edge(bias, segment, "biasfield", "model"),
        edge(segment, measure, dseg_file="dseg", probseg_files="probseg", mask_file="brain_mask"),
        edge(segment, flags, in3="flags"),
        edge(segment, collect, dseg_file="dseg", probseg_files="probseg"),
        edge(segment, outputs, "dseg", "probseg", "brain_mask"),
    ]
    if first:
        anatomy = init_anatomy_wf(settings=settings, mem_gb=mem_gb)
        edges += [
            edge(inputs, anatomy, *(port for port in _BRAIN if port != "brain_mask"), "warp"),
            edge(bias, anatomy, "biasfield"),
            edge(segment, anatomy, "brain_mask", "probseg", "structures"),
            edge(segment, parts, in4="edits"),
            edge(anatomy, measure, wmh_file="wmh"),
            edge(anatomy, parts, in2="anatomy"),
            edge(anatomy, outputs, *_ANATOMY),
        ]
        if settings.cortex:
            cortex = init_cortex_wf(settings=settings, mem_gb=mem_gb)
            # The first channel's corrected image.
            image = Node(Select(index=[0]), name="first_channel", run_without_submitting=True)
            edges += [
                edge(bias, image, inlist="preproc"),
                edge(image, cortex, preproc="out"),
                edge(inputs, cortex, "warp", "lesion_mask"),
                edge(segment, cortex, "probseg", "retyped"),
                edge(anatomy, cortex, "aseg"),
                edge(cortex, parts, in3="cortex"),
                edge(cortex, outputs, *_CORTEX),
            ]
    return graph(f"{method}_wf", edges)
