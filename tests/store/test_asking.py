"""Advice to the system about the reads to come: it covers them, and changes nothing else."""

import ctypes
import os
import time

import numpy as np
import pytest

import oocsimrank
from oocsimrank.runtime.compiled import native
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.store import disk_waits, pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.cache import BlockCache
from tests.store.test_arrays import NAME, compressions, write

PER_CHUNK, PAGE = pages.IDS_PER_CHUNK, 4096


class Disk:
    """A page cache for the readers that are made after it. A read of a page that it lacks is a wait."""

    def __init__(self, monkeypatch, can_advise=True):
        self.pages, self.waits, self.advice, self.uses = set(), 0, 0, 0
        find, self._pread = native._symbol, os.pread
        calls = {
            "pread": None,
            "posix_fadvise": ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)(self._advise) if can_advise else None,
            "getrusage": ctypes.CFUNCTYPE(*[ctypes.c_int64] * 3)(self._usage),
        }
        monkeypatch.setattr(native, "_symbol", lambda module, name: calls.get(name, find(module, name)))
        monkeypatch.setattr(os, "pread", self._read)

    def _load(self, descriptor, offset, size):
        before = len(self.pages)
        self.pages.update((descriptor, page) for page in range(offset // PAGE, -(-(offset + size) // PAGE)))
        self.uses += len(self.pages) - before
        return len(self.pages) > before

    def _advise(self, descriptor, offset, size, advice):
        self.advice += 1
        self._load(descriptor, offset, size)
        return 0

    def _read(self, descriptor, size, offset):
        self.waits += self._load(descriptor, offset, size)
        return self._pread(descriptor, size, offset)

    def _usage(self, who, target):
        (ctypes.c_int64 * 18).from_address(target)[:] = [self.uses] * 18
        return 0


@kernel
def ask_for(cursor, first_byte, stop_byte):
    pages.ask_for(cursor, first_byte, stop_byte)


@kernel
def sum_of_chunks(cursor, first, stop, step):
    total = 0
    for chunk in range(first, stop, step):
        total += pages.read_id(cursor, chunk * PER_CHUNK)
    return total


def noise(path, compression, chunks, shard_chunks):
    values = np.random.default_rng(0).integers(1 << 32, size=chunks * PER_CHUNK, dtype=np.uint32)
    write(path, values, compression, shard_chunks)
    return values[::PER_CHUNK], BlockCache({NAME: ArrayFile(path)}, 0, 1)


@compressions
def test_a_stretch_is_asked_for_across_shards_and_no_further(tmp_path, monkeypatch, compression):
    firsts, cache = noise(tmp_path, compression, 70, 16)
    disk, cursor = Disk(monkeypatch), (reader := cache.reader()).cursor(NAME)
    ask_for(cursor, 10 * CHUNK_BYTES + 5, 40 * CHUNK_BYTES + 1)
    ask_for(cursor, 69 * CHUNK_BYTES, 1 << 40)
    with reader:
        for chunk in range(69, -1, -1):
            disk.waits = 0
            assert sum_of_chunks(cursor, chunk, chunk + 1, 1) == firsts[chunk]
            assert disk.waits == 0 or not (10 <= chunk <= 40 or chunk == 69)
            assert disk.waits > 0 or not (0 < chunk < 10 or 50 < chunk < 60)


@compressions
def test_a_sweep_waits_only_at_its_start(tmp_path, monkeypatch, compression):
    firsts, cache = noise(tmp_path, compression, 2000, 4096)
    disk, reader = Disk(monkeypatch), cache.reader()
    assert sum_of_chunks(reader.cursor(NAME), 0, 2000, 1) == firsts.sum(dtype=np.int64)
    assert disk.waits < 8


def test_asking_ends_while_the_pages_are_cached_and_begins_again_once_they_are_not(tmp_path, monkeypatch):
    firsts, cache = noise(tmp_path, "zstd", 400, 1024)
    disk, reader, random = Disk(monkeypatch), cache.reader(), np.random.default_rng(0)

    def advice_and_waits(rounds):
        for _ in range(rounds):
            chunks, disk.advice, disk.waits = random.integers(400, size=8), 0, 0
            assert np.array_equal(reader.take(NAME, chunks * PER_CHUNK), firsts[chunks])
        return disk.advice > 0, disk.waits > 0

    reader.read(NAME, range(400 * PER_CHUNK))
    assert advice_and_waits(disk_waits.PATIENCE) == (False, False)
    disk.pages.clear()
    assert advice_and_waits(20) == (True, False)


@kernel
def count_uses(functions):
    return disk_waits.disk_uses(functions)


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="the counts are not used without advice")
def test_the_systems_own_counts_grow_with_a_sleep():
    functions = native.NativeFunctions(CHUNK_BYTES)
    count_uses(functions.record)  # loading the kernel may use the disk
    before = count_uses(functions.record)
    time.sleep(0.01)
    assert count_uses(functions.record) > before


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "weighted"])
def store(request, tmp_path_factory):
    """Long lists, so that few vertices fill many chunks."""
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("asking") / "graph.zarr"
    edges = np.column_stack([random.integers(4000, size=(400_000, 2)), random.integers(1, 4, size=400_000)])
    graph = oocsimrank.convert(edges if request.param else edges[:, :2], path, weighted=request.param)
    graph.build_index(error=0.02)
    return path


QUERIES = {
    "topk": lambda graph: graph.topk(7, 5).scores.tolist(),
    "pair": lambda graph: graph.pair(7, 8),
    "meeting": lambda graph: graph.pair(7, 8, method="meeting"),
}


@pytest.mark.parametrize("name", QUERIES)
def test_a_query_that_asks_waits_far_less_and_gives_the_same_answer(store, monkeypatch, name):
    answers, waits = [], []
    for can_advise in (False, True):
        with monkeypatch.context() as patches:
            disk, graph = Disk(patches, can_advise), oocsimrank.open(store)
            opening = disk.waits
            answers.append(QUERIES[name](graph))
            waits.append(disk.waits - opening)
    assert answers[0] == answers[1] and 2 * waits[1] < waits[0]
