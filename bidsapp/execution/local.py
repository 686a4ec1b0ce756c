"""Run scans on this machine, in processes that each work on one at a time.

So a graph is built only when its turn comes, a killed worker takes only its own scan with it, and
no more work files exist than those of the scans that are running.
"""

import gc
import logging
import shutil
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...interfaces.report.pages import compile_templates
from ...stages.errors import Cause
from ...stages.images.handover import in_memory
from ...stages.images.headers import BASE_GB
from ...stages.settings import Settings
from ..command.messages import Console
from ..command.resources import MAX_DEFAULT_THREADS, Resources
from ..inputs.scans import Scan
from ..state.run_status import RunStatus
from .allocator import keep_freed_memory
from .nipype_internals import ForkingMultiProcPlugin, NodeError
from .processes import Send, wait_for_any
from .scan_graph import build_graph
from .workers import Worker

log = logging.getLogger(__name__)

_HANDED_OVER = 0.5  # of the memory that a scan's voxels need; the default method's images fit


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
    jobs = [
        _Job(scan, need_gb, cores, work / f"scan{index}")
        for index, ((scan, need_gb), cores) in enumerate(zip(scans, shares, strict=True))
    ]

    def start(job: _Job) -> Worker:
        """A worker keeps its memory, so it takes no job that is allowed less than its last."""
        if last := next((one for one in idle if one.need_gb <= job.need_gb), None):
            worker = idle.pop(last)
        else:
            worker = Worker(
                lambda: _prepare(job, console),
                lambda n, send: _process(jobs[n], status.settings, resources, keep_work, send),
            )
        worker.give(jobs.index(job))
        return worker

    waiting = deque(jobs)
    running: dict[_Job, Worker] = {}
    idle: dict[_Job, Worker] = {}  # by their last job
    try:
        while waiting or running:
            for _ in range(len(waiting)):
                if not _fits(waiting[0], list(running), resources):
                    break
                job = waiting.popleft()
                if not status.lock(job.scan):
                    _postpone(job, waiting)
                elif status.begin(job.scan):
                    running[job] = start(job)
            while idle:
                idle.popitem()[1].stop()
            if not status.settings.bias_only:
                compile_templates()  # while there is nothing else to do
            if waiting or running:
                wait_for_any(worker.child for worker in running.values())
            for job, worker in list(running.items()):
                for progress, step in worker.receive():
                    job.progress = progress
                    log.info("%s: %s", job.scan.name, step)
                if not worker.busy:
                    if not keep_work:
                        shutil.rmtree(job.folder, ignore_errors=True)
                    del running[job]
                    if cause := worker.cause:
                        worker.stop()
                    else:
                        idle[job] = worker
                    status.end(job.scan, cause)
            console.show_progress(
                status.settled + sum(job.progress for job in running),
                ", ".join(job.scan.name for job in running),
            )
    finally:
        for worker in (*running.values(), *idle.values()):
            worker.stop()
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


def _prepare(job: _Job, console: Console) -> None:
    console.silence()
    keep_freed_memory(job.need_gb - BASE_GB, spare_core=job.cores > 1)


def _process(
    job: _Job, settings: Settings, resources: Resources, keep_work: bool, send: Send
) -> Cause | None:
    threads = resources.threads or min(job.cores, MAX_DEFAULT_THREADS)
    settings = replace(settings, omp_nthreads=threads, memory_gb=resources.memory_gb)
    memory_gb = max(job.need_gb, resources.memory_gb * job.cores / resources.cores)
    log.debug(
        "%s: in %s, cores %d, threads %d, GiB %.1f",
        *(job.scan.name, job.folder, job.cores, threads, memory_gb),
    )

    def report(node: Any, progress: float) -> None:
        send((progress, node.fullname.split(".", 2)[-1]))

    gc.collect()  # what the last scan has left
    plugin = ForkingMultiProcPlugin(job.cores, memory_gb, report)
    try:
        with in_memory(0 if keep_work else _HANDED_OVER * (job.need_gb - BASE_GB)):
            build_graph(job.scan, settings, job.need_gb, job.folder).run(plugin)
    except NodeError as error:
        return error.args[0]
    return None
