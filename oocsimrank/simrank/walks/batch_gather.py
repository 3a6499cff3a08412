"""The second half of a step: each walker has picked an in-link by position, and now reads where it leads.

Memory: 16 bytes a piece, and 4 more for each swarm.

The in-links are cut into pieces of whole lists. Walkers pick in vertex order, so those of one piece lie
together in each swarm. A thread takes a piece and lands the walkers of all swarms in it. Thus a chunk is
decoded only if a walker picked from it, once for all of them, and is used while in the processor's cache.
"""

from typing import Any

import numpy as np
import numpy.typing as npt
from numba import int64, uint64

from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.store import pages
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_format import CHUNK_BYTES
from oocsimrank.store.cache import Reader, scan
from oocsimrank.store.fetching import READ_AHEAD_CHUNKS
from oocsimrank.store.pages import ReaderRecord

PIECE_EDGES = (READ_AHEAD_CHUNKS - 1) * pages.IDS_PER_CHUNK
"""Wherever a piece begins, one read brings all of it. A longer list is a piece alone."""

PIECE = np.dtype([("vertex", np.int64), ("offset", np.int64)])
"""Where a piece begins. One more marks the end of the last."""

_IDS_PER_CHUNK = np.uint64(pages.IDS_PER_CHUNK)
_MAX_BATCH_PIECES = 16
_PICKS_WORTH_A_LONG_READ = 8


def cut_pieces(offsets: ArrayFile) -> npt.NDArray[Any]:
    pieces = [(0, 0)]
    vertex = offset = 0  # the furthest that the open piece is known to reach
    for first, batch in scan(offsets):
        while (fitting := int(np.searchsorted(batch, pieces[-1][1] + PIECE_EDGES, "right"))) < len(batch):
            last = max(first + fitting - 1, pieces[-1][0] + 1)
            pieces.append((last, int(batch[last - first])) if last >= first else (vertex, offset))
        vertex, offset = first + len(batch) - 1, int(batch[-1])
    if pieces[-1][0] < vertex:
        pieces.append((vertex, offset))
    return np.array(pieces, PIECE)


class Landing:
    """`firsts[swarm, piece]` is the place in the swarm of the first walker that picked from the piece."""

    def __init__(self, pieces: npt.NDArray[Any], keys: npt.NDArray[np.int64], vertex_shift: int) -> None:
        self.pieces, self.firsts = pieces, np.zeros((len(keys), len(pieces)), np.int32)
        self._keys, self._vertex_shift = keys, vertex_shift
        self._long = np.diff(pieces["offset"]) > PIECE_EDGES

    def batches(self, threads: int) -> list[range]:
        count = len(self.pieces) - 1
        size = max(1, min(_MAX_BATCH_PIECES, count // (4 * threads)))
        return [range(first, min(count, first + size)) for first in range(0, count, size)]

    def land(self, reader: Reader, batch: range) -> None:
        for piece in batch.start + np.flatnonzero(self._long[batch.start : batch.stop]):
            for keys, firsts in zip(self._keys, self.firsts, strict=True):
                keys[firsts[piece] : firsts[piece + 1]].sort()  # so that the list is read once, in order
        _land(
            reader.record, self._keys, self._vertex_shift, self.pieces, self.firsts, batch.start, batch.stop
        )


@kernel
def _land(
    reader: ReaderRecord, keys: Any, shift: int, pieces: Any, firsts: Any, first: int, stop: int
) -> None:
    ids, places, chunks = reader.in_ids, np.empty(len(keys), np.int64), np.empty(READ_AHEAD_CHUNKS, np.int64)
    assert ids.slot_mask + 1 >= READ_AHEAD_CHUNKS  # else one address in `chunks` could spoil another
    for piece in range(first, stop):
        base, end, picks = pieces[piece].offset, pieces[piece + 1].offset, 0
        for swarm in range(len(keys)):
            places[swarm] = firsts[swarm, piece]
            picks += firsts[swarm, piece + 1] - firsts[swarm, piece]
        for start in range(base, end if picks else base, PIECE_EDGES):
            if picks * PIECE_EDGES >= _PICKS_WORTH_A_LONG_READ * (end - base):
                pages.expect_ids(ids, start, min(end, start + PIECE_EDGES))
            chunks[:] = 0
            for swarm in range(len(keys)):
                walkers = keys[swarm, places[swarm] : firsts[swarm, piece + 1]]
                places[swarm] += _land_before(ids, chunks, walkers, shift, base, start + PIECE_EDGES)
    pages.expect_ids(ids, 0, 0)


@inline
def _land_before(ids: Any, chunks: Any, walkers: Any, shift: int, base: int, stop: int) -> int:
    """Land walkers until one has picked beyond `stop`, and return how many. `chunks` remembers addresses."""
    for i in range(len(walkers)):
        key = walkers[i]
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
