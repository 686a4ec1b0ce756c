"""The `unshade` command."""

import logging
import re
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, closing
from logging.handlers import BufferingHandler
from pathlib import Path
from sys import maxsize
from typing import Any

from ..stages.settings import Settings
from .command.exit_codes import DONE, INPUT_MISSING, IO_ERROR, NOTHING_SELECTED, USAGE, Exit
from .command.lifecycle import run_command
from .command.messages import NOTICE, Console
from .command.options import build_parser, settings_from
from .command.plugin_file import read_plugin
from .command.resources import Resources
from .execution.preload import preloaded
from .execution.processes import Child, Send, wait_for_any
from .inputs.scans import Scan, some, subject_folders
from .state.output_folder import OutputFolder, check_made_by_unshade, check_outside_dataset

log = logging.getLogger(__name__)


def main(argv: list[str] | None = None) -> int:
    return run_command(build_parser(), argv, _run_level)


def _run_level(options: Namespace, console: Console) -> int:
    if not options.bids_dir.is_dir():
        raise Exit(INPUT_MISSING, f"{options.bids_dir} is not a folder; name the BIDS dataset.")
    check_outside_dataset(options.bids_dir, options.output_dir, "output")
    check_made_by_unshade(options.output_dir)
    if options.analysis_level == "participant" and options.freesurfer_tables:
        log.warning("--freesurfer-tables does nothing here; pass it at the group level.")
    if options.analysis_level == "participant" and options.reports_only:
        return _rebuild_reports(options)
    if options.analysis_level == "participant":
        return _run_participants(options, console)
    from .group.group_level import run_group

    labels = options.participant_label, options.session_label
    tables = options.freesurfer_tables
    for path in run_group(options.bids_dir, options.output_dir, *labels, freesurfer=tables):
        log.log(NOTICE, "Wrote %s", path)
    return DONE


def _rebuild_reports(options: Namespace) -> int:
    stored = [path.name for path in subject_folders(options.output_dir)]
    subjects = [f"sub-{label}" for label in options.participant_label or ()] or stored
    if not stored or not {*subjects} <= {*stored}:
        whose = some([subject for subject in subjects if subject not in stored] or ["any subject"])
        cure = "run the participant level without --reports-only"
        raise Exit(NOTHING_SELECTED, f"{options.output_dir} holds no results of {whose}; {cure}.")
    output = OutputFolder(options.output_dir)
    with closing(output.locks):
        for subject in subjects:
            output.write_page(subject)
        output.write_citation()
    log.log(NOTICE, "Reports: %s", options.output_dir)
    return DONE


def _run_participants(options: Namespace, console: Console) -> int:
    settings = settings_from(options)
    plugin = read_plugin(options.use_plugin)
    derivatives = _derivatives(options.derivatives or [], options.output_dir)
    if options.work_dir:
        check_outside_dataset(options.bids_dir, options.work_dir, "work")
    cores = Resources.of(options, plugin.arguments).cores if plugin.is_local else 0
    with ExitStack() as stack:
        scans = _find_scans_during(
            options, settings, derivatives, lambda: stack.enter_context(preloaded(settings, cores))
        )
        from .execution.participant_level import process

        links = {"raw": options.bids_dir, **derivatives}
        return process(scans, settings, options, plugin, console, links)


def _derivatives(arguments: list[str], output_dir: Path) -> dict[str, Path]:
    """The datasets by the names that the sidecars will give them."""
    named: dict[str, Path] = {}
    for argument in arguments:
        match = None if Path(argument).exists() else re.fullmatch(r"([\w.-]+)=(.+)", argument)
        path = Path(match[2] if match else argument).expanduser().resolve()
        name = match[1] if match else re.sub(r"[^\w.-]+", "-", path.name)
        if not path.is_dir():
            raise Exit(INPUT_MISSING, f"--derivatives: {path} is not a folder; check the path.")
        if path == output_dir.resolve():
            raise Exit(USAGE, "--derivatives is the output folder, whose masks would be replaced.")
        if name == "raw" or named.setdefault(name, path) != path:
            raise Exit(USAGE, f"--derivatives: the name {name} is taken; give one as NAME={path}.")
    return named


def _find_scans_during(
    options: Namespace, settings: Settings, derivatives: dict[str, Path], work: Callable[[], None]
) -> list[Scan]:
    """Find the scans in a child while we do other `work`, as a large dataset takes seconds."""

    def find(_: Send) -> tuple[Any, list[tuple[int, str]]]:
        from .inputs.dataset import find_scans
        from .inputs.edits import with_edits
        from .inputs.selection import Selection

        buffer = BufferingHandler(maxsize)
        logging.getLogger("unshade").handlers = [buffer]
        selection = Selection(
            options.bids_dir,
            options.participant_label or [],
            options.session_label or [],
            options.bids_filter_file,
            not options.skip_bids_validation,
        )
        try:
            found = find_scans(
                selection,
                settings.channels,
                derivatives,
                options.output_dir,
                average=options.average_runs,
            )
            everyone = selection == Selection(selection.root, validate=selection.validate)
            found = with_edits(found, derivatives, everyone=everyone)
        except (Exit, OSError) as error:
            found = error
        return found, [(record.levelno, record.getMessage()) for record in buffer.buffer]

    child = Child(find, leader=True)
    try:
        work()
        while not child.ended:
            wait_for_any([child])
            child.receive()
    finally:
        child.stop()
    if child.cause:
        raise Exit(IO_ERROR, f"{options.bids_dir} could not be searched ({child.cause.message}).")
    found, messages = child.result
    for level, message in dict.fromkeys(messages):
        log.log(level, "%s", message)
    if isinstance(found, Exception):
        raise found
    return found
