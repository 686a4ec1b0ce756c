"""Run scans on this machine, each in a process of its own.

So a graph is built only when its turn comes, a killed worker takes only its own scan with it, and
no more work files exist than those of the scans that are running.
"""

import logging
import shutil
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...stages.errors import Cause
from ...stages.settings import Settings
from ..command.messages import Console
from ..command.resources import MAX_DEFAULT_THREADS, Resources
from ..inputs.scans import Scan
from ..state.run_status import RunStatus
from .allocator import keep_freed_memory
from .nipype_internals import ForkingMultiProcPlugin, NodeError
from .processes import Child, Send, wait_for_any
from .scan_graph import build_graph

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Job:
    scan: Scan
    need_gb: float
    cores: int
    folder: Path
    progress: float = 0.0
    announced: bool = False


def run_locally(
    scans: list[tuple[Scan, float]],
    status: RunStatus,
    resources: Resources,
    work: Path,
    console: Console,
    keep_work: bool,
) -> None:
    shares = resources.shares([need_gb for _, need_gb in scans])
    waiting = deque(
        _Job(scan, need_gb, cores, work / f"scan{index}")
        for index, ((scan, need_gb), cores) in enumerate(zip(scans, shares, strict=True))
    )
    running: dict[_Job, Child] = {}
    try:
        while waiting or running:
            for _ in range(len(waiting)):
                if not _fits(waiting[0], list(running), resources):
                    break
                job = waiting.popleft()
                if not status.lock(job.scan):
                    _postpone(job, waiting)
                elif status.begin(job.scan):
                    running[job] = _start(job, status.settings, resources, console)
            if waiting or running:
                wait_for_any(running.values())
            for job, child in list(running.items()):
                for progress, step in child.receive():
                    job.progress = progress
                    log.info("%s: %s", job.scan.name, step)
                if child.ended:
                    if not keep_work:
                        shutil.rmtree(job.folder, ignore_errors=True)
                    del running[job]
                    status.end(job.scan, child.cause or child.result)
            console.show_progress(
                status.settled + sum(job.progress for job in running),
                ", ".join(job.scan.name for job in running),
            )
    finally:
        for child in running.values():
            child.stop()
        for job in running:
            status.abandon(job.scan)


def _fits(job: _Job, running: list[_Job], resources: Resources) -> bool:
    jobs = [job, *running]
    return not running or (
        sum(one.cores for one in jobs) <= resources.cores
        and sum(one.need_gb for one in jobs) <= resources.memory_gb
    )


def _postpone(job: _Job, waiting: deque[_Job]) -> None:
    if not job.announced:
        log.warning("Another job is working on %s; waiting for it.", job.scan.name)
    job.announced = True
    waiting.append(job)


def _start(job: _Job, settings: Settings, resources: Resources, console: Console) -> Child:
    threads = resources.threads or min(job.cores, MAX_DEFAULT_THREADS)
    settings = replace(settings, omp_nthreads=threads, memory_gb=resources.memory_gb)
    memory_gb = max(job.need_gb, resources.memory_gb * job.cores / resources.cores)
    log.debug(
        "%s: in %s, cores %d, threads %d, GiB %.1f",
        *(job.scan.name, job.folder, job.cores, threads, memory_gb),
    )

    def run(send: Send) -> Cause | None:
        def report(node: Any, progress: float) -> None:
            send((progress, node.fullname.split(".", 2)[-1]))

        console.silence()
        keep_freed_memory()
        plugin = ForkingMultiProcPlugin(job.cores, memory_gb, report)
        try:
            build_graph(job.scan, settings, job.need_gb, job.folder).run(plugin)
        except NodeError as error:
            return error.args[0]
        return None

    return Child(run, leader=True)
