"""Every use of Nipype's private parts. A test names them, and fails if a release moves one."""

import logging
import shlex
import subprocess
from pathlib import Path
from typing import Any

from nipype.pipeline.engine.nodes import NodeExecutionError
from nipype.pipeline.plugins import MultiProcPlugin, SLURMPlugin
from nipype.pipeline.plugins.base import DistributedPluginBase, SGELikeBatchManagerBase
from nipype.utils.filemanip import loadpkl

from ...stages.errors import Cause
from .processes import Child, wait_for_any

log = logging.getLogger(__name__)


class NodeError(Exception):
    """A node failed, or its process died. The argument is the `Cause`."""


def stored_cause(node: Any) -> Cause | None:
    """What a failed node's interface left in its result, which batch plugins wrap and rename."""
    for name in (f"result_{node.name}.pklz", "crashstore.pklz"):
        if (path := Path(node.output_dir(), name)).exists():
            stored: Any = loadpkl(path)
            result = stored["result"] if isinstance(stored, dict) else stored
            return getattr(result.runtime, "cause", Cause("bug", f"error in {node.name}"))
    return None


def _run_node(node: Any) -> Cause | None:
    try:
        node.run()
    except Exception as error:
        log.debug("%s failed:", node.fullname, exc_info=True)
        return stored_cause(node) if isinstance(error, NodeExecutionError) else Cause.of(error)
    return None


class ForkingMultiProcPlugin(MultiProcPlugin):
    """MultiProc without its pool of workers, which polls, and breaks when one is killed.

    It runs one scan's graph up to its first failure. Of the nodes that fit, the one that needs most
    memory runs in this process, so that kernels are loaded once; any others run in forks of it.
    `on_start` is given each node and the share of the graph that has been started.
    """

    proc_done: Any

    def __init__(self, n_procs: int, memory_gb: float, on_start: Any) -> None:
        def report(node: Any, status: str) -> None:
            if status == "start":
                on_start(node, float(self.proc_done.mean()))

        DistributedPluginBase.__init__(self, {"status_callback": report})
        self.processors, self.memory_gb, self.raise_insufficient = n_procs, memory_gb, False
        self.n_gpu_procs, self._stats = 0, None
        self._taskid = 0
        self._submitted: dict[int, Any] = {}
        self._forks: dict[int, Child] = {}

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        config["execution"]["poll_sleep_duration"] = 0
        super().run(graph, config, updatehash)

    def _submit_job(self, node: Any, updatehash: bool = False) -> int:
        self._taskid += 1
        self._submitted[self._taskid] = node
        return self._taskid

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        done = self.proc_done.sum()
        super()._send_procs_to_workers(updatehash, graph)
        submitted, self._submitted = self._submitted, {}
        if submitted:
            own = submitted.pop(max(submitted, key=lambda task: submitted[task].mem_gb))
            for task, node in submitted.items():
                self._forks[task] = Child(lambda _, node=node: _run_node(node))
            if cause := _run_node(own):
                raise NodeError(cause)
        elif self._forks and done == self.proc_done.sum():
            wait_for_any(self._forks.values())

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        if fork := self._forks.get(taskid):
            fork.receive()
            if not fork.ended:
                return None
            if cause := fork.cause or fork.result:
                raise NodeError(cause)
        return {"result": None, "traceback": None}

    def _clean_queue(self, jobid: int, graph: Any, result: Any = None) -> Any:
        raise  # Nipype calls this while it handles the exception

    def _clear_task(self, taskid: int) -> None:
        self._forks.pop(taskid, None)

    def _postrun_check(self) -> None:
        pass


def mended(plugin_class: Any) -> Any:
    """The plugin, changed so that it copes with a job that the scheduler kills or refuses."""
    if not issubclass(plugin_class, SGELikeBatchManagerBase):
        return plugin_class

    class Mended(plugin_class):
        def _get_result(self, taskid: int) -> Any:
            """A killed job's traceback is one string, which would stop every other scan too."""
            result = super()._get_result(taskid)
            if result and isinstance(result["traceback"], str):
                result["traceback"] = result["traceback"].splitlines(keepends=True)
            return result

        def _submit_batchtask(self: Any, scriptfile: str, node: Any) -> Any:
            try:
                return super()._submit_batchtask(scriptfile, node)
            except IndexError:  # Nipype looked for a job's number, and dropped sbatch's reason
                if plugin_class is not SLURMPlugin:
                    raise
                arguments = shlex.split(self._sbatch_args or "")
                command = ["sbatch", "--test-only", *arguments, scriptfile]
                said = subprocess.run(command, capture_output=True, text=True).stderr
                raise RuntimeError(f"SLURM refused a job: {said.strip()}") from None

    return Mended
