"""Processes that take one job after another, and so keep the memory that the system has cleared."""

import multiprocessing
from collections.abc import Callable
from typing import Any

from ...stages.errors import Cause
from .processes import Child, Send


class Worker:
    """Calls `work(number, send)` in a fork for each number that it is given.

    It ends with the first job that fails, so that nothing which that job left can harm another.
    """

    def __init__(
        self, prepare: Callable[[], None], work: Callable[[int, Send], Cause | None]
    ) -> None:
        # Both ends stay open here, so that giving a job to a worker that was killed does not raise.
        self._pipe = orders, _ = multiprocessing.Pipe(duplex=False)
        self.busy = False

        def serve(send: Send) -> Cause:
            prepare()
            while not (cause := work(orders.recv(), send)):
                send(None)
            return cause

        self.child = Child(serve, leader=True)

    def give(self, number: int) -> None:
        self._pipe[1].send(number)
        self.busy = True

    def receive(self) -> list[Any]:
        """What the job has sent since the last call. Does not wait."""
        news = self.child.receive()
        if self.child.ended or None in news:
            self.busy = False
        return [item for item in news if item is not None]

    @property
    def cause(self) -> Cause | None:
        """Why it has ended, if it has."""
        return self.child.cause or self.child.result

    def stop(self) -> None:
        self.child.stop()
        for end in self._pipe:
            end.close()
