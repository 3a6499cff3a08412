"""Calls to the operating system. Those that only Linux has fall back to doing nothing."""

import contextlib
import ctypes
import mmap
import os
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

ADVICE_BYTES = 128 << 10
"""Linux ignores what one piece of advice asks beyond the device's read-ahead, which is seldom less."""
_TAG = "user.oocsimrank"
_M_ARENA_MAX = -8
_MIN_HUGE_PAGE_BUFFER = 4 << 20
"""Two huge pages: the least size that holds a whole one wherever the buffer starts."""


def allocate(count: int, dtype: npt.DTypeLike) -> npt.NDArray[Any]:
    """Zeros that cost memory only once touched, and that go back to the system when dropped.

    Use it for every large buffer: `malloc` may keep freed memory in the resident set.
    """
    size = max(1, count * np.dtype(dtype).itemsize)
    try:
        mapping = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError as error:  # not to be taken for a fault of the disk
        raise MemoryError(f"cannot allocate {size:,} bytes ({error.strerror})") from error
    if size >= _MIN_HUGE_PAGE_BUFFER and hasattr(mmap, "MADV_HUGEPAGE"):
        with contextlib.suppress(OSError):
            mapping.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(mapping, dtype, count)


def trim_heap() -> None:
    """Hand the allocator's free memory back to the system."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim:
        trim(0)


def spare_address_space() -> None:
    """Keep allocators from reserving addresses that they do not need yet.

    glibc reserves 64 MiB for each thread, and Arrow's own allocator a gibibyte.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    set_option = getattr(ctypes.CDLL(None), "mallopt", None)
    if set_option:
        set_option(_M_ARENA_MAX, 1)


def expect_scattered_reads(descriptor: int) -> None:
    """Tell the system not to read ahead in a file."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)


def ask_for(descriptor: int, offset: int, size: int) -> None:
    """Have the system start reading a stretch of a file."""
    for start in range(0, size if hasattr(os, "posix_fadvise") else 0, ADVICE_BYTES):
        os.posix_fadvise(descriptor, offset + start, min(ADVICE_BYTES, size - start), os.POSIX_FADV_WILLNEED)


def write_tag(path: Path, tag: str) -> None:
    """Attach a note to a file, where the file system can."""
    with contextlib.suppress(OSError, AttributeError):
        os.setxattr(path, _TAG, tag.encode())


def read_tag(path: Path) -> str | None:
    try:
        return os.getxattr(path, _TAG).decode()
    except (OSError, AttributeError):
        return None
