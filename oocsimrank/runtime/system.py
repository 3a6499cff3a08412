"""Everything that depends on the operating system. Linux-only calls fall back to doing nothing."""

import contextlib
import ctypes
import mmap
import os
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

_TAG = "user.oocsimrank"
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_MIN_HUGE_PAGE_BUFFER = 4 << 20
"""Two huge pages: the least size that holds a whole one wherever the buffer starts."""


def allocate(count: int, dtype: npt.DTypeLike) -> npt.NDArray[Any]:
    """Zeros that cost memory only once touched, and that go back to the system when dropped.

    Use it for every large buffer: `malloc` may keep freed memory in the resident set.
    """
    size = max(1, count * np.dtype(dtype).itemsize)
    mapping = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    if size >= _MIN_HUGE_PAGE_BUFFER and hasattr(mmap, "MADV_HUGEPAGE"):
        with contextlib.suppress(OSError):
            mapping.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(mapping, dtype, count)


def trim_heap() -> None:
    """Hand the allocator's free memory back to the system."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim:
        trim(0)


def available_memory() -> int:
    """Bytes this process could still take, within any container limit."""
    import psutil

    available = psutil.virtual_memory().available
    for folder in _control_groups():
        for limit_file, usage_file, cache_field in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            with contextlib.suppress(OSError, ValueError):
                limit, usage = (int((folder / name).read_text()) for name in (limit_file, usage_file))
                counters = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                available = min(available, limit - usage + int(counters.get(cache_field, 0)))
    return available


def available_cores() -> int:
    """Cores this process may use, within any container quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _control_groups():
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, (folder / "cpu.max").read_text().split())
            cores = min(cores, -(-quota // period))
    return cores


def _control_groups() -> list[Path]:
    """This process's control groups and their ancestors, in both cgroup versions."""
    folders = [_CGROUPS, _CGROUPS / "memory"]
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            folders += [_CGROUPS / controllers / part for part in (group, *group.parents)]
    return folders


def expect_scattered_reads(descriptor: int) -> None:
    """Tell the system not to read ahead in a file."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)


def write_tag(path: Path, tag: str) -> None:
    """Attach a note to a file, where the file system can."""
    with contextlib.suppress(OSError, AttributeError):
        os.setxattr(path, _TAG, tag.encode())


def read_tag(path: Path) -> str | None:
    try:
        return os.getxattr(path, _TAG).decode()
    except (OSError, AttributeError):
        return None
