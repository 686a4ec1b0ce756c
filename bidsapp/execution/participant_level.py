"""Process a list of scans, from checking the output folder to the summary."""

import logging
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from ...stages.atlases.parcellations import ParcellationFiles
from ...stages.atlases.templates import locate
from ...stages.errors import RefusalError
from ...stages.settings import Settings
from ..command.exit_codes import INPUT_MISSING, Exit
from ..command.messages import NOTICE, Console
from ..command.plugin_file import Plugin
from ..command.resources import Resources, asked_memory_gb
from ..inputs.people import find_people
from ..inputs.scans import Scan
from ..state.locks import work_folder
from ..state.losses import losses
from ..state.output_folder import OutputFolder
from ..state.run_status import RunStatus
from .cluster import only_submits, plugin_class, run_with_plugin
from .local import run_locally
from .scan_graph import write_graph

log = logging.getLogger(__name__)


def process(
    scans: list[Scan],
    settings: Settings,
    options: Namespace,
    plugin: Plugin,
    console: Console,
    links: dict[str, Path],
) -> int:
    """Returns the exit code. `links` names the source datasets, and is empty outside BIDS."""
    plugin_class(plugin)  # which refuses an unknown one before anything is written
    _fetch_templates(settings, _memory_gb(options, plugin))
    output = OutputFolder(options.output_dir)
    with closing(output.locks):
        console.log_to(output.logs)
        if links:
            output.describe(links)
            for subject in {str(scan.destination.subject) for scan in scans}:
                output.reconcile(subject, links["raw"])
        if not settings.bias_only:
            output.write_label_tables()
        if options.write_graph:
            log.log(NOTICE, "Graph: %s", write_graph(settings, output.logs))
        if lost := losses(scans, settings):
            log.warning("%s", lost)
        status, changes = RunStatus(scans, settings, output), None
        _run(status, options, plugin, console)
        followed = status.finished if getattr(options, "longitudinal", False) else []
        if followed and (people := find_people(followed, settings.channels, links["raw"])):
            changes = RunStatus([*people], settings, output)
            _run(changes, options, plugin, console)
        output.write_citation()
    if links and settings.methods[1:]:
        log.warning(
            "fMRIPrep and sMRIPrep would take the tissue maps of all %d methods for one set, and "
            "mistake grey for white matter; give them an output folder with one method.",
            len(settings.methods),
        )
    status.warn_of_group_files()
    code = status.summarise()
    if changes:
        code = changes.summarise("person's change", "people's change") or code
    status.point_to_results()
    log.log(NOTICE, "Log: %s", console.log_file)
    return code


def _run(status: RunStatus, options: Namespace, plugin: Plugin, console: Console) -> None:
    resources = Resources.of(options, plugin.arguments)
    waiting = status.triage(_memory_gb(options, plugin))
    if not waiting:
        return
    # A cluster's nodes see the output folder, but not this machine's temporary one.
    parent = options.work_dir or (None if plugin.is_local else status.output.logs)
    keep = options.keep_work
    with (
        work_folder(parent, keep=keep or only_submits(plugin)) as work,
        console.progress_bar(len(status.scans)),
    ):
        if keep:
            log.log(NOTICE, "The work folder will be kept: %s", work)
        if plugin.is_local:
            run_locally(waiting, status, resources, work, console, keep)
        else:
            run_with_plugin(waiting, status, plugin, options.omp_nthreads or 1, work, console, keep)


def _memory_gb(options: Namespace, plugin: Plugin) -> float | None:
    """A cluster's nodes may have more than this machine."""
    local = Resources.of(options, plugin.arguments).memory_gb
    return local if plugin.is_local else asked_memory_gb(options)


def _fetch_templates(settings: Settings, memory_gb: float | None) -> None:
    """Once, before any scan needs them."""
    try:
        if settings.template:
            locate(settings.template, tissues=True)
        for space in settings.output_spaces:
            locate(space)
        for atlas in settings.atlases:
            ParcellationFiles.locate(atlas).checked(memory_gb)
    except RefusalError as error:
        raise Exit(INPUT_MISSING, str(error)) from None
