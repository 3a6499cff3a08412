"""Writes the arrays that `query.search.ranked_lists` describes, by a counting sort of each long out-list.

Memory: a block cache, the writers' buffers, and up to 8 MiB for each thread.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Address, Float32s, Int64s, UInt8s, UInt32s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.query.search.ranked_lists import LONG_LIST, MAX_RANK, rank_of
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.cache import BlockCache, scan
from oocsimrank.store.pages import ReaderRecord

_RANKED_PART = 4
_BATCH = 1 << 20
"""The links of a thread's lists, and the most entries that it makes at once. More take further scans."""
_CACHE_BYTES = 8 * MIB  # for each thread, beside the in-degrees


class _Batch(NamedTuple):
    """The next entries of some adjacent lists."""

    vertices: Int64s
    offsets: Int64s
    """As in `ranked/offsets`, but from the first of these lists. The kernel fills them in."""
    ids: UInt32s
    shares: Float32s
    """Empty if the store has no weights."""


def build_ranked_lists(store: layout.Store, built: Path, budget: Budget) -> None:
    """Write the ranked lists in the folder of an index. A graph without long lists gets none."""
    files = open_arrays(store, layout.IN_DEGREES, layout.OUT_OFFSETS, layout.OUT_IDS, layout.OUT_SHARES)
    vertices, lengths = _long_lists(files[layout.OUT_OFFSETS])
    if not len(vertices):
        return
    size = store.vertices * 9 // 8 + budget.threads * _CACHE_BYTES
    cache = BlockCache(files, size, budget.threads, read_once=list(files)[1:])

    def batches(group: npt.NDArray[np.int64]) -> Iterator[_Batch]:
        offsets, room = np.zeros(2 * len(group) + 1, np.int64), min(_BATCH, lengths[group].sum())
        ids, shares = np.empty(room + 1, np.uint32), np.empty((room + 1) * store.is_weighted, np.float32)
        batch, done, written = _Batch(vertices[group], offsets, ids, shares), 0, 0
        scratch = np.empty(MAX_RANK + 2, np.int64), np.empty(pages.IDS_PER_CHUNK, np.uint8)
        while done < len(group):
            with cache.borrow() as reader:
                done, count = _rank_lists(reader.record, *batch, done, written, *scratch)
            yield batch._replace(ids=ids[:count], shares=shares[:count])
            written += count

    def begun(group: npt.NDArray[np.int64]) -> Iterator[_Batch]:
        """Only a huge list has a second batch, which waits until the first has been written."""
        later = batches(group)
        return itertools.chain([next(later)], later)

    starts = np.cumsum(lengths) - lengths
    groups = np.split(np.arange(len(vertices)), 1 + np.flatnonzero(np.diff(starts // _BATCH)))
    with Workers(budget.threads) as workers:
        builder, ends = StoreBuilder(built, store.compression, workers), [np.zeros(1, np.int64)]
        writers = [builder.array(layout.RANKED_IDS, np.uint32)]
        if store.is_weighted:
            writers.append(builder.array(layout.RANKED_SHARES, np.float32))
        for group_batches in workers.map(begun, groups):
            for batch in group_batches:
                for writer, values in zip(writers, (batch.ids, batch.shares), strict=False):
                    writer.append(values)
            ends.append(ends[-1][-1] + batch.offsets[1:])
        while writers:
            writers.pop().finish()
        _write(builder, layout.RANKED_VERTICES, vertices.astype(np.uint32))
        _write(builder, layout.RANKED_OFFSETS, np.concatenate(ends))


def _long_lists(offsets: ArrayFile) -> tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]:
    """Their vertices and their lengths."""
    vertices, lengths, previous = [], [], np.empty(0, np.int64)
    for first, ends in scan(offsets):
        degrees = np.diff(np.append(previous, ends))
        vertices.append(first - len(previous) + np.flatnonzero(degrees >= LONG_LIST))
        lengths.append(degrees[degrees >= LONG_LIST])
        previous = ends[-1:]
    return np.concatenate(vertices), np.concatenate(lengths)


def _write(builder: StoreBuilder, name: str, values: UInt32s | Int64s) -> None:
    writer = builder.array(name, values.dtype)
    writer.append(values)
    writer.finish()


@kernel
def _rank_lists(
    reader: ReaderRecord,
    vertices: Int64s,
    offsets: Int64s,
    ids: UInt32s,
    shares: Float32s,
    done: int,
    written: int,
    places: Int64s,
    ranks: UInt8s,
) -> tuple[int, int]:
    """Make the entries from number `written` on. Return how many lists are now whole, and how many were made.

    The last place of `ids` takes the entries that are not wanted, which is cheaper than a branch.
    """
    room = len(ids) - 1
    while done < len(vertices):
        start, stop = pages.list_span(reader.out_offsets, vertices[done])
        for rank in range(len(places)):
            places[rank] = 0
        first = start
        while first < stop:
            run, _, _ = _rank_run(reader, first, stop, ranks)
            for i in range(run):
                places[ranks[i] + 1] += 1
            first += run
        begin = offsets[2 * done]
        offsets[2 * done + 1] = begin + places[1]
        offsets[2 * done + 2] = end = begin + min(stop - start, places[1] + (stop - start) // _RANKED_PART)
        limit, places[0] = min(room, end - written), begin - written
        for rank in range(MAX_RANK + 1):
            places[rank + 1] += places[rank]
        while start < stop:
            run, targets, weights = _rank_run(reader, start, stop, ranks)
            for i in range(run):
                place = places[ranks[i]]
                places[ranks[i]] = place + 1
                place = room + (place - room) * ((place >= 0) & (place < limit))
                ids[place] = peek(targets, i, np.uint32)
                if weights:
                    shares[place] = peek(weights, i, np.float32)
            start += run
        if end - written > room:
            return done, room
        done += 1
    return done, offsets[2 * done] - written


@helper
def _rank_run(reader: ReaderRecord, first: int, stop: int, ranks: UInt8s) -> tuple[int, Address, Address]:
    """Rank the next out-links that lie in one chunk. Return their number, and their ids and shares or 0."""
    targets, run = pages.id_run(reader.out_ids, first, stop)
    weights = pages.byte_address(reader.out_shares, 4 * first) if reader.out_shares.chunks else 0
    for i in range(run):
        degree = pages.read_byte(reader.in_degrees, int64(peek(targets, i, np.uint32)))
        ranks[i] = rank_of(degree, np.float64(peek(weights, i, np.float32)) if weights else 0.0)
    return run, targets, weights
