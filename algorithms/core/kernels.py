"""Compiled inner loops, which release the GIL, and their cache on disk."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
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

from . import vectors

# Lets sums vectorise, but keeps NaN and infinity meaningful.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_target: Any = cpu_target
# No kernel is called from C, and that wrapper would take time to compile.
_OPTIONS: Any = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_kernels: list[Any] = []


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop, and cache it on disk."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    if compiled is not function:  # it is under NUMBA_DISABLE_JIT
        _kernels.append(compiled)
        compiled._cache = _cache_for(function)
        with suppress(OSError):
            _copy_installed_cache(function, Path(compiled.stats.cache_path))
    return compiled


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call. It is compiled into them, and cached with them."""
    return numba.njit(**_OPTIONS | {"no_cpython_wrapper": True})(function)


def start_numba() -> None:
    """All that a cached kernel needs of numba, which is its allocator."""
    rtsys.initialize(_target.target_context)


def nothing_compiled() -> bool:
    """Whether none of the kernels imported so far is in the cache for this kind of processor."""
    return not any(each._cache.signatures() for each in _kernels)


def load_compiled() -> None:
    """Load all that the cache has of those kernels, so that forked processes need not."""
    for each in _kernels:
        for signature in each._cache.signatures():
            each.compile(signature)


class _Cache(FunctionCache):
    """Numba's own cache notices a change only in the file that defines the kernel."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return *super()._index_key(sig, codegen), self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        function = self._py_func
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            frozen = [sorted(_FAST_MATH), *_frozen(function.__code__, function.__globals__, [])]
        return sha256(repr(frozen).encode()).hexdigest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own loads the whole compiler first, which takes longer than all the kernels."""
        start_numba()
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def signatures(self) -> list[Any]:
        """Those for which it holds the present code."""
        wanted = self._index_key(None, _target.target_context.codegen())[1:]
        return [key[0] for key in self._cache_file._load_index() if key[1:] == wanted]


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
            yield repr(value)
        elif getattr(value, "__module__", None) == vectors.__name__:
            yield _vectors_fingerprint()


@cache
def _vectors_fingerprint() -> str:
    return sha256(Path(vectors.__file__).read_bytes()).hexdigest()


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


def _copy_installed_cache(function: Callable[..., Any], folder: Path) -> None:
    """Numba does not read a cache that it cannot write to, such as a container's."""
    source = Path(function.__code__.co_filename)
    installed = source.with_name("__pycache__")
    for index in installed.glob(f"{source.stem}.{function.__name__}-*.nbi"):
        if not (folder / index.name).exists():
            # Whole files and the index last, because other jobs may be reading.
            for file in (*installed.glob(f"{index.stem}.*.nbc"), index):
                partial = folder / uuid4().hex
                shutil.copy2(file, partial)
                partial.replace(folder / file.name)


def _private_cache() -> str:
    """A folder that only this user can write to, because a cache holds code that will be run."""
    folder = Path(tempfile.gettempdir(), f"unshade-numba-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        return tempfile.mkdtemp(prefix="unshade-numba-")
    return str(folder)
