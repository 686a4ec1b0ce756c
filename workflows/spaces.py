"""Carry the results into template spaces, and the templates' parcellations onto the scan."""

from typing import Any

from ..interfaces.stages.regions import RegionalVolumes
from ..interfaces.stages.registration import AtlasRegistration
from ..interfaces.stages.spaces import ToTemplate
from ..stages.atlases.parcellations import ParcellationFiles
from ..stages.atlases.templates import DEFAULT_TEMPLATE, NATIVE, split_space
from ..stages.settings import Settings
from .nodes import collector, edge, gather, graph, ports, worker

CARRIED = ("preproc", "probseg", "aseg", "wmh", "aparcaseg", "thickness")  # of the first method


def init_spaces_wf(settings: Settings, mem_gb: float) -> Any:
    """One registration per template, the atlas's own reused, and a node per space and atlas."""
    inputs = ports("inputnode", *CARRIED, "brain_mask", "lesion_mask", "registration")
    outputs = ports("outputnode", "spaces", "regions", "flags", "result")
    atlases = [
        ParcellationFiles.locate(atlas).checked(settings.memory_gb) for atlas in settings.atlases
    ]
    templates = [split_space(space)[0] for space in settings.output_spaces]
    # Register to the files that give the space's grid, so that no others need be downloaded.
    grids = [s if split_space(s)[1] else f"{s}:res-{NATIVE}" for s in settings.output_spaces]
    registered, edges = {settings.template or DEFAULT_TEMPLATE: inputs}, []
    for number, space in enumerate([*grids, *(atlas.template for atlas in atlases)], 1):
        if (template := split_space(space)[0]) not in registered:
            interface = AtlasRegistration(
                template=space, contrast=settings.channels[0], priors=False
            )
            register = worker(interface, f"register{number}", settings, mem_gb)
            edges += [edge(inputs, register, in_file="preproc", lesion_file="lesion_mask")]
            registered[template] = register

    further, doubts = list(registered.values())[1:], [f for one in atlases for f in one.flags]
    if further or doubts:
        flags, collect = gather("flags", len(further) + 1), collector("collect")
        flags.inputs.in1 = doubts
        edges += [edge(one, flags, **{f"in{n}": "flags"}) for n, one in enumerate(further, 2)]
        edges += [edge(flags, outputs, flags="out"), edge(flags, collect, flags="out")]
        edges += [edge(collect, outputs, "result")]
    spaces, regions = gather("spaces", len(templates)), gather("regions", len(atlases))
    edges += [edge(spaces, outputs, spaces="out")] if templates else []
    edges += [edge(regions, outputs, regions="out")] if atlases else []
    for number, space in enumerate(settings.output_spaces, 1):
        interface = ToTemplate(space=space, modulate=settings.modulate)
        carry = worker(interface, f"resample{number}", settings, mem_gb)
        edges += [
            edge(registered[templates[number - 1]], carry, "registration"),
            edge(inputs, carry, in_file="preproc", mask_file="brain_mask", probseg_files="probseg"),
            edge(inputs, carry, aseg_file="aseg", wmh_file="wmh"),
            edge(inputs, carry, aparcaseg_file="aparcaseg", thickness_file="thickness"),
            edge(carry, spaces, **{f"in{number}": "result"}),
        ]
    for number, atlas in enumerate(atlases, 1):
        interface = RegionalVolumes(
            labels_file=atlas.image, table_file=atlas.table, atlas=atlas.name
        )
        measure = worker(interface, f"measure{number}", settings, mem_gb)
        edges += [
            edge(registered[atlas.template], measure, "registration"),
            edge(inputs, measure, probseg_files="probseg"),
            edge(measure, regions, **{f"in{number}": "result"}),
        ]
        edges += [edge(inputs, measure, aseg_file="aseg")] if settings.fill_cortex else []
    return graph("spaces_wf", edges)
