"""Jobs on file systems that keep deleted files, lack locks, refuse `fsync` or lose touch with a file."""

import errno
import gc
import itertools
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import oocsimrank
from oocsimrank.errors import DamageError, ResourceError, StoreError
from oocsimrank.runtime import files, locks
from oocsimrank.runtime.compiled import native
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.cache import scan
from oocsimrank.store.checkpoint import LOCK_FILE, Job
from tests import file_systems
from tests.cli.running import make_store, succeed
from tests.graphs import random_graph
from tests.store.test_arrays import scanned, values_of, write

EDGES = random_graph(3)
SYSTEMS = {
    "nfs": file_systems.Nfs,
    "no flock": file_systems.without_flock,
    "no fsync of folders": file_systems.without_fsync,
    "no fsync": lambda monkeypatch: file_systems.without_fsync(monkeypatch, only_folders=False),
}


def every_job(folder):
    """What they print, and the names that they leave."""
    store = make_store(folder, EDGES, index=["--error", 0.05, "--topk"])
    assert "already" in succeed("convert", folder / "edges.txt", store).err
    succeed("convert", folder / "edges.txt", store, "--reverse", "--force")
    assert "already" in succeed("convert", folder / "edges.txt", store, "--reverse").err
    succeed("index", store, "--error", 0.05)
    succeed("index", store, "--error", 0.04, "--force")
    assert "already" in succeed("index", store, "--error", 0.04).err
    succeed("update", store, "--add", "-", stdin=b"1 99\n")
    for _ in range(2):
        succeed("all-pairs", store, "-o", folder / "matrix.zarr")
        succeed("topk", store, "--all", "-o", folder / "best.tsv")
    printed = [succeed("join", store, "--threshold", 0.1).out, (folder / "best.tsv").read_text()]
    assert "unfinished" not in succeed("info", store).out
    succeed("verify", store)
    return printed, sorted(path.relative_to(folder) for path in folder.rglob("*"))


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return every_job(tmp_path_factory.mktemp("usual"))


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_job_gives_and_leaves_what_it_does_elsewhere(usual, tmp_path, monkeypatch, system):
    SYSTEMS[system](monkeypatch)
    assert every_job(tmp_path) == usual


def test_on_nfs_an_index_and_a_store_are_replaced_under_an_open_graph(tmp_path, monkeypatch):
    nfs = file_systems.Nfs(monkeypatch)
    store = make_store(tmp_path, EDGES)
    with oocsimrank.open(store) as graph:
        before = graph.source(1).scores
        for decay in (0.8, 0.6, 0.7):
            succeed("index", store, "--decay", decay, "--force")
            assert "already" in succeed("index", store, "--decay", decay).err
        assert nfs.kept
        succeed("convert", tmp_path / "edges.txt", store, "--reverse", "--force")
        assert "already" in succeed("convert", tmp_path / "edges.txt", store, "--reverse").err
        assert np.array_equal(graph.source(1).scores, before)
    gc.collect()
    succeed("convert", tmp_path / "edges.txt", store, "--force")
    assert sorted(os.listdir(tmp_path)) == ["edges.txt", "graph.zarr"]


def test_a_folder_with_only_a_deleted_file_is_not_in_the_way(tmp_path):
    (tmp_path / "job").mkdir()
    (tmp_path / "job/.nfs000000000123abcd00000001").touch()
    with Job(tmp_path / "job", {}) as job:
        job.finish()
    assert list(tmp_path.iterdir()) == []


def test_without_flock_a_lease_keeps_a_second_run_out(tmp_path, monkeypatch):
    file_systems.without_flock(monkeypatch)
    monkeypatch.setattr(locks, "_RENEWAL_SECONDS", 0.01)
    with Job(tmp_path, {}):
        os.utime(tmp_path / LOCK_FILE, (0, 0))
        while (tmp_path / LOCK_FILE).stat().st_mtime == 0:  # until it is renewed
            time.sleep(0.01)
        with pytest.raises(StoreError, match="another run"), Job(tmp_path, {}):
            pass
    with Job(tmp_path, {}) as job:
        assert job.resumed


@pytest.mark.parametrize(
    ("host", "age", "is_free"),
    [(socket.gethostname(), 0, True), ("elsewhere", 5, False), ("elsewhere", 100, True)],
    ids=["killed here", "alive elsewhere", "killed elsewhere"],
)
def test_the_lease_of_a_killed_run_ends(tmp_path, monkeypatch, host, age, is_free):
    file_systems.without_flock(monkeypatch)
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    lock = locks.FileLock(tmp_path / LOCK_FILE)
    lock.path.write_text(f"{host} {ended.pid} 1")
    os.utime(lock.path, (time.time() - age,) * 2)
    assert lock.acquire() == is_free
    lock.release()


@pytest.fixture
def failing_reads(monkeypatch):
    """Call it with a function that each `pread` from then on goes through, the kernels' too."""
    pread, find = os.pread, native._symbol
    monkeypatch.setattr(
        native, "_symbol", lambda module, name: None if name == "pread" else find(module, name)
    )
    monkeypatch.setattr(files, "_RETRY_SECONDS", (0, 0, 0))
    return lambda fault: monkeypatch.setattr(os, "pread", lambda *arguments: fault(pread(*arguments)))


@pytest.mark.parametrize("fault", [errno.EINTR, errno.ESTALE, "short"])
def test_a_read_that_fails_now_and_then_is_tried_again(tmp_path, failing_reads, fault):
    values, fails = values_of(np.uint32), itertools.cycle([True, True, False])
    write(tmp_path, values, "zstd")

    def sometimes(data):
        if not next(fails):
            return data
        return data[: len(data) // 2 + 1] if fault == "short" else file_systems.refuse(fault)

    failing_reads(sometimes)
    assert np.array_equal(scanned(tmp_path), values)


@pytest.mark.parametrize(("number", "error"), [(errno.ESTALE, ResourceError), (errno.EIO, DamageError)])
def test_a_file_out_of_reach_is_not_called_damaged(tmp_path, failing_reads, number, error):
    write(tmp_path, values_of(np.uint32), "zstd")
    file = ArrayFile(tmp_path)
    failing_reads(lambda data: file_systems.refuse(number))
    for read in (lambda: next(scan(file)), file.check_shard_indexes, lambda: ArrayFile(tmp_path)):
        with pytest.raises(error, match=rf"c\.0 .*{os.strerror(number)}") as raised:
            read()
        assert ("restore" in str(raised.value)) == (error is DamageError)
