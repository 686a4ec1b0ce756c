"""Forked processes that cannot hang or outlive their parent."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from ...stages.errors import Cause

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1  # how soon a process notices that its parent or child has died
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
Send = Callable[[Any], None]


class Child:
    """Calls `function(send)` in a fork, which has all that the parent has imported and compiled.

    Once `ended`, there is a `result`, or the `cause` of a failure, whose traceback is in the log.
    A `leader` heads a process group, which is killed with it and if the parent dies.
    """

    def __init__(self, function: Callable[[Send], Any], *, leader: bool = False) -> None:
        self.result: Any = None
        self.cause: Cause | None = None
        self.ended = False
        self._leader, self._answered = leader, False
        self._status: int | None = None
        self.connection, theirs = multiprocessing.Pipe(duplex=False)
        parent = os.getpid()
        # Until the child has its own handlers, a signal would unwind its copy of our stack.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            self.pid = os.fork()
            if self.pid == 0:
                try:
                    self._serve(function, theirs, parent)
                finally:
                    os._exit(0)
            theirs.close()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _serve(self, function: Callable[[Send], Any], connection: Any, parent: int) -> None:
        self.connection.close()
        if self._leader:
            os.setpgid(0, 0)
            threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        try:
            connection.send(("result", function(lambda news: connection.send(("news", news)))))
        except BaseException as error:
            log.debug("The traceback:", exc_info=True)
            connection.send(("cause", Cause.of(error)))

    def receive(self) -> list[Any]:
        """What the function has sent since the last call. Does not wait."""
        news = []
        # Its children may hold the pipe open after its death. Ask first, so as to miss no message.
        gone = not self.ended and self._has_exited()
        while not self.ended and self.connection.poll():
            try:
                kind, content = self.connection.recv()
            except (EOFError, OSError):
                self.stop()
                break
            if kind == "news":
                news.append(content)
            else:
                setattr(self, kind, content)
                self._answered = True
                self.stop()
        if gone:
            self.stop()
        return news

    def _has_exited(self) -> bool:
        pid, status = os.waitpid(self.pid, os.WNOHANG)
        if pid:
            self._status = status
        return bool(pid)

    def stop(self) -> None:
        """Kill the process if it still runs, with all that it started."""
        if self.ended:
            return
        self.ended = True
        if self._leader:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        if self._status is None:
            os.kill(self.pid, signal.SIGKILL)
            self._status = os.waitpid(self.pid, 0)[1]
        self.connection.close()
        if not self._answered:
            code = os.waitstatus_to_exitcode(self._status)
            how = f"killed by signal {-code}" if code < 0 else f"stopped with status {code}"
            self.cause = Cause("killed", how)


def wait_for_any(children: Iterable[Child]) -> None:
    wait([child.connection for child in children if not child.ended], _POLL_SECONDS)


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    os.killpg(0, signal.SIGKILL)
