"""A cache that follows the load: what it keeps, what it reads, and what its readers see meanwhile."""

import ctypes
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from oocsimrank.runtime.compiled import native
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.cache import BlockCache
from tests.store.test_arrays import write

NAMES = (layout.IN_IDS, layout.OUT_IDS)
CHUNKS, PER_CHUNK = 2000, pages.IDS_PER_CHUNK
SIZE = 4 << 20
"""Room for about 500 of the 4,000 chunks."""


@pytest.fixture(scope="module", params=["zstd", "none"])
def files(request, tmp_path_factory):
    """Item i is i in the first array, and i + 1 in the second."""
    folders = {name: tmp_path_factory.mktemp("array") for name in NAMES}
    for shift, folder in enumerate(folders.values()):
        write(folder, np.arange(CHUNKS * PER_CHUNK, dtype=np.uint32) + shift, request.param, 1024)
    return {name: ArrayFile(folder) for name, folder in folders.items()}


@pytest.fixture
def reads(monkeypatch):
    """The size of every read from a shard."""
    sizes, pread, find = [], os.pread, native._symbol
    monkeypatch.setattr(
        native, "_symbol", lambda module, name: None if name == "pread" else find(module, name)
    )
    monkeypatch.setattr(os, "pread", lambda *arguments: sizes.append(arguments[1]) or pread(*arguments))
    return sizes


def query(cache, name, chunks, random, count=100):
    items = random.choice(chunks, count) * PER_CHUNK + random.integers(PER_CHUNK, size=count)
    with cache.borrow() as reader:
        assert np.array_equal(reader.take(name, items), items + NAMES.index(name))


def reads_once_settled(cache, name, chunks, reads):
    random = np.random.default_rng(0)
    for _ in range(80):
        query(cache, name, chunks, random)
    reads.clear()
    for _ in range(10):
        query(cache, name, chunks, random)
    return len(reads)


def test_the_cache_follows_a_load_that_moves_within_an_array_and_to_another(files, reads):
    loads = [(layout.IN_IDS, range(0, 2000, 7)), (layout.IN_IDS, range(3, 2000, 7))]
    loads += [(layout.OUT_IDS, range(1, 2000, 7)), loads[0]]
    fixed, following = (BlockCache(files, SIZE, 1, follows_load=follows) for follows in (False, True))
    assert all(reads_once_settled(following, *load, reads) < 20 for load in loads)
    assert [reads_once_settled(fixed, *load, reads) for load in loads][1] > 300


def test_chunks_in_steady_use_outlast_a_flood_of_others(files, reads):
    cache, random = BlockCache(files, SIZE, 1, follows_load=True), np.random.default_rng(0)
    for _ in range(40):
        reads.clear()
        query(cache, layout.IN_IDS, range(0, 2000, 40), random, count=500)
        steady = len(reads)
        query(cache, layout.OUT_IDS, range(CHUNKS), random)
    assert steady == 0


def test_a_scattered_chunk_costs_one_read(files, reads):
    reader = BlockCache(files, 0, 1).reader()
    chunks = np.arange(CHUNKS - 1, 0, -5)
    reader.take(layout.IN_IDS, chunks * PER_CHUNK)
    assert len(chunks) <= len(reads) <= len(chunks) + CHUNKS // 60


@kernel
def address_of(cursor, offset):
    return pages.byte_address(cursor, offset)


@pytest.mark.parametrize("way", ["borrow", "reader"])
def test_an_address_stays_good_while_its_reader_is_at_work(files, way):
    cache, random = BlockCache(files, SIZE, 2, follows_load=True), np.random.default_rng(0)
    with getattr(cache, way)() as reader:
        held = ctypes.c_uint32.from_address(address_of(reader.cursor(layout.IN_IDS), 4 * 12345))
        for _ in range(100):
            query(cache, layout.OUT_IDS, range(CHUNKS), random)
        assert held.value == 12345
    del reader
    for _ in range(100):
        query(cache, layout.OUT_IDS, range(CHUNKS), random)
    assert held.value != 12345


def test_threads_read_rightly_while_their_loads_move(files):
    cache = BlockCache(files, 2 * SIZE, 4, follows_load=True)

    def wander(seed):
        random = np.random.default_rng(seed)
        for step in range(150):
            query(cache, NAMES[seed % 2], range(10 * step, 10 * step + 400), random, count=300)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(wander, range(4)))
    assert cache._clock.epoch > 10


def test_offsets_outlast_any_flood_of_lists(files, reads, tmp_path):
    write(tmp_path, np.arange(100 * PER_CHUNK, dtype=np.uint32), "zstd", 1024)
    cache = BlockCache({**files, layout.IN_OFFSETS: ArrayFile(tmp_path)}, 2 * SIZE, 1, follows_load=True)
    items, random = np.arange(100) * PER_CHUNK, np.random.default_rng(0)
    for _ in range(2):
        for _ in range(100):
            query(cache, layout.OUT_IDS, range(CHUNKS), random)
        reads.clear()
        with cache.borrow() as reader:
            assert np.array_equal(reader.take(layout.IN_OFFSETS, items), items)
    assert not reads
