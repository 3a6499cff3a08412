"""The neighbour gather, a step's second half: each walker has picked an in-link, and reads where it leads.

Memory: 16 bytes an edge block, and 4 more for each walker batch.

The in-links are cut into blocks of whole lists. Walkers pick in vertex order, so those of one block lie
together in each batch. A thread takes a block and serves the walkers of all batches in it. Thus a chunk is
decoded only if a walker picked from it, once for all of them, and is used while in the processor's cache.
"""

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.intrinsics import prefetch
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int32s, Int64s, Records
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.simrank.walks.batch_state import BLOCK_EDGES, WalkerBatches
from oocsimrank.store import pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.cache import Reader, scan
from oocsimrank.store.fetching import READ_AHEAD_CHUNKS
from oocsimrank.store.pages import Cursor, ReaderRecord

EDGE_BLOCK = np.dtype([("vertex", np.int64), ("offset", np.int64)])
"""Where a block begins. One more marks the end of the last."""

_IDS_PER_CHUNK = np.uint64(pages.IDS_PER_CHUNK)
_AHEAD = 24  # walkers between the prefetch of an id and its use
_MAX_BLOCKS_AT_ONCE = 16  # enough to hide a call from Python, and few enough to share the work evenly
_PICKS_WORTH_A_LONG_READ = READ_AHEAD_CHUNKS  # fewer in a block leave over a third of its chunks unread


def cut_blocks(offsets: ArrayFile) -> Records:
    blocks = [(0, 0)]
    vertex = offset = 0  # the furthest that the open block is known to reach
    for first, ends in scan(offsets):
        while (fitting := int(np.searchsorted(ends, blocks[-1][1] + BLOCK_EDGES, "right"))) < len(ends):
            last = max(first + fitting - 1, blocks[-1][0] + 1)
            blocks.append((last, int(ends[last - first])) if last >= first else (vertex, offset))
        vertex, offset = first + len(ends) - 1, int(ends[-1])
    if blocks[-1][0] < vertex:
        blocks.append((vertex, offset))
    return np.array(blocks, EDGE_BLOCK)


class NeighbourGather:
    """`firsts[batch, block]` is the place in the batch of the first walker that picked from the block."""

    def __init__(self, blocks: Records, vertices: range, walkers: WalkerBatches, vertex_shift: int) -> None:
        """Only the blocks that hold these vertices are kept."""
        first, last = np.searchsorted(blocks["vertex"], [vertices[0], vertices[-1]], "right")
        blocks = blocks[first - 1 : last + 1]
        self.blocks, self.firsts = blocks, np.zeros((len(walkers.counters), len(blocks)), np.int32)
        self._starts, self._keys, self._vertex_shift = walkers.starts, walkers.keys, vertex_shift
        self._long = np.diff(blocks["offset"]) > BLOCK_EDGES

    def block_ranges(self, threads: int) -> list[range]:
        count = len(self.blocks) - 1
        size = max(1, min(_MAX_BLOCKS_AT_ONCE, count // (4 * threads)))
        return [range(first, min(count, first + size)) for first in range(0, count, size)]

    def gather(self, reader: Reader, numbers: range) -> None:
        for block in numbers.start + np.flatnonzero(self._long[numbers.start : numbers.stop]):
            for first, stop in (self._starts[:-1, None] + self.firsts[:, block : block + 2]).tolist():
                self._keys[first:stop].sort()  # so that the list is read once, in order
        scratch = np.empty(READ_AHEAD_CHUNKS + len(numbers) + len(self.firsts), np.int64)
        walkers, blocks = (self._starts, self._keys), self.blocks[numbers.start : numbers.stop + 1]
        _gather(reader.record, *walkers, self._vertex_shift, blocks, self.firsts, numbers.start, scratch)


@kernel
def _gather(
    reader: ReaderRecord,
    starts: Int64s,
    keys: Int64s,
    shift: int,
    blocks: Records,
    firsts: Int32s,
    first: int,
    scratch: Int64s,
) -> None:
    """`blocks` are those from number `first` on, and the one that ends them. The disk hears of all first."""
    ids, chunks = reader.in_ids, scratch[:READ_AHEAD_CHUNKS]
    picks, places = scratch[READ_AHEAD_CHUNKS : -len(firsts)], scratch[-len(firsts) :]
    assert ids.slot_mask + 1 >= READ_AHEAD_CHUNKS  # else one address in `chunks` could spoil another
    for block in range(first, first + len(blocks) - 1):
        base, end = blocks[block - first].offset, blocks[block - first + 1].offset
        picks[block - first] = 0
        for batch in range(len(firsts)):
            picks[block - first] += firsts[batch, block + 1] - firsts[batch, block]
        if _is_crowded(picks[block - first], end - base):
            pages.ask_for(ids, 4 * base, 4 * end)
            continue
        for batch in range(len(firsts)):
            for place in range(
                starts[batch] + firsts[batch, block], starts[batch] + firsts[batch, block + 1]
            ):
                position = base + (keys[place] >> shift)
                pages.ask_for(ids, 4 * position, 4 * position + 4)
    for block in range(first, first + len(blocks) - 1):
        base, end = blocks[block - first].offset, blocks[block - first + 1].offset
        for batch in range(len(firsts)):
            places[batch] = starts[batch] + firsts[batch, block]
        for start in range(base, end if picks[block - first] else base, BLOCK_EDGES):
            if _is_crowded(picks[block - first], end - base):
                pages.expect_ids(ids, start, min(end, start + BLOCK_EDGES))
            for chunk in range(READ_AHEAD_CHUNKS):
                chunks[chunk] = 0
            for batch in range(len(firsts)):
                walkers = keys[places[batch] : starts[batch] + firsts[batch, block + 1]]
                places[batch] += _gather_before(ids, chunks, walkers, shift, base, start + BLOCK_EDGES)
    pages.expect_ids(ids, 0, 0)


@inline
def _is_crowded(picks: int, edges: int) -> bool:
    return picks * BLOCK_EDGES >= _PICKS_WORTH_A_LONG_READ * edges


@inline
def _gather_before(ids: Cursor, chunks: Int64s, walkers: Int64s, shift: int, base: int, stop: int) -> int:
    """Serve walkers until one has picked beyond `stop`, and return how many. `chunks` holds addresses."""
    for i in range(len(walkers)):
        key = walkers[i]
        ahead = uint64(base + (walkers[uint64(min(i + _AHEAD, len(walkers) - 1))] >> shift))
        prefetch(
            chunks[ahead // _IDS_PER_CHUNK % uint64(READ_AHEAD_CHUNKS)] + 4 * int64(ahead % _IDS_PER_CHUNK)
        )
        position = uint64(base + (key >> shift))
        if position >= uint64(stop):
            return i
        chunk, place = position // _IDS_PER_CHUNK, position % _IDS_PER_CHUNK
        address = chunks[chunk % uint64(READ_AHEAD_CHUNKS)]
        if not address:
            address = pages.byte_address(ids, int64(chunk) * CHUNK_BYTES)
            chunks[chunk % uint64(READ_AHEAD_CHUNKS)] = address
        walkers[i] = key & (1 << shift) - 1 | int64(peek(address, int64(place), np.uint32)) << shift
    return len(walkers)
