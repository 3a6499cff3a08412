"""The start of each long out-list in order of falling share, so that a push can stop early.

A push from w gives a follower v the share p(w, v), which without weights is 1 / in-degree(v). A follower's
rank is the whole part of 1 / p, up to 255, and 0 if w is its only in-neighbour: such sole followers tie.

`ranked/vertices` names the long lists. `ranked/offsets` has two stretches of `ranked/ids` for each: its sole
followers, and then the others by rank and id, as many as a quarter of the list. A push that needs more reads
the plain list, for at most four times the work. A weighted store has the shares in `ranked/shares`.

Memory while building: a block cache, and the writers' buffers.
"""

from pathlib import Path

import numpy as np
from numba import int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float32s, Int64s, UInt32s
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.cache import BlockCache, scan
from oocsimrank.store.pages import Cursor, ReaderRecord

LONG_LIST = 512
"""A shorter list costs less to push whole than to look up."""
MAX_RANK = layout.DEGREE_CAP
_RANKED_PART = 4
_BATCH = 1 << 20
"""Entries that are ranked at a time. A longer result takes several scans of its list."""
_CACHE_BYTES = 16 * MIB


def build_ranked_lists(store: layout.Store, built: Path, budget: Budget) -> None:
    """Write the ranked lists in the folder of an index. A graph without long lists gets none."""
    files = open_arrays(store, layout.IN_DEGREES, layout.OUT_OFFSETS, layout.OUT_IDS, layout.OUT_SHARES)
    long_lists, previous = [], np.empty(0, np.int64)
    for first, ends in scan(files[layout.OUT_OFFSETS]):
        long_lists.append(
            first - len(previous) + np.flatnonzero(np.diff(np.append(previous, ends)) >= LONG_LIST)
        )
        previous = ends[-1:]
    vertices = np.concatenate(long_lists)
    if not len(vertices):
        return
    cache = BlockCache(files, store.vertices * 9 // 8 + _CACHE_BYTES, 1, read_once=list(files)[1:])
    with Workers(budget.threads) as workers, cache.borrow() as reader:
        builder = StoreBuilder(built, store.compression, workers)
        writers = [builder.array(layout.RANKED_IDS, np.uint32)]
        if store.is_weighted:
            writers.append(builder.array(layout.RANKED_SHARES, np.float32))
        ids, shares = np.empty(_BATCH, np.uint32), np.empty(_BATCH, np.float32)
        places, offsets = np.empty(MAX_RANK + 2, np.int64), np.zeros(2 * len(vertices) + 1, np.int64)
        done = 0
        while done < len(vertices):
            done, count = _rank_lists(
                reader.record, vertices, done, writers[0].length, offsets, places, ids, shares
            )
            for writer, values in zip(writers, (ids, shares), strict=False):
                writer.append(values[:count])
        while writers:
            writers.pop().finish()
        _write(builder, layout.RANKED_VERTICES, vertices.astype(np.uint32))
        _write(builder, layout.RANKED_OFFSETS, offsets)


def _write(builder: StoreBuilder, name: str, values: UInt32s | Int64s) -> None:
    writer = builder.array(name, values.dtype)
    writer.append(values)
    writer.finish()


@kernel
def _rank_lists(
    reader: ReaderRecord,
    vertices: Int64s,
    done: int,
    written: int,
    offsets: Int64s,
    places: Int64s,
    ids: UInt32s,
    shares: Float32s,
) -> tuple[int, int]:
    """A counting sort of each list, from entry `written` of the result on, until `ids` is full.

    Return how many lists are now whole, and how many entries were made.
    """
    while done < len(vertices):
        start, stop = pages.list_span(reader.out_offsets, vertices[done])
        for rank in range(len(places)):
            places[rank] = 0
        limit = 0
        for placing in range(2):
            first = start
            while first < stop:
                address, run = pages.id_run(reader.out_ids, first, stop)
                for i in range(run):
                    target, share = int64(peek(address, i, np.uint32)), _share(reader.out_shares, first + i)
                    rank = _rank(reader, target, share)
                    place = places[rank + 1 - placing]
                    places[rank + 1 - placing] = place + 1
                    if 0 <= place < limit:
                        ids[place], shares[place] = target, share
                first += run
            if not placing:
                offsets[2 * done + 1] = offsets[2 * done] + places[1]
                offsets[2 * done + 2] = offsets[2 * done] + min(
                    stop - start, places[1] + (stop - start) // _RANKED_PART
                )
                limit, places[0] = min(len(ids), offsets[2 * done + 2] - written), offsets[2 * done] - written
                for rank in range(MAX_RANK + 1):
                    places[rank + 1] += places[rank]
        if offsets[2 * done + 2] - written > len(ids):
            return done, len(ids)
        done += 1
    return done, offsets[2 * done] - written


@inline
def _share(shares: Cursor, position: int) -> float:
    """0 stands for equal shares."""
    return pages.read_float(shares, position) if shares.chunks else 0.0


@inline
def _rank(reader: ReaderRecord, target: int, share: float) -> int:
    degree = pages.read_byte(reader.in_degrees, target)
    if degree == 1:
        return 0
    return int(1.0 / max(share, 1.0 / MAX_RANK)) if reader.out_shares.chunks else degree


@helper
def rank_at(reader: ReaderRecord, position: int) -> int:
    """The rank of an entry of `ranked/ids`."""
    return _rank(reader, pages.read_id(reader.ranked_ids, position), _share(reader.ranked_shares, position))


@inline
def is_ranked(reader: ReaderRecord, length: int) -> bool:
    return length >= LONG_LIST and reader.ranked_vertices.chunks > 0


@helper
def ranked_span(reader: ReaderRecord, vertex: int, lists: int) -> tuple[int, int, int]:
    """Where a long list's sole followers start, where the others start, and where they stop."""
    low, high = 0, lists - 1
    while low < high:
        middle = (low + high) >> 1
        if pages.read_id(reader.ranked_vertices, middle) < vertex:
            low = middle + 1
        else:
            high = middle
    first, others = pages.list_span(reader.ranked_offsets, 2 * low)
    return first, others, pages.read_word(reader.ranked_offsets, 2 * low + 2)


@inline
def end_of_rank(reader: ReaderRecord, first: int, stop: int, most: float) -> int:
    """The first position with a rank above `most`. It reads no chunk beyond the one that holds it."""
    while first < stop:
        end = min(stop, (first // pages.IDS_PER_CHUNK + 1) * pages.IDS_PER_CHUNK)
        if rank_at(reader, end - 1) > most:
            stop = end - 1
            break
        first = end
    while first < stop:
        middle = (first + stop) >> 1
        if rank_at(reader, middle) > most:
            stop = middle
        else:
            first = middle + 1
    return first
