"""Stored arrays, through the block cache and through plain zarr."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numba
import numcodecs.zstd
import numpy as np
import pytest
import zarr

from oocsimrank.errors import StoreError
from oocsimrank.runtime.compiled import native
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES, shard_path
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import BlockCache, scan

NAME = layout.IN_IDS
compressions = pytest.mark.parametrize("compression", ["zstd", "none"])


def values_of(dtype, chunks=70):
    """Noise, then a slow ramp, so that both kinds of frame occur. The last chunk is partly filled."""
    count = chunks * CHUNK_BYTES // np.dtype(dtype).itemsize // 2 - 3
    noise = np.random.default_rng(0).integers(0, 2**24, count)
    return np.concatenate([noise, np.arange(count) // 50]).astype(dtype)


def write(path, values, compression, shard_chunks=16):
    writer = ArrayWriter(path, values.dtype, compression, shard_chunks=shard_chunks)
    for part in np.array_split(values, 7):
        writer.append(part)
    return writer.finish()


def scanned(path):
    return np.concatenate([values for _, values in scan(ArrayFile(path))])


@compressions
@pytest.mark.parametrize("dtype", [np.uint8, np.uint32, np.int64, np.float32])
def test_we_and_zarr_read_what_was_written(tmp_path, compression, dtype):
    values = values_of(dtype)
    assert len(write(tmp_path, values, compression).shards) == 5
    assert np.array_equal(scanned(tmp_path), values)
    assert np.array_equal(zarr.open(tmp_path, mode="r")[:], values)


@compressions
@pytest.mark.parametrize("size", [0, 2 << 20, 1 << 30], ids=["least", "part", "all"])
def test_threads_read_scattered_items_whatever_the_cache(tmp_path, compression, size):
    values = values_of(np.uint32, 400)
    write(tmp_path, values, compression, 64)
    cache = BlockCache({NAME: ArrayFile(tmp_path)}, size, 2)

    def agrees(seed):
        places = np.random.default_rng(seed).integers(0, len(values), 2000)
        with cache.borrow() as reader:
            return np.array_equal(reader.take(NAME, places), values[places])

    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(agrees, range(6)))


@compressions
@pytest.mark.parametrize("size", [0, 1 << 30], ids=["least", "all"])
def test_a_bad_chunk_names_its_shard_and_spares_the_others(tmp_path, compression, size):
    values = values_of(np.uint32)
    write(tmp_path, values, compression)
    with open(shard_path(tmp_path, 1), "r+b") as file:
        file.seek(100)
        file.write(b"damage")
    reader = BlockCache({NAME: ArrayFile(tmp_path)}, size, 1).reader()
    for _ in range(2):
        with pytest.raises(StoreError, match=r"c\.1 is damaged"):
            reader.take(NAME, [16 * 1024])
        assert reader.take(NAME, [0, 17 * 1024]).tolist() == values[[0, 17 * 1024]].tolist()


def test_an_extension_is_found_where_an_import_finds_it():
    assert native._extension_file("numcodecs.zstd") == numcodecs.zstd.__file__
    assert native._symbol("numcodecs.absent", "ZSTD_createCCtx") is None


@compressions
def test_the_python_fallbacks_write_and_read_the_same_bytes(tmp_path, monkeypatch, compression):
    values = values_of(np.uint32, 20)
    compiled = write(tmp_path / "compiled", values, compression)
    monkeypatch.setattr(native, "_symbol", lambda module, name: None)
    assert write(tmp_path / "python", values, compression).content == compiled.content
    assert np.array_equal(scanned(tmp_path / "compiled"), values)


def test_threads_that_fetch_in_step_leave_a_fitting_array_resident(tmp_path, monkeypatch):
    values = values_of(np.uint32)
    write(tmp_path, values, "zstd")
    monkeypatch.setattr(native, "_symbol", lambda module, name: None)
    cache, in_step, pread = (
        BlockCache({NAME: ArrayFile(tmp_path)}, 1 << 30, 2),
        threading.Barrier(2),
        os.pread,
    )
    places = np.arange(0, len(values), 1024)

    def fetch(_):
        with cache.borrow() as reader:
            for place in places[::-1]:
                in_step.wait(60)
                assert reader.take(NAME, [place]) == values[place]

    # No read ends before the other thread has begun the same one.
    monkeypatch.setattr(os, "pread", lambda *arguments: (in_step.wait(60), pread(*arguments))[1])
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(fetch, range(2)))
    monkeypatch.setattr(os, "pread", lambda *arguments: b"")
    assert np.array_equal(cache.reader().take(NAME, places), values[places])


@numba.njit
def list_sum(reader, vertex):
    start, stop = pages.list_span(reader.in_offsets, vertex)
    total = 0
    for position in range(start, stop):
        total += pages.read_id(reader.in_ids, position)
    return total


def test_lists_beyond_four_billion_edges(tmp_path):
    period = 1 << 25
    writer = ArrayWriter(tmp_path / "ids", np.uint32, "zstd", shard_chunks=period // 1024)
    for first in range(0, period, 1 << 20):
        writer.append(np.arange(first, first + (1 << 20), dtype=np.uint32) >> 8)
    one = writer.finish()
    # The last shard differs, so an offset that wraps at 32 bits reads the wrong values.
    writer = ArrayWriter(tmp_path / "tail", np.uint32, "zstd", shard_chunks=one.shard_chunks)
    for _ in range(period >> 20):
        writer.append(np.full(1 << 20, 7, np.uint32))
    tail = writer.finish()
    for shard in range(1, 129):
        os.link(shard_path((tail if shard == 128 else one).path, 0), shard_path(one.path, shard))
    replace(one, length=129 * period, shards=one.shards * 128 + tail.shards).write()

    offsets = [2**31 - 300, 2**31 + 300, 2**32 - 300, 2**32 + 300, 2**32 + 5000]
    write(tmp_path / "offsets", np.array(offsets, np.int64), "zstd")
    files = {layout.IN_OFFSETS: ArrayFile(tmp_path / "offsets"), NAME: ArrayFile(one.path)}
    with BlockCache(files, 8 << 20, 1).borrow() as reader:
        for vertex in (0, 2, 3):
            places = np.arange(offsets[vertex], offsets[vertex + 1])
            expected = np.where(places < 2**32, places % period >> 8, 7)
            assert np.array_equal(
                reader.stretches(NAME, *reader.spans(layout.IN_OFFSETS, [vertex])), expected
            )
            assert list_sum(reader.record, vertex) == expected.sum()


def test_floats_are_compressed_only_where_that_gains_much(tmp_path):
    random = np.random.default_rng(0)
    shares = (random.integers(1, 6, 50_000) / random.integers(5, 35, 50_000)).astype(np.float32)
    stored = {}
    for name, values in {"ids": shares.view(np.uint32), "shares": shares, "sorted": np.sort(shares)}.items():
        write(tmp_path / name, values, "zstd")
        assert np.array_equal(scanned(tmp_path / name), values)
        assert np.array_equal(zarr.open(tmp_path / name, mode="r")[:], values)
        stored[name] = sum(path.stat().st_size for path in (tmp_path / name).glob("c.*")) / values.nbytes
    assert stored["sorted"] < 0.25 < stored["ids"] < 0.75 and stored["shares"] > 0.95
