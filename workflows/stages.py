"""One workflow per stage. Each works alone; its inputs after a semicolon are optional."""

from typing import Any

from ..interfaces.methods import interface_of
from ..interfaces.stages.anatomy import Anatomy
from ..interfaces.stages.cortex import Cortex
from ..interfaces.stages.registration import AtlasRegistration
from ..interfaces.stages.segmentation import Segmentation
from ..interfaces.stages.skull_strip import SkullStrip
from ..stages.settings import DEFAULTS, Settings
from .nodes import edge, graph, ports, worker

# Each input of an interface that works on the brain, and the stage's port that feeds it.
_BRAIN = {
    "in_files": "in_files",
    "mask_file": "brain_mask",
    "lesion_file": "lesion_mask",
    "priors_file": "priors",
}


def init_registration_wf(
    *, settings: Settings = DEFAULTS, mem_gb: float = 1.0, name: str = "registration_wf"
) -> Any:
    """Fit the atlas to a head.

    inputnode: in_file; lesion_mask.
    outputnode: priors, warp, registration, flags.
    """
    inputs = ports("inputnode", "in_file", "lesion_mask")
    outputs = ports("outputnode", "priors", "warp", "registration", "flags")
    interface = AtlasRegistration(contrast=settings.channels[0], fine=not settings.bias_only)
    register = worker(interface, "register", settings, mem_gb)
    if settings.template:
        register.inputs.template = settings.template
    edges = [
        edge(inputs, register, "in_file", lesion_file="lesion_mask"),
        edge(register, outputs, "registration", "flags", priors="priors_file", warp="warp_file"),
    ]
    return graph(name, edges)


def init_skull_strip_wf(
    *, settings: Settings = DEFAULTS, mem_gb: float = 1.0, name: str = "skull_strip_wf"
) -> Any:
    """Find the brain.

    inputnode: in_file, and priors for the strategies that use the atlas; brain_mask,
        lesion_mask.
    outputnode: brain_mask, skull_strip (what was done), flags.
    """
    inputs = ports("inputnode", "in_file", "priors", "brain_mask", "lesion_mask")
    outputs = ports("outputnode", "brain_mask", "skull_strip", "flags")
    interface = SkullStrip(strategy=settings.skull_strip, contrast=settings.channels[0])
    strip = worker(interface, "strip", settings, mem_gb)
    edges = [
        edge(inputs, strip, "in_file", priors_file="priors", mask_file="brain_mask"),
        edge(inputs, strip, lesion_file="lesion_mask"),
        edge(strip, outputs, "flags", brain_mask="mask_file", skull_strip="strategy"),
    ]
    return graph(name, edges)


def init_bias_wf(
    *, settings: Settings = DEFAULTS, mem_gb: float = 1.0, name: str = "bias_wf"
) -> Any:
    """Estimate and remove the field, by the first of the settings' methods.

    inputnode: in_files; brain_mask, priors, lesion_mask, alignments, acquisition, slice_axis,
        series (a 4-D image to correct by the field of a lone channel).
    outputnode: preproc and biasfield (one per channel), model, fit, flags.
    """
    method = settings.methods[0]
    interface = interface_of(method)(
        contrasts=[*settings.channels], **settings.parameters_of(method)
    )
    hints = ("alignments", "acquisition", "slice_axis")
    inputs = ports("inputnode", *_BRAIN.values(), *hints, "series")
    outputs = ports("outputnode", "preproc", "biasfield", "model", "fit", "flags")
    correct = worker(interface, "correct", settings, mem_gb)
    edges = [
        edge(inputs, correct, *hints, **_BRAIN, series_file="series"),
        edge(correct, outputs, preproc="corrected_files", biasfield="field_files"),
        edge(correct, outputs, "fit", "flags", model="model_file"),
    ]
    return graph(name, edges)


def init_segmentation_wf(
    *, settings: Settings = DEFAULTS, mem_gb: float = 1.0, name: str = "segmentation_wf"
) -> Any:
    """Label the tissues, by the bias stage's model or the default classifier, and the structures.

    inputnode: in_files (uncorrected), brain_mask; biasfield, model, priors, warp, lesion_mask,
        alignments, and to take as given: aseg, wmh_mask, with skull_strip.
    outputnode: dseg, probseg (GM, WM, CSF), structures (for the anatomy stage), flags; and what
        follows from edits: brain_mask, retyped (for the cortex stage), edits.
    """
    given = ("warp", "biasfield", "model", "alignments", "aseg", "wmh_mask", "skull_strip")
    inputs = ports("inputnode", *_BRAIN.values(), *given)
    edited = ("brain_mask", "retyped", "edits")
    outputs = ports("outputnode", "dseg", "probseg", "structures", "flags", *edited)
    segment = worker(Segmentation(contrasts=[*settings.channels]), "segment", settings, mem_gb)
    edges = [
        edge(inputs, segment, "alignments", **_BRAIN, field_files="biasfield", model_file="model"),
        edge(inputs, segment, warp_file="warp"),
        edge(inputs, segment, "skull_strip", aseg_file="aseg", wmh_file="wmh_mask"),
        edge(segment, outputs, "edits", brain_mask="mask_file", retyped="retyped_file"),
        edge(segment, outputs, "structures", "flags", dseg="dseg_file", probseg="probseg_files"),
    ]
    return graph(name, edges)


def init_anatomy_wf(
    *, settings: Settings = DEFAULTS, mem_gb: float = 1.0, name: str = "anatomy_wf"
) -> Any:
    """Measure the structures, the WM lesions and the inside of the skull.

    inputnode: in_files (uncorrected), brain_mask, priors, probseg; warp, biasfield, structures,
        lesion_mask, alignments.
    outputnode: aseg, wmh, icv_mask, volumes, anatomy (all of these).
    """
    same = ("alignments", "structures")
    inputs = ports("inputnode", *_BRAIN.values(), *same, "warp", "biasfield", "probseg")
    outputs = ports("outputnode", "aseg", "wmh", "icv_mask", "volumes", "anatomy")
    measure = worker(Anatomy(contrasts=[*settings.channels]), "measure", settings, mem_gb)
    edges = [
        edge(inputs, measure, *same, **_BRAIN, field_files="biasfield", probseg_files="probseg"),
        edge(inputs, measure, warp_file="warp"),
        edge(measure, outputs, aseg="aseg_file", wmh="wmh_file", icv_mask="icv_file"),
        edge(measure, outputs, "volumes", anatomy="result"),
    ]
    return graph(name, edges)


def init_cortex_wf(
    *, settings: Settings = DEFAULTS, mem_gb: float = 1.0, name: str = "cortex_wf"
) -> Any:
    """Divide the cortex into parcels, and measure their volume, area and thickness.

    inputnode: preproc (the first channel's), probseg, aseg, warp; lesion_mask, retyped.
    outputnode: aparcaseg, thickness, cortex_table, metrics, cortex (all of these).
    """
    inputs = ports("inputnode", "preproc", "probseg", "aseg", "warp", "lesion_mask", "retyped")
    outputs = ports("outputnode", "aparcaseg", "thickness", "cortex_table", "metrics", "cortex")
    measure = worker(Cortex(), "measure", settings, mem_gb)
    edges = [
        edge(inputs, measure, in_file="preproc", probseg_files="probseg", aseg_file="aseg"),
        edge(inputs, measure, warp_file="warp", lesion_file="lesion_mask", retyped_file="retyped"),
        edge(measure, outputs, aparcaseg="aparcaseg_file", thickness="thickness_file"),
        edge(measure, outputs, "metrics", cortex_table="table_file", cortex="result"),
    ]
    return graph(name, edges)
