"""Machine code on disk: whatever goes wrong with it costs a compilation and nothing else."""

import os
import subprocess
import sys
from typing import NamedTuple

import numba
import pytest
from numba.core import ccallback, compiler

from oocsimrank.runtime.compiled import jit, kernel_cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path / "oocsimrank"


def triple(value):
    return 3 * value


def is_loaded():
    """Whether a new kernel, as the next run would make it, is found on disk. It must answer either way."""
    compiled = jit.kernel(triple)
    assert compiled(14) == 42
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-100], lambda data: data[:2000] + b"\xff" * 8 + data[2008:]],
    ids=["emptied", "cut short", "overwritten"],
)
def test_a_damaged_file_is_a_miss_and_is_replaced(folder, damage):
    assert [is_loaded(), is_loaded()] == [False, True]
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_file_under_the_name_of_another_is_a_miss(folder):
    jit.kernel(triple)(1.5)
    (for_floats,) = folder.iterdir()
    is_loaded()
    (for_integers,) = set(folder.iterdir()) - {for_floats}
    for_floats.replace(for_integers)
    assert not is_loaded()


def test_the_next_folder_serves_where_one_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    folders = [tmp_path / "file/kernels"]
    monkeypatch.setattr(kernel_cache, "cache_folders", lambda: folders)
    assert [is_loaded(), is_loaded()] == [False, False]
    folders.append(tmp_path / "kernels")
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_new_kernel_can_call_one_that_was_loaded(folder):
    is_loaded()
    loaded = jit.kernel(triple)
    assert jit.kernel(lambda value: loaded(value) + 1)(14) == 43
    assert loaded.stats.cache_hits


def test_named_tuples_with_other_fields_get_their_own_code(folder):
    def start(span):
        return span.start

    for fields in (("start", "stop"), ("stop", "start")):
        span = NamedTuple("Span", [(name, int) for name in fields])
        assert jit.kernel(start)(span(start=1, stop=2)) == 1


def test_kernels_work_when_numba_no_longer_loads_or_saves_as_it_did(folder, monkeypatch):
    is_loaded()
    monkeypatch.delattr(compiler.CompileResult, "_rebuild")
    monkeypatch.delattr(compiler.CompileResult, "_reduce")
    with pytest.warns(RuntimeWarning, match="every run compiles"):
        assert not is_loaded()


def test_a_c_function_works_when_numbas_class_for_it_has_changed(folder, monkeypatch):
    usual = ccallback.CFunc
    monkeypatch.setattr(ccallback, "CFunc", lambda function, sig, **options: usual(function, sig, **options))
    assert jit.c_function(triple, numba.int64(numba.int64)).ctypes(14) == 42


def test_workers_with_different_processors_fill_one_cold_cache(folder, tmp_path):
    script = tmp_path / "worker.py"
    script.write_text(
        "from oocsimrank.runtime.compiled.jit import kernel\n"
        "triple = kernel(lambda value: 3 * value)\n"
        "print(triple(14), len(triple.stats.cache_hits))\n"
    )
    machines = [{}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "2"}]

    def run_together():
        workers = [
            subprocess.Popen([sys.executable, script], env=os.environ | machine, stdout=subprocess.PIPE)
            for machine in machines
        ]
        return [worker.communicate()[0] for worker in workers]

    assert run_together() == [b"42 0\n"] * 3
    assert run_together() == [b"42 1\n"] * 3
    assert len(list(folder.iterdir())) == 3
