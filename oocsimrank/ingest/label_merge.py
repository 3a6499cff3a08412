"""Merges sorted runs of labels on disk, and tells each run where its labels rank among all.

Memory: the bytes it is given: two blocks for each run in a merge. Runs beyond that are merged in groups
first, and the ranks are then handed back down from each group to its runs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.label_records import LENGTH_MASK, Records, record_words
from oocsimrank.runtime.compiled.intrinsics import load_word, store_word
from oocsimrank.runtime.compiled.jit import helper, kernel
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.spill.run_files import RunFile, RunFolder
from oocsimrank.store import layout

BLOCK_WORDS = 1 << 13
_TAPE_BYTES = 3 << 15  # a directory page being read, and one being filled
_WINDOW_BYTES = 4 << 20
_NEXT, _END, _RANKS = range(3)  # a cursor's addresses


@dataclass
class LabelRun:
    """Ascending, distinct records in blocks, each marked with its number of labels."""

    tape: RunFile
    count: int = 0
    largest_block: int = 0

    def append(self, block: Records, count: int) -> None:
        self.tape.append(block, (count, 0, 0))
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
    write: Callable[[Records, int], None],
    shelf: RunFolder,
    memory: int,
    advance: Advance,
) -> list[RunFile]:
    """Write the distinct labels in ascending order. Return a tape of `number << 32 | rank` for each run."""
    fan_in = max(2, memory // (2 * max(run.largest_block for run in runs) + _TAPE_BYTES))
    if len(runs) <= fan_in:
        return _merge(runs, write, shelf, advance)
    groups = [runs[start : start + fan_in] for start in range(0, len(runs), fan_in)]
    parents = [LabelRun(shelf.create()) for _ in groups]
    ranks_in_groups = []
    for group, parent in zip(groups, parents, strict=True):
        ranks_in_groups.append(_merge(group, parent.append, shelf, advance))
        parent.tape.close()
    ranks = []
    parent_ranks = rank_labels(parents, write, shelf, memory, lambda _: advance(0))
    for parent, outer, inners in zip(parents, parent_ranks, ranks_in_groups, strict=True):
        shelf.discard(parent.tape)
        ranks += _compose(inners, outer, shelf, min(memory // 8, _WINDOW_BYTES))
        for tape in (*inners, outer):
            shelf.discard(tape)
    return ranks


def _compose(inners: list[RunFile], outer: RunFile, shelf: RunFolder, window_bytes: int) -> list[RunFile]:
    """Replace each rank in `inners` by what `outer` holds at that place. All ascend, so one sweep does."""
    results = [shelf.create() for _ in inners]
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


def _windows(tape: RunFile, size: int) -> Iterator[Records]:
    """A tape's arrays, joined until they have at least `size` bytes."""
    parts, filled = [], 0
    for part in tape.arrays(np.int64):
        parts.append(part)
        filled += part.nbytes
        if filled >= size:
            yield np.concatenate(parts)
            parts, filled = [], 0
    if parts:
        yield np.concatenate(parts)


def _feed(run: LabelRun, cursor: Any, ranks: RunFile, advance: Advance) -> Iterator[bool]:
    """Each step stores the ranks of the block that was used up, and points the cursor at the next."""
    for segment, (count, _, _) in run.tape.entries():
        block, pairs = run.tape.file.read(segment, np.int64), np.empty(count, np.int64)
        cursor[:] = block.ctypes.data, block.ctypes.data + block.nbytes, pairs.ctypes.data
        yield True
        ranks.append(pairs)
        advance(count)
    ranks.close()
    cursor[:] = 0


def _merge(
    runs: list[LabelRun], write: Callable[[Records, int], None], shelf: RunFolder, advance: Advance
) -> list[RunFile]:
    ranks = [shelf.create() for _ in runs]
    cursors = np.zeros((len(runs), 3), np.int64)
    feeds = [_feed(*parts, advance) for parts in zip(runs, cursors, ranks, strict=True)]
    for feed in feeds:
        next(feed, False)
    heap = np.arange(len(runs))
    block_words = max(BLOCK_WORDS, *(run.largest_block // 8 for run in runs))
    block, last, filled, count, written = np.empty(block_words, np.int64), 0, 0, 0, 0
    unordered = len(runs) // 2 + 1
    while True:
        last, filled, count = _merge_blocks(cursors, heap, unordered, block, last, filled, count)
        check_vertex_count(count)
        unordered, least = 1, heap[0]
        if cursors[least, _NEXT] and cursors[least, _NEXT] == cursors[least, _END]:
            next(feeds[least], False)
            continue
        write(block[:filled], count - written)
        if not cursors[least, _NEXT]:
            return ranks
        filled, written = 0, count


@helper
def _precedes(left: Any, right: Any) -> bool:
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
def _merge_blocks(
    cursors: Any, heap: Any, unordered: int, block: Any, last: int, filled: int, count: int
) -> tuple[int, int, int]:
    """Merge until the least run's block is used up, or its label is new and finds no room, or all have ended.

    The first `unordered` places of the heap may be out of order. The block's latest record is at `last`,
    and `count` labels came so far. Return the new `last`, `filled` and `count`.
    """
    while True:
        for top in range(unordered - 1, -1, -1):
            place, run = top, heap[top]
            while 2 * place + 1 < len(heap):
                child = 2 * place + 1
                if child + 1 < len(heap):
                    child += _precedes(cursors[heap[child + 1], _NEXT], cursors[heap[child], _NEXT])
                if not _precedes(cursors[heap[child], _NEXT], cursors[run, _NEXT]):
                    break
                heap[place], place = heap[child], child
            heap[place] = run
        unordered, run = 1, heap[0]
        record = cursors[run, _NEXT]
        if not record:
            break
        header = load_word(record)
        words = record_words(header)
        if not filled or _precedes(np.int64(block.ctypes.data) + 8 * last, record):
            if filled + words > len(block):
                break
            block[filled] = header & LENGTH_MASK
            for word in range(1, words):
                block[filled + word] = load_word(record + 8 * word)
            last, filled, count = filled, filled + words, count + 1
        store_word(cursors[run, _RANKS], header & ~LENGTH_MASK | count - 1)
        cursors[run, _RANKS] += 8
        cursors[run, _NEXT] += 8 * words
        if cursors[run, _NEXT] == cursors[run, _END]:
            break
    return last, filled, count
