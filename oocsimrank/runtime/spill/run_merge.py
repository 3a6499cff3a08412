"""A multiway merge of sorted runs on all threads, by partitioning the key space.

Memory: `threads + 1` batches, however the keys are spread.

The key space is cut at the first keys of blocks, into ranges that overlap a batch's worth of blocks.
A worker gathers one range from every run and sorts it, which is faster than a heap.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from operator import attrgetter
from typing import NamedTuple

from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.sort_buffer import Keys, Rows, SortBuffer, keys_of, row_bytes
from oocsimrank.runtime.spill.sorted_runs import Block, Run

_CACHED_BATCH_BYTES = 8 << 20  # a batch is kept this small where it can be, to stay in the processor's cache
_MAX_BATCH_ROWS = 1 << 24  # bounds the time for which one task keeps a thread
_BATCH_PER_OVERLAP = 6  # a block that crosses a cut is read twice, which this keeps to a sixth of a batch

Finish = Callable[[Keys], object]
"""Changes the keys of a batch in place, on a worker."""


class _Part(NamedTuple):
    """What is left of a block: its keys below `low` went to earlier ranges."""

    run: int
    block: Block
    low: int


class _Range(NamedTuple):
    parts: list[_Part]
    high: int


@dataclass(frozen=True)
class Merger:
    """Merges within `memory` bytes."""

    memory: int
    workers: Workers
    payloads: bool

    @property
    def max_batch_rows(self) -> int:
        """A row is counted with one byte more, for the blocks' descriptions."""
        row = row_bytes(self.payloads) + 1
        return min(_MAX_BATCH_ROWS, self.memory // (row * (self.workers.threads + 1)))

    def max_runs(self, runs: Sequence[Run]) -> int:
        """How many of these runs one merge can take: half a batch may be blocks that the last one began."""
        return max(2, self.max_batch_rows // (2 * max(run.block_rows for run in runs)))

    def merge(self, runs: Sequence[Run], finish: Finish | None = None) -> Iterator[Rows]:
        """The runs' rows in ascending batches, each valid until the next is asked for."""
        overlap = sum(run.block_rows for run in runs)
        wanted = max(_CACHED_BATCH_BYTES // row_bytes(self.payloads), _BATCH_PER_OVERLAP * overlap)
        capacity = max(2 * overlap, min(wanted, self.max_batch_rows))
        capacity = min(capacity, sum(run.size for run in runs))
        buffers = [SortBuffer(capacity, self.payloads) for _ in range(self.workers.threads + 1)]

        def gather(task: tuple[int, _Range]) -> Rows:
            number, (parts, high) = task
            buffer = buffers[number % len(buffers)]
            buffer.filled = 0
            for part in sorted(parts, key=attrgetter("run")):  # in the order of input, which may spare passes
                buffer.filled += part.block.copy_range(part.low, high, buffer.free)
            rows = buffer.sort()
            if finish:
                finish(keys_of(rows))
            return rows

        return (
            rows for rows in self.workers.map(gather, enumerate(self._ranges(runs, capacity))) if len(rows)
        )

    def _ranges(self, runs: Sequence[Run], capacity: int) -> Iterator[_Range]:
        """At most one block of a run crosses any cut.

        Bare keys are cut below a block's first key, so that all repeats of a key meet in one range. With
        payloads the repeats may fill any number of blocks, so the key at a cut is in both its ranges.
        """
        size, parts = 0, list[_Part]()
        streams = (map(_Part, repeat(number), run.blocks(), repeat(0)) for number, run in enumerate(runs))
        for part in heapq.merge(*streams, key=attrgetter("block.first")):
            if size + part.block.size > capacity:
                high = part.block.first if self.payloads else part.block.first - 1
                yield _Range(parts, high)
                parts = [_Part(run, block, high + 1) for run, block, _ in parts if block.last > high]
                size = sum(begun.block.size for begun in parts)
            parts.append(part)
            size += part.block.size
        yield _Range(parts, 2**64 - 1)
