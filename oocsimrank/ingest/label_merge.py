"""A multiway merge of sorted runs of labels on disk, by a binary heap. It tells each run its labels' ranks.

Memory: the bytes it is given: two blocks for each run in a merge. Runs beyond that are merged in groups
first, and the ranks are then handed back down from each group to its runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numba import int64

from oocsimrank.errors import InputError
from oocsimrank.ingest.label_records import LENGTH_MASK, LabelRecords, record_words
from oocsimrank.runtime.compiled.intrinsics import load_word, store_word
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.compiled.kernel_types import Address, Int64s, Record, Records
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.spill.run_files import RunFile, RunFolder
from oocsimrank.store import layout

BLOCK_WORDS = 1 << 13  # 64 KiB: long enough for a disk, and hundreds of runs fit in the least budget
_DIRECTORY_BYTES = 3 << 15  # a directory page being read, and one being filled
_WINDOW_BYTES = 4 << 20  # of a group's ranks at a time, so that each of its runs gets a long write from it

_CURSOR = np.dtype([(name, np.int64) for name in ("next", "end", "ranks")])
"""Addresses in a run's block: of its next record (0 once the run has ended), its end, and the next rank."""
_OUTPUT = np.dtype([(name, np.int64) for name in ("last", "filled", "count")])
"""Where the output block's latest record starts, the words in the block, and the labels merged so far."""


@dataclass
class LabelRun:
    """Ascending, distinct records in blocks, each with its number of labels as its header.

    No block is empty, since a merge reads a block's first record unchecked.
    """

    file: RunFile
    count: int = 0
    largest_block: int = 0

    def append(self, block: LabelRecords, count: int) -> None:
        self.file.append(block, (count, 0, 0))
        self.count += count
        self.largest_block = max(self.largest_block, block.nbytes)


def check_vertex_count(vertices: int) -> None:
    if vertices > layout.MAX_VERTICES:
        raise InputError(
            f"the graph has at least {vertices:,} vertices, and a store holds at most "
            f"{layout.MAX_VERTICES:,}: convert a part of it"
        )


