"""What this process may use: within its machine, its control groups of either version, and `ulimit`."""

import contextlib
import os
import resource
from pathlib import Path
from typing import NamedTuple

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")

_MEMORY_FILES = (
    ("memory.max", "memory.current"),
    ("memory.high", "memory.current"),  # beyond it the group is throttled until it has given memory back
    ("memory.limit_in_bytes", "memory.usage_in_bytes"),
)
_FILE_PAGES = ("active_file", "inactive_file")
_UNWRITTEN_PAGES = ("file_dirty", "file_writeback", "total_dirty", "total_writeback")


def available_memory() -> int:
    """Bytes this process could still take. A container gives up its clean cached pages when asked."""
    import psutil

    available = psutil.virtual_memory().available
    for folder in _control_groups():
        for limit_file, usage_file in _MEMORY_FILES:
            with contextlib.suppress(OSError, ValueError):  # no such controller, or no limit
                limit, usage = (int((folder / name).read_text()) for name in (limit_file, usage_file))
                available = min(available, max(0, limit - max(0, usage - _clean_cache(folder))))
    return available


def _clean_cache(folder: Path) -> int:
    try:
        counters = {name: int(value) for name, value in map(str.split, _lines(folder / "memory.stat"))}
    except (OSError, ValueError):
        return 0
    # Version 1 counts the groups below this one only under `total_`.
    cached = sum(counters.get(f"total_{name}", counters.get(name, 0)) for name in _FILE_PAGES)
    return max(0, cached - sum(counters.get(name, 0) for name in _UNWRITTEN_PAGES))


def available_cores() -> int:
    """Cores this process may use, within any container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _control_groups():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # no such controller, or the quota `max`
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                if quota > 0:
                    cores = min(cores, -(-quota // period))
    return cores


def _control_groups() -> list[Path]:
    """This process's control groups and their ancestors. A container may have its own as the root."""
    folders = [_CGROUPS, _CGROUPS / "memory", _CGROUPS / "cpu"]
    with contextlib.suppress(OSError, ValueError):
        for line in _lines(_MEMBERSHIP):
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for mount in (controllers, *controllers.split(",")):
                folders += [_CGROUPS / mount / part for part in (group, *group.parents)]
    return list(dict.fromkeys(folders))


def _lines(path: Path) -> list[str]:
    return path.read_text().splitlines()


class AddressSpace(NamedTuple):
    command: str
    limit: int
    room: int
    """The resident size that the process would have if it filled all the addresses that are left."""


def address_space() -> AddressSpace | None:
    """The tighter of the limits that schedulers set on a process's addresses, if there is one."""
    spaces = []
    for command, kind, used in (
        ("ulimit -v", resource.RLIMIT_AS, "vms"),
        ("ulimit -d", resource.RLIMIT_DATA, "data"),
    ):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            import psutil

            usage = psutil.Process().memory_info()
            spaces.append(AddressSpace(command, limit, limit - getattr(usage, used, 0) + usage.rss))
    return min(spaces, key=lambda space: space.room, default=None)
