"""Makes the class lists by transposing the in-lists of the active representatives, through shards.

Memory: 12 bytes a vertex, and the filter's buffers. Disk: 8 bytes for each entry and each vertex, and 16
more for each entry while it runs.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import numpy.typing as npt
from numba import int64, uint64

from oocsimrank.runtime.compiled.hash_table import find_slot
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records, UInt64s
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.spill.shard_rows import Output, OutputBuffer, RowReader, Rows, emit
from oocsimrank.runtime.spill.shards import Shards
from oocsimrank.simrank.error_budget.join import ROUNDING
from oocsimrank.simrank.join.filter import class_lists
from oocsimrank.simrank.join.filter.accumulator import Accumulator, make_accumulator, mask_for, sort_words
from oocsimrank.simrank.join.filter.bounds import (
    BYTE_UNITS,
    REPRESENTATIVE,
    SINGLE,
    Bounds,
    baseline_factor,
)
from oocsimrank.simrank.join.filter.class_lists import CLASS_LIST, MEMBERS, OWN_LIST
from oocsimrank.simrank.join.filter.roles import Roles
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import ReaderRecord

_BLOCK_VERTICES = 1 << 13  # some milliseconds of work
_MERGED_CLASSES = 1 << 15
"""An in-list with more classes of twins gives some of them several entries, which add up as one would."""
_SHARE_UNITS = 2.0**56
"""Shares are summed as integers. A list has under 2^32 of them, so each keeps 24 bits or more."""
_PART_SHIFT = 57
"""In a shard, an entry's value is its part above its share."""


def transpose(
    store: layout.Store, bounds: Bounds, roles: Roles, links: Shards, workers: Workers, advance: Advance
) -> None:
    """Add every entry to `links`, in its list's row, and fill in what the in-lists say of each vertex."""
    files = open_arrays(store, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE)
    cache, firsts = BlockCache(files, 0, workers.threads), iter(range(0, store.vertices, _BLOCK_VERTICES))

    def work(_: int) -> None:
        accumulator = make_accumulator(_MERGED_CLASSES)
        with cache.borrow() as reader, OutputBuffer(links.add) as output:
            for first in firsts:
                workers.check_stopping()
                stop = min(store.vertices, first + _BLOCK_VERTICES)
                _transpose(reader.record, bounds, roles, accumulator, first, stop, output)
                advance(stop - first)

    workers.run(work, range(workers.threads))


def write_lists(
    links: Shards, vertices: Records, folder: Path, capacity: int, workers: Workers, advance: Advance
) -> None:
    offsets = ArrayWriter(folder / layout.CLASS_OFFSETS, np.int64, "none")
    entries = ArrayWriter(folder / layout.CLASS_ENTRIES, np.int64, "none")
    offsets.append(np.zeros(1, np.int64))
    reader = RowReader(capacity)

    def batches() -> Iterator[tuple[Int64s, UInt64s]]:
        for shard in range(links.count):
            for rows in reader.rows([], links, shard):
                words: npt.NDArray[np.uint64] = np.empty(rows.starts[-1], np.uint64)
                _pack_entries(rows, vertices, words)
                yield rows.starts[: max(0, len(vertices) - rows.first) + 1], words

    def sort(batch: tuple[Int64s, UInt64s]) -> tuple[Int64s, UInt64s]:
        _sort_rows(*batch)
        return batch

    for starts, words in workers.map(sort, batches()):
        offsets.append(starts[1:] + entries.length)
        entries.append(words.view(np.int64))
        advance(len(words))
    offsets.finish()
    entries.finish()


@kernel
def _transpose(
    reader: ReaderRecord,
    bounds: Bounds,
    roles: Roles,
    accumulator: Accumulator,
    first: int,
    stop: int,
    output: Output,
) -> None:
    for v in range(first, stop):
        role = roles.vertices[v].role
        if role >= REPRESENTATIVE:
            emit(output, int64(roles.representatives[v]), v, MEMBERS << _PART_SHIFT)
        if role in (SINGLE, REPRESENTATIVE):
            _transpose_list(reader, bounds, roles, accumulator, v, output)


@helper
def _transpose_list(
    reader: ReaderRecord, bounds: Bounds, roles: Roles, accumulator: Accumulator, v: int, output: Output
) -> None:
    start, stop = pages.list_span(reader.in_offsets, v)
    degree, cells, used = stop - start, accumulator.cells, accumulator.used
    share, mask, count = int(_SHARE_UNITS / degree), mask_for(accumulator, degree), 0
    max_single = max_classes = max_dropped = 0
    factors, min_pushed = 0.0, bounds.dropped * (1 + ROUNDING) * _SHARE_UNITS
    for position in range(degree):
        if neighbours.is_weighted(reader):
            share = int(_SHARE_UNITS * neighbours.share_at(reader, start, degree, position))
        i = pages.read_id(reader.in_ids, start + position)
        parent = roles.vertices[i]
        factors += share * baseline_factor(bounds, int64(parent.norm))
        if parent.role != SINGLE and share < min_pushed:
            max_dropped = max(max_dropped, share)
        if parent.role < REPRESENTATIVE:
            emit(output, i, v, CLASS_LIST << _PART_SHIFT | share)
            max_single = max(max_single, share)
        else:
            emit(output, i, v, OWN_LIST << _PART_SHIFT | share)
            key = int64(roles.representatives[i]) + 1
            slot = find_slot(cells, key, mask)
            used[count] = slot
            count += cells[slot].key == 0
            cells[slot].key = key
            cells[slot].value += share
        if count == len(used) or position + 1 == degree:
            largest = 0
            for j in range(count):
                cell = cells[used[j]]
                emit(output, cell.key - 1, v, CLASS_LIST << _PART_SHIFT | cell.value)
                largest = max(largest, cell.value)
                cell.key = cell.value = 0
            max_classes, count = max_classes + largest, 0
    vertex = roles.vertices[v]
    vertex.level = class_lists.level_of(max(max_single, max_classes) / _SHARE_UNITS)
    vertex.mean_factor = min(BYTE_UNITS, int(np.ceil(BYTE_UNITS * factors / _SHARE_UNITS)))
    vertex.dropped_share = min(
        BYTE_UNITS, int(np.ceil(BYTE_UNITS * max_dropped / _SHARE_UNITS / bounds.dropped))
    )


@kernel
def _pack_entries(rows: Rows, vertices: Records, words: UInt64s) -> None:
    for i in range(len(words)):
        target, value = int64(rows.records[i].column), rows.records[i].value
        part, share = value >> _PART_SHIFT, (value & (1 << _PART_SHIFT) - 1) / _SHARE_UNITS
        level = 0 if part == MEMBERS else int64(vertices[target].level)
        words[i] = uint64(class_lists.pack_entry(part + level, target, share))


@kernel
def _sort_rows(starts: Int64s, words: UInt64s) -> None:
    for row in range(len(starts) - 1):
        sort_words(words, starts[row], starts[row + 1])