def rank_labels(
    runs: list[LabelRun],
    write: Callable[[LabelRecords, int], None],
    folder: RunFolder,
    memory: int,
    advance: Advance,
) -> list[RunFile]:
    """Write the distinct labels in ascending order. Return a file of `number << 32 | rank` for each run."""
    if not runs:
        return []
    fan_in = max(2, memory // (2 * max(run.largest_block for run in runs) + _DIRECTORY_BYTES))
    if len(runs) <= fan_in:
        return _merge(runs, write, folder, advance)
    groups = [runs[start : start + fan_in] for start in range(0, len(runs), fan_in)]
    parents = [LabelRun(folder.create()) for _ in groups]
    ranks_in_groups = []
    for group, parent in zip(groups, parents, strict=True):
        ranks_in_groups.append(_merge(group, parent.append, folder, advance))
        parent.file.close()
    ranks = []
    parent_ranks = rank_labels(parents, write, folder, memory, lambda _: advance(0))
    for parent, outer, inners in zip(parents, parent_ranks, ranks_in_groups, strict=True):
        folder.discard(parent.file)
        ranks += _compose(inners, outer, folder, min(memory // 8, _WINDOW_BYTES))
        for file in (*inners, outer):
            folder.discard(file)
    return ranks


def _compose(inners: list[RunFile], outer: RunFile, folder: RunFolder, window_bytes: int) -> list[RunFile]:
    """Replace each rank in `inners` by what `outer` holds at that place. All ascend, so one pass does."""
    results = [folder.create() for _ in inners]
    readers = [inner.arrays(np.int64) for inner in inners]
    waiting = [next(reader, None) for reader in readers]
    first = 0
    for window in _windows(outer, window_bytes):
        for i, reader in enumerate(readers):
            while (pairs := waiting[i]) is not None:
                places = (pairs & LENGTH_MASK) - first
                inside = int(places.searchsorted(len(window)))
                if inside:
                    results[i].append(pairs[:inside] & ~LENGTH_MASK | window[places[:inside]] & LENGTH_MASK)
                if inside < len(pairs):
                    waiting[i] = pairs[inside:]
                    break
                waiting[i] = next(reader, None)
        first += len(window)
    for result in results:
        result.close()
    return results


def _windows(file: RunFile, size: int) -> Iterator[LabelRecords]:
    """A file's arrays, joined until they have at least `size` bytes."""
    parts, filled = [], 0
    for part in file.arrays(np.int64):
        parts.append(part)
        filled += part.nbytes
        if filled >= size:
            yield np.concatenate(parts)
            parts, filled = [], 0
    if parts:
        yield np.concatenate(parts)


def _feed(run: LabelRun, cursor: Record, ranks: RunFile, advance: Advance) -> Iterator[bool]:
    """Each step stores the ranks of the block that was used up, and points the cursor at the next."""
    for entry in run.file.entries():
        count, _, _ = entry.header
        block, pairs = run.file.read(entry, np.int64), np.empty(count, np.int64)
        cursor["next"], cursor["end"] = block.ctypes.data, block.ctypes.data + block.nbytes
        cursor["ranks"] = pairs.ctypes.data
        yield True
        ranks.append(pairs)
        advance(count)
    ranks.close()
    cursor["next"] = 0


def _merge(
    runs: list[LabelRun], write: Callable[[LabelRecords, int], None], folder: RunFolder, advance: Advance
) -> list[RunFile]:
    ranks = [folder.create() for _ in runs]
    cursors = np.zeros(len(runs), _CURSOR)
    feeds = [_feed(*parts, advance) for parts in zip(runs, cursors, ranks, strict=True)]
    for feed in feeds:
        next(feed, False)
    heap = np.arange(len(runs))
    block_words = max(BLOCK_WORDS, *(run.largest_block // 8 for run in runs))
    block, output, written = np.empty(block_words, np.int64), np.zeros(1, _OUTPUT)[0], 0
    unordered = len(runs) // 2 + 1
    while True:
        _merge_blocks(cursors, heap, unordered, block, output)
        count, least, unordered = int(output["count"]), cursors[heap[0]], 1
        check_vertex_count(count)
        if least["next"] and least["next"] == least["end"]:
            next(feeds[heap[0]], False)
            continue
        if count > written:  # all runs may be empty, as when their partitions hold only the other side
            write(block[: output["filled"]], count - written)
        if not least["next"]:
            return ranks
        output["filled"], written = 0, count


@helper
def _precedes(left: Address, right: Address) -> bool:
    """Compare the records at two addresses. A run that has ended has the address 0, and comes last."""
    if not left or not right:
        return left != 0
    left_length, right_length = load_word(left) & LENGTH_MASK, load_word(right) & LENGTH_MASK
    for word in range(1, record_words(min(left_length, right_length))):
        ours, theirs = load_word(left + 8 * word), load_word(right + 8 * word)
        if ours != theirs:
            return ours < theirs
    return left_length < right_length


@kernel
def _merge_blocks(cursors: Records, heap: Int64s, unordered: int, block: Int64s, output: Record) -> None:
    """Merge until the least run's block is used up, or its label is new and finds no room, or all have ended.

    The first `unordered` places of the heap may be out of order.
    """
    last, filled, count = output.last, output.filled, output.count
    while True:
        for top in range(unordered - 1, -1, -1):
            place, run = top, heap[top]
            while 2 * place + 1 < len(heap):
                child = 2 * place + 1
                if child + 1 < len(heap):
                    child += _precedes(cursors[heap[child + 1]].next, cursors[heap[child]].next)
                if not _precedes(cursors[heap[child]].next, cursors[run].next):
                    break
                heap[place], place = heap[child], child
            heap[place] = run
        unordered, run = 1, heap[0]
        record = cursors[run].next
        if not record:
            break
        header = load_word(record)
        words = record_words(header)
        if not filled or _precedes(int64(block.ctypes.data) + 8 * last, record):
            if filled + words > len(block):
                break
            block[filled] = header & LENGTH_MASK
            for word in range(1, words):
                block[filled + word] = load_word(record + 8 * word)
            last, filled, count = filled, filled + words, count + 1
        store_word(cursors[run].ranks, header & ~LENGTH_MASK | count - 1)
        cursors[run].ranks += 8
        cursors[run].next += 8 * words
        if cursors[run].next == cursors[run].end:
            break
    output.last, output.filled, output.count = last, filled, count
