"""Load once, before forking, what every scan's process would otherwise load for itself."""

import gc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib import import_module

from ...interfaces.methods import interface_of
from ...stages.settings import Settings
from .allocator import share_one_heap
from .processes import Child


@contextmanager
def preloaded(settings: Settings, local_cores: int) -> Iterator[None]:
    """`local_cores` is 0 if the scans will run on other machines."""
    with ExitStack() as stack:
        gc.disable()  # imports make many objects and no garbage
        try:
            _load(settings, local_cores, stack)
        finally:
            gc.freeze()  # so that MultiProc's many collections have little to look through
            gc.enable()
        yield


def _load(settings: Settings, local_cores: int, stack: ExitStack) -> None:
    from ...algorithms.core.kernels import load_compiled, nothing_compiled, start_numba
    from ...algorithms.core.threads import threads
    from ...stages.atlases.network import load_features, load_weights
    from ...stages.atlases.parcel_atlas import load_parcel_atlas
    from ...stages.atlases.templates import load_atlas

    share_one_heap()
    start_numba()
    if local_cores > 1 and nothing_compiled():
        stack.callback(Child(_rehearse, leader=True).stop)
    # Reading an atlas releases the GIL, which imports hold. A node would meet any error again.
    with threads(1), ThreadPoolExecutor(1) as reader:
        if local_cores and not settings.bias_only:
            reader.submit(load_features)
            reader.submit(load_weights)
            reader.submit(load_parcel_atlas)
            if not settings.template:
                reader.submit(load_atlas, None)
        for module in (".participant_level", "networkx", "scipy.sparse"):
            import_module(module, __package__)
        for name in settings.methods:
            interface_of(name)
        if local_cores:
            load_compiled()


def _rehearse(_: object) -> None:
    from .rehearsal import rehearse

    rehearse()
