"""A cold cache: the notice, the processes on spare cores, and `oocsimrank compile`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled import first_run, kernel_cache, kernel_list
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.sizes import GIB, MIB
from tests.cli.running import CHECKOUT
from tools import list_kernels

ENTRIES = kernel_list.read_entries()
LEFT_TO_COMPILE = 6
REMEDY = "the list of kernels is out of date: run `python -m tools.list_kernels`"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The cold cache of the processes that a test starts."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return lambda: sorted(path.name for path in (tmp_path / "cache").rglob("*.nbc"))


@pytest.mark.parametrize(
    ("terminal", "enabled", "lines"), [(True, True, 1), (False, True, 0), (True, False, 0)]
)
def test_a_terminal_is_told_once(capsys, monkeypatch, terminal, enabled, lines):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    run = first_run.FirstRun()
    run.follow(Budget(GIB, 1), Progress(enabled))
    for entry in ENTRIES[:3]:
        run.before_compiling(entry.name)
    assert capsys.readouterr().err.count("compiling") == lines


@pytest.mark.parametrize(
    ("memory", "threads", "expected"),
    [(8 * GIB, 16, [3]), (8 * GIB, 1, []), (GIB, 16, [2]), (400 * MIB, 2, [])],
)
def test_spare_processes_keep_within_the_threads_and_the_memory(monkeypatch, memory, threads, expected):
    started = []
    monkeypatch.setattr(first_run, "start_compilers", lambda entries, count, memory: started.append(count))
    run = first_run.FirstRun()
    run.follow(Budget(memory, threads), Progress())
    for entry in ENTRIES[:3]:
        run.before_compiling(entry.name)
    assert started == expected


@pytest.mark.parametrize(("own_memory", "compiled"), [(64 * GIB, 2), (MIB, 0)])
def test_a_spare_process_compiles_unless_its_parent_needs_the_memory(cache, own_memory, compiled):
    (process,) = first_run.start_compilers(range(3, 5), 1, own_memory)
    assert (process.wait(), len(cache())) == (0, compiled)


def test_a_spare_process_works_backwards_and_leaves_further_signatures_for_last():
    a, b, rare_b, c = (kernel_list.Entry(name, [kind], True) for name, kind in ("a1", "b1", "b2", "c1"))
    assert kernel_list.in_spare_order([a, b, rare_b, c]) == [c, b, a, rare_b]


def test_every_kernel_is_listed():
    assert list_kernels.kernels().keys() - {entry.name for entry in ENTRIES} == set(), REMEDY


@pytest.fixture
def listed_files():
    """The files of most listed kernels in the suite's own cache, so that no test compiles one again."""
    kernels, files = list_kernels.kernels(), []
    for entry in ENTRIES[LEFT_TO_COMPILE:]:
        if entry.arguments is not None and entry.compile():
            kernel, types = kernels[entry.name], tuple(map(kernel_list.parse_type, entry.arguments))
            name = kernel._cache.file_name(types, kernel.targetctx)
            files += filter(Path.exists, (folder / name for folder in kernel_cache.cache_folders()))
    return files


@pytest.mark.slow
def test_after_compile_no_command_compiles(listed_files, cache, tmp_path):
    """The cache gets only listed kernels, so any other that a command needs would add a file."""
    (tmp_path / "cache" / "oocsimrank").mkdir(parents=True)
    for file in listed_files:
        shutil.copy(file, tmp_path / "cache" / "oocsimrank")
    assert len(cache()) <= len(ENTRIES) - LEFT_TO_COMPILE

    def python(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=CHECKOUT, env=os.environ, capture_output=True, text=True, check=True
        )

    assert f"{len(ENTRIES)} of {len(ENTRIES)} kernels" in python("-m", "oocsimrank", "compile").stderr, REMEDY
    compiled = cache()
    assert len(compiled) >= len(ENTRIES)
    list_kernels.write_inputs(tmp_path)
    statuses = f"run_commands({str(tmp_path)!r}, FIRST_RUN + OTHER_COMMANDS)"
    succeeded = python("-c", f"from tools.list_kernels import *; print({statuses}.count(0))").stdout
    assert int(succeeded) > 0.8 * len(list_kernels.OTHER_COMMANDS)
    assert cache() == compiled, REMEDY
