"""Spare a scan's process the wait for fresh memory, which the system must clear page by page.

By default, glibc gives each large array back to the system, and takes fresh pages for the next.
"""

import ctypes
import mmap
import os
import platform
import threading

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # from malloc.h
_HUGE_PAGES, _POPULATE = 14, 23  # from Linux's mman.h; an older one refuses them, and no more
_LARGEST = 2**31 - 1  # bytes that glibc can be told to keep
_SURELY_USED = 550 * 2**20  # by any brain at 1 mm; a wide field of view raises only the estimate
_PIECE = 2**23


def share_one_heap() -> None:
    """So that what one thread frees serves the others. A thread that has run keeps its own heap."""
    if libc := _glibc():
        libc.mallopt(_ARENA_MAX, 1)


def keep_freed_memory(expected_gb: float = 0, *, spare_core: bool = False) -> None:
    """Reserve the heap that is expected, in large pages. A spare core has them cleared ahead."""
    if not (libc := _glibc()):
        return
    libc.mallopt(_TRIM_THRESHOLD, _LARGEST)
    libc.mallopt(_MMAP_MAX, 0)

    size, libc.malloc.restype = min(int(expected_gb * 2**30), _LARGEST - _PIECE), ctypes.c_void_p
    if not (size and (start := libc.malloc(ctypes.c_size_t(size)))):
        return
    libc.free(ctypes.c_void_p(start))
    start -= start % mmap.PAGESIZE

    def advise(at: int, length: int, advice: int) -> None:
        """Neither advice changes what the memory holds, so it may be in use by now."""
        libc.madvise(ctypes.c_void_p(at), ctypes.c_size_t(length), advice)

    def clear() -> None:
        os.nice(19)  # on Linux, of this thread alone
        for at in range(start, start + min(size, _SURELY_USED) - _PIECE, _PIECE):
            advise(at, _PIECE, _POPULATE)

    advise(start, size, _HUGE_PAGES)
    if spare_core:
        threading.Thread(target=clear, daemon=True).start()


def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
