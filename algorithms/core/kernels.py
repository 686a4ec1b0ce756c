"""Compiled inner loops, which release the GIL, and their cache on disk."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from hashlib import sha256
from numbers import Number
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from uuid import uuid4

import numba
import numpy as np
from numba.core import config as numba_config
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime.nrt import rtsys
from numba.extending import is_jitted

# Lets sums vectorise, but keeps NaN and infinity meaningful.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_target: Any = cpu_target
_caches: list["_Cache"] = []


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop, and cache it on disk."""
    # No kernel is called from C, and that wrapper would take time to compile.
    options: Any = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(nogil=True, **options)(function)
    if compiled is not function:  # it is under NUMBA_DISABLE_JIT
        _caches.append(_cache_for(function))
        compiled._cache = _caches[-1]
        with suppress(OSError):
            _copy_installed_cache(function, Path(compiled.stats.cache_path))
    return compiled


def start_numba() -> None:
    """All that a cached kernel needs of numba, which is its allocator."""
    rtsys.initialize(_target.target_context)


def nothing_compiled() -> bool:
    """Whether none of the kernels imported so far is in the cache for this kind of processor."""
    return not any(cache.serves(_target.target_context.codegen()) for cache in _caches)


class _Cache(FunctionCache):
    """Numba's own cache notices a change only in the file that defines the kernel."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        function = self._py_func
        frozen = repr([sorted(_FAST_MATH), *_frozen(function.__code__, function.__globals__, [])])
        return *super()._index_key(sig, codegen), sha256(frozen.encode()).hexdigest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own loads the whole compiler first, which takes longer than all the kernels."""
        start_numba()
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def serves(self, codegen: Any) -> bool:
        """Whether it holds the present code, for any signature."""
        wanted = self._index_key(None, codegen)[1:]
        return any(key[1:] == wanted for key in self._cache_file._load_index())


def _frozen(code: CodeType, scope: dict[str, Any], seen: list[CodeType]) -> Iterator[Any]:
    """All that numba compiles in: the code, the constants that it names, and its helpers'."""
    seen.append(code)
    yield code.co_code, code.co_names
    values: list[Any] = [*code.co_consts, *map(scope.get, code.co_names)]
    modules = [vars(value) for value in values if isinstance(value, ModuleType)]
    for value in values + [module.get(name) for module in modules for name in code.co_names]:
        if isinstance(value, CodeType):
            yield from _frozen(value, scope, seen)
        elif is_jitted(value) and (helper := value.py_func).__code__ not in seen:
            yield helper.__defaults__, *_frozen(helper.__code__, helper.__globals__, seen)
        elif isinstance(value, Number | str | tuple | np.generic | np.ndarray):
            with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
                yield repr(value)


def _cache_for(function: Callable[..., Any]) -> _Cache:
    """In the temporary folder, if nowhere better is writable."""
    with suppress(RuntimeError):
        return _Cache(function)
    config: Any = numba_config
    chosen, config.CACHE_DIR = config.CACHE_DIR, _private_cache()
    try:
        return _Cache(function)
    finally:
        config.CACHE_DIR = chosen


def _copy_installed_cache(function: Callable[..., Any], cache: Path) -> None:
    """Numba does not read a cache that it cannot write to, such as a container's."""
    source = Path(function.__code__.co_filename)
    installed = source.with_name("__pycache__")
    for index in installed.glob(f"{source.stem}.{function.__name__}-*.nbi"):
        if not (cache / index.name).exists():
            # Whole files and the index last, because other jobs may be reading.
            for file in (*installed.glob(f"{index.stem}.*.nbc"), index):
                partial = cache / uuid4().hex
                shutil.copy2(file, partial)
                partial.replace(cache / file.name)


def _private_cache() -> str:
    """A folder that only this user can write to, because a cache holds code that will be run."""
    folder = Path(tempfile.gettempdir(), f"unshade-numba-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        return tempfile.mkdtemp(prefix="unshade-numba-")
    return str(folder)
