"""The limits of containers, from files as the kernel documents them, and those of `ulimit`, for real."""

import os
import re
import resource

import pytest

from oocsimrank.runtime import limits, system
from oocsimrank.runtime.sizes import GIB, MIB
from oocsimrank.store.layout import Store
from tests.cli.running import make_store, start, succeed
from tests.graphs import random_graph

VERSION_1 = "4:memory:/job\n2:cpu,cpuacct:/job\n"
CASES = {
    "a parent's limit": (
        "0::/pod/job\n",
        {"pod/job/memory.max": "max", "pod/memory.max": 9000, "pod/memory.current": 5000}
        | {"pod/memory.stat": "anon 4000\ninactive_file 1000", "pod/cpu.max": "50000 100000"},
        (5000, 1),
    ),
    "a warm page cache": (
        "0::/\n",
        {"memory.max": 9000, "memory.current": 8900, "cpu.max": "max 100000"}
        | {"memory.stat": "active_file 7000\ninactive_file 1000\nfile_dirty 300\nfile_writeback 200"},
        (7600, 64),
    ),
    "memory.high": ("0::/\n", {"memory.max": 9000, "memory.high": 4000, "memory.current": 1000}, (3000, 64)),
    "beyond memory.high": ("0::/\n", {"memory.high": 4000, "memory.current": 4100}, (0, 64)),
    "version 1": (
        VERSION_1,
        {"memory/job/memory.limit_in_bytes": 9000, "memory/job/memory.usage_in_bytes": 8000}
        | {"memory/job/memory.stat": "active_file 1\ntotal_active_file 5000\ntotal_inactive_file 1000"}
        | {"cpu,cpuacct/job/cpu.cfs_quota_us": 250000, "cpu,cpuacct/job/cpu.cfs_period_us": 100000}
        | {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 100000},
        (7000, 3),
    ),
    "version 1, mounted as the root": (
        VERSION_1,
        {"memory/memory.limit_in_bytes": 9000, "memory/memory.usage_in_bytes": 1000}
        | {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000},
        (8000, 2),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_memory_and_cores_in_a_container(tmp_path, monkeypatch, case):
    membership, files, expected = CASES[case]
    for name, text in {"membership": membership.strip(), **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64))
    assert (limits.available_memory(), limits.available_cores()) == expected


def test_memory_that_the_system_refuses_is_not_an_error_of_the_disk():
    with pytest.raises(MemoryError):
        system.allocate(1 << 60, "u1")


def limited(kind, size, *command):
    prelude = f"import resource; resource.setrlimit({kind}, ({size}, {size}))"
    with start(*command, prelude=prelude, text=True) as process:
        out, err = process.communicate()
    return process.returncode, out, err


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA], ids=["-v", "-d"])
@pytest.mark.parametrize("options", [[], ["--memory", "8GiB", "--threads", 64]], ids=["default", "too much"])
def test_a_command_keeps_within_ulimit(tmp_path, kind, options):
    store = make_store(tmp_path, random_graph(1), index=None)
    copy = tmp_path / "copy.zarr"
    assert limited(kind, GIB, "convert", tmp_path / "edges.txt", copy, "--quiet", *options) == (0, "", "")
    assert Store.open(copy).content == Store.open(store).content


def test_too_low_a_ulimit_is_named_with_one_that_works(tmp_path):
    store = make_store(tmp_path, random_graph(1))
    command = ["join", store, "--threshold", 0.1]
    status, _, message = limited(resource.RLIMIT_AS, 500 * MIB, *command)
    assert status == 1 and "disk" not in message
    advised = int(re.search(r"`ulimit -v (\d+)`", message)[1]) * 1024
    assert limited(resource.RLIMIT_AS, advised, *command)[:2] == (0, succeed(*command).out)
