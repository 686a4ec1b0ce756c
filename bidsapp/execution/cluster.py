"""Run scans through any of Nipype's plugins, such as SLURM, as one graph."""

import logging
import os
import shlex
import shutil
import subprocess
import textwrap
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import GraphPluginBase, PluginBase, SGELikeBatchManagerBase

from ...stages.errors import Cause
from ...stages.settings import Settings
from ..command.exit_codes import USAGE, Exit
from ..command.messages import NOTICE, Console
from ..command.plugin_file import Plugin
from ..inputs.scans import Scan, some
from ..state.provenance import finished_record
from ..state.run_status import RunStatus
from .nipype_internals import mended, stored_cause
from .processes import Child, Send, wait_for_any
from .scan_graph import build_graph

log = logging.getLogger(__name__)

_CANCEL_SECONDS = 20  # how long to wait for cancelled jobs to stop writing


def plugin_class(plugin: Plugin) -> Any:
    known = {name.removesuffix("Plugin") for name in dir(plugins) if name.endswith("Plugin")}
    if plugin.name not in known:
        names = ", ".join(sorted(known))
        raise Exit(USAGE, f"Nipype has no plugin {plugin.name!r}; choose from {names}.")
    return getattr(plugins, f"{plugin.name}Plugin")


def only_submits(plugin: Plugin) -> bool:
    """Whether the plugin returns before its jobs have run, as SLURMGraph does."""
    return issubclass(plugin_class(plugin), GraphPluginBase)


class _Collector(PluginBase):
    """Joins the graphs that Nipype prepares. One workflow of all scans takes quadratic time."""

    def __init__(self) -> None:
        super().__init__()
        self.graph: Any = nx.DiGraph()
        self.config: Any = None

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        self.graph.update(graph)
        self.config = config


def joined_graph(jobs: dict[Path, tuple[Scan, float]], settings: Settings) -> tuple[Any, Any]:
    """The executable graph of all the scans, each working in its folder, and its configuration."""
    collector = _Collector()
    for folder, (scan, need_gb) in jobs.items():
        build_graph(scan, settings, need_gb, folder).run(collector)
    return collector.graph, collector.config


def run_with_plugin(
    scans: list[tuple[Scan, float]],
    status: RunStatus,
    plugin: Plugin,
    threads: int,
    work: Path,
    console: Console,
    keep_work: bool,
) -> None:
    writes_scripts = issubclass(plugin_class(plugin), GraphPluginBase | SGELikeBatchManagerBase)
    if writes_scripts and shlex.quote(str(work)) != str(work):
        raise Exit(
            USAGE,
            f"Nipype's {plugin.name} plugin cannot work in {work.parent}; "
            "choose a folder without spaces, accents or quotes with -w.",
        )
    jobs = {}
    for index, (scan, need_gb) in enumerate(scans):
        status.lock(scan, wait=True)
        if status.begin(scan):
            jobs[work / f"scan{index}"] = scan, need_gb
    if not jobs:
        return

    def run(send: Send) -> Cause | None:
        def report(node: Any, event: str) -> None:
            folder = work / node.fullname.partition(".")[0]
            if event == "exception":
                lost = (
                    Cause("cancelled") if writes_scripts else Cause("bug", f"error in {node.name}")
                )
                send((folder, stored_cause(node) or lost))
            elif event == "end" and node.name == "finish":
                send((folder, None))

        console.silence()
        os.environ.setdefault("LOGNAME", str(os.getuid()))  # the plugins name their jobs by it
        try:
            graph, config = joined_graph(jobs, replace(status.settings, omp_nthreads=threads))
            arguments = {**plugin.arguments, "status_callback": report}
            runner = mended(plugin_class(plugin))(plugin_args=arguments)
            runner.run(graph, config=config, updatehash=False)
        except Exception as error:  # also raised at the end if any node failed
            log.debug("The plugin's traceback:", exc_info=True)
            return Cause("plugin", textwrap.shorten(f"{type(error).__name__}: {error}", 400))
        return None

    child, causes = Child(run, leader=True), {}
    try:
        while not child.ended:
            wait_for_any([child])
            for folder, cause in child.receive():
                if cause:
                    causes.setdefault(folder, cause)
                elif folder in jobs and finished_record(jobs[folder][0], status.settings):
                    status.end(jobs.pop(folder)[0], None)
                    if not keep_work:
                        shutil.rmtree(folder, ignore_errors=True)
            console.show_progress(status.settled, plugin.name)
        if only_submits(plugin) and not (child.result or child.cause):
            status.counts["submitted"] += len(jobs)
            log.log(
                NOTICE,
                "When the jobs have ended, run this command again for the reports, and delete %s.",
                work,
            )
            jobs.clear()
        for folder in list(jobs):
            scan, _ = jobs.pop(folder)
            cause = causes.get(folder) or child.cause or child.result or Cause("cancelled")
            status.end(scan, None if finished_record(scan, status.settings) else cause)
    finally:
        child.stop()
        if jobs and plugin.name.startswith("SLURM"):
            _cancel_slurm_jobs(work)
        for scan, _ in jobs.values():
            status.abandon(scan)


def _cancel_slurm_jobs(work: Path) -> None:
    """Cancel the jobs whose scripts are in this run's work folder, and wait for them to end."""

    def output(*command: str) -> str:
        return subprocess.check_output(
            command, text=True, stderr=subprocess.DEVNULL, timeout=_CANCEL_SECONDS
        )

    def queued() -> list[str]:
        jobs = output("squeue", "--noheader", f"--user={os.getuid()}", "--format=%i %o")
        return [line.split()[0] for line in jobs.splitlines() if f"/{work.name}/" in line]

    try:
        if jobs := queued():
            output("scancel", *jobs)
            log.warning("Cancelled the SLURM jobs %s.", some(jobs))
            deadline = time.monotonic() + _CANCEL_SECONDS
            while queued() and time.monotonic() < deadline:
                time.sleep(1)
    except (OSError, subprocess.SubprocessError) as error:
        log.warning("This run's SLURM jobs could not be cancelled (%s); use scancel.", error)
