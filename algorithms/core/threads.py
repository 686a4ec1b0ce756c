"""Share work among threads. NumPy and our kernels release the GIL, so plain threads serve.

Numba's own thread pools are process-wide, and the usual one does not survive the fork that Nipype's
MultiProc makes.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from threading import Lock, Semaphore
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_PLANES = 4096  # a longer range counts voxels
_WIDEST_VECTOR = 256
_ROUNDS = (0.625, 0.25, 0.125)  # of a loop; ever thinner slabs let unequal threads end together


@dataclass(frozen=True)
class _Team:
    """`idle` counts the cores that no thread is using, so that nested calls keep to `size`."""

    size: int
    pool: Executor
    idle: Semaphore


class _SerialBlas:
    """BLAS has one limit for the whole process, so the last caller to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._limits, self._callers = Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            # Every caller sets it, since another BLAS may have been loaded meanwhile.
            libraries = _libraries(len(sys.modules))
            self._limits.enter_context(libraries.limit(limits=1, user_api="blas"))
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limits.close()


@lru_cache(1)
def _libraries(_modules: int) -> ThreadpoolController:
    """The search is slow, and only an import can change what it finds."""
    return ThreadpoolController()


_serial_blas = _SerialBlas()
_team: ContextVar[_Team | None] = ContextVar("team", default=None)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let the algorithms called inside use `count` threads.

    BLAS gets one: its sums depend on the thread count, and its idle threads spin on ours.
    """
    with _serial_blas, ThreadPoolExecutor(max(count, 1)) as pool:
        token = _team.set(_Team(count, pool, Semaphore(count - 1)) if count > 1 else None)
        try:
            yield
        finally:
            _team.reset(token)


def in_parallel(
    function: Callable[[_Item], _Result], items: Iterable[_Item], *, worthwhile: bool = True
) -> list[_Result]:
    """Map a function that releases the GIL, keeping the order of the items."""
    waiting, results, team = deque(enumerate(items)), {}, _team.get()
    if team is None or not worthwhile:
        return [function(item) for _, item in waiting]

    def work(recruit: Callable[[], None] = lambda: None) -> None:
        while True:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            recruit()
            results[index] = function(item)

    def assist() -> None:
        try:
            work()
        finally:
            team.idle.release()

    def recruit() -> None:
        while len(helpers) < len(waiting) and team.idle.acquire(blocking=False):
            helpers.append(team.pool.submit(copy_context().run, assist))

    # The caller works too, so a short job never waits for a thread to wake.
    helpers = []
    try:
        work(recruit)
    finally:
        waiting.clear()
        started = [helper for helper in helpers if not helper.cancel()]
        # The cores of the helpers that never started are free, and so is ours while we wait.
        team.idle.release(len(helpers) - len(started) + 1)
        wait(started)
        team.idle.acquire()
    for helper in started:
        helper.result()
    return [results[index] for index in range(len(results))]


def together(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of independent tasks. Put the longest first: it takes over the others' cores."""
    return in_parallel(lambda task: task(), tasks)


def over_slabs(loop: Callable[..., Any], length: int, *arguments: Any) -> None:
    """Call `loop(start, stop, *arguments)` on slabs of `range(length)`, a few for each thread.

    Voxels are shared out in whole vectors. A loop's last few go one by one and may round otherwise,
    so any other cut would let the number of threads change the result.
    """
    count = team.size if (team := _team.get()) else 1
    grain = _WIDEST_VECTOR if length > _MOST_PLANES else 1
    shares = [share / count for share in _ROUNDS for _ in range(count)] if team else [1]
    starts = sorted(
        {int(length * at) // grain * grain for at in accumulate(shares[:-1], initial=0)}
    )
    in_parallel(lambda slab: loop(*slab, *arguments), pairwise([*starts, length]))
