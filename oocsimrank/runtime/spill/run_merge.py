"""Merges sorted runs on all threads.

Memory: `threads + 1` batches, however the keys are spread.

The key space is cut at the first keys of blocks, into ranges that overlap a batch's worth of blocks.
A worker gathers one range from every run and sorts it, which vector instructions make faster than a heap.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.sorted_runs import Block, Keys, Run, sort_distinct
from oocsimrank.runtime.system import allocate

_CACHED_BATCH_KEYS = 1 << 20
_MAX_BATCH_KEYS = 1 << 24


class _Range(NamedTuple):
    low: int
    high: int
    blocks: list[Block]


def most_batch_keys(memory: int, threads: int) -> int:
    """The largest batch that fits. A key is counted as 9 bytes, for the blocks' descriptions."""
    return min(_MAX_BATCH_KEYS, memory // (9 * (threads + 1)))


def most_runs(runs: Sequence[Run], memory: int, threads: int) -> int:
    """How many of these runs one merge can take: half a batch may be blocks that the last one began."""
    return max(2, most_batch_keys(memory, threads) // (2 * max(run.block_keys for run in runs)))


def merge(
    runs: Sequence[Run], memory: int, workers: Workers, finish: Callable[[Keys], object] | None = None
) -> Iterator[Keys]:
    """The runs' distinct keys in ascending batches, each valid until the next is asked for."""
    overlap = sum(run.block_keys for run in runs)
    wanted = max(_CACHED_BATCH_KEYS, 6 * overlap)
    capacity = max(2 * overlap, min(wanted, most_batch_keys(memory, workers.threads)))
    capacity = min(capacity, sum(run.size for run in runs))
    buffers = [allocate(capacity, np.uint64) for _ in range(workers.threads + 1)]

    def gather(task: tuple[int, _Range]) -> Keys:
        number, (low, high, blocks) = task
        buffer, filled = buffers[number % len(buffers)], 0
        for block in blocks:
            filled += block.copy_range(low, high, buffer[filled:])
        keys = sort_distinct(buffer[:filled])
        if finish:
            finish(keys)
        return keys

    return (keys for keys in workers.map(gather, enumerate(_ranges(runs, capacity))) if len(keys))


def _ranges(runs: Sequence[Run], capacity: int) -> Iterator[_Range]:
    """A run's keys are distinct, so at most one of its blocks crosses any cut."""
    low, size, blocks = 0, 0, list[Block]()
    for block in heapq.merge(*(run.blocks() for run in runs), key=attrgetter("first")):
        if size + block.size > capacity:
            yield _Range(low, block.first - 1, blocks)
            low = block.first
            blocks = [begun for begun in blocks if begun.last >= low]
            size = sum(begun.size for begun in blocks)
        blocks.append(block)
        size += block.size
    yield _Range(low, 2**64 - 1, blocks)
