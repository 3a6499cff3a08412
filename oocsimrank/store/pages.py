"""How a kernel reads a stored array: through a cursor that finds each chunk in memory or fetches it.

A chunk is looked for in three places: the shared tier, which fills once and needs no lock; the window
that a sweep has decoded ahead; and the cursor's own direct-mapped slots. An address that a cursor gives
out is good until that cursor is used again. `cache.BlockCache` owns the memory and sets the sizes.
"""

from typing import Any

import numpy as np

from oocsimrank.runtime.intrinsics import add_word, call_c, copy_bytes, load_word, store_word
from oocsimrank.runtime.jit import helper, inline, kernel
from oocsimrank.runtime.memory import peek, poke
from oocsimrank.runtime.native import FUNCTIONS
from oocsimrank.store import codec
from oocsimrank.store.array_format import CHECKSUM_BYTES, CHUNK_BYTES, CHUNK_SHIFT, INDEX_ENTRY_BYTES
from oocsimrank.store.layout import DEGREE_CAP

READ_AHEAD_CHUNKS = 128
STAGE_BYTES = READ_AHEAD_CHUNKS * codec.MOST_STORED_BYTES
STAGE_INDEX_BYTES = (READ_AHEAD_CHUNKS + 1) * INDEX_ENTRY_BYTES

_CURSOR_WORDS = (
    # The shared tier: the address of each of the first `table_chunks` chunks, or 0.
    *("table", "table_chunks", "slab", "slab_chunks", "slab_claims"),
    # The address of three shared words: first chunk, stop chunk, memory.
    "window",
    *("tags", "slots", "slot_mask"),
    # Stored bytes that were read ahead, and their entries of the shard index.
    *("stage", "stage_index", "stage_first", "stage_stop"),
    # `shards` is the address of three words a shard: descriptor, end of its chunks, mapped address or 0.
    *("chunks", "compressed", "shard_chunks", "shards", "failed_chunk"),
)
CURSOR = np.dtype([*((name, np.int64) for name in _CURSOR_WORDS), ("native", FUNCTIONS)])


class BadChunkError(Exception):
    """Raised in a kernel; the cursor's `failed_chunk` says where."""


@inline
def _page(cursor: Any, chunk: int) -> int:
    address = resident_page(cursor, chunk)
    return address if address else _private_page(cursor, chunk)


@inline
def resident_page(cursor: Any, chunk: int) -> int:
    """The address of a chunk in the shared tier or the window, else 0."""
    if np.uint64(chunk) < np.uint64(cursor.table_chunks):
        address = load_word(cursor.table + 8 * chunk)
        if address:
            return address
    first = peek(cursor.window, 0, np.int64)
    if first <= chunk < peek(cursor.window, 1, np.int64):
        return peek(cursor.window, 2, np.int64) + (chunk - first) * CHUNK_BYTES
    return 0


@helper
def _private_page(cursor: Any, chunk: int) -> int:
    slot = chunk & cursor.slot_mask
    target = cursor.slots + slot * CHUNK_BYTES
    if cursor.chunks and peek(cursor.tags, slot, np.int64) == chunk + 1:
        return target
    address = _fetch(cursor, chunk, target)  # writes to the slot only when it succeeds
    if address == target:
        poke(cursor.tags, slot, np.int64(chunk + 1))
    return address


@helper
def _fetch(cursor: Any, chunk: int, spare: int) -> int:
    """Bring a chunk into the shared tier if that has room, else to `spare`. Return its address."""
    address = _try_fetch(cursor, chunk, spare) if 0 <= chunk < cursor.chunks else 0
    if not address:
        cursor.failed_chunk = chunk
        raise BadChunkError
    if address != spare:
        store_word(cursor.table + 8 * chunk, address)
    return address


@inline
def _try_fetch(cursor: Any, chunk: int, spare: int) -> int:
    target = spare
    if chunk < cursor.table_chunks:
        mapping = peek(cursor.shards, 3 * (chunk // cursor.shard_chunks) + 2, np.int64)
        if mapping:
            address = mapping + chunk % cursor.shard_chunks * (CHUNK_BYTES + CHECKSUM_BYTES)
            return address if codec.is_intact(cursor.native, address, CHUNK_BYTES + CHECKSUM_BYTES) else 0
        if load_word(cursor.slab_claims) < cursor.slab_chunks:
            claim = add_word(cursor.slab_claims, 1)
            if claim < cursor.slab_chunks:
                target = cursor.slab + claim * CHUNK_BYTES
    if not cursor.stage_first <= chunk < cursor.stage_stop and not _read_stage(cursor, chunk):
        return 0
    entry = 2 * (chunk - cursor.stage_first)
    stored = cursor.stage + peek(cursor.stage_index, entry, np.int64) - peek(cursor.stage_index, 0, np.int64)
    size = peek(cursor.stage_index, entry + 1, np.int64)
    return target if codec.decode(cursor.native, stored, size, cursor.compressed != 0, target) else 0


@helper
def _read_stage(cursor: Any, chunk: int) -> bool:
    """Read stored bytes from `chunk` on: one chunk, or more and more while the reads run forwards."""
    previous = cursor.stage_stop - cursor.stage_first
    count = min(2 * previous, READ_AHEAD_CHUNKS) if 0 <= chunk - cursor.stage_stop < previous else 1
    cursor.stage_first = cursor.stage_stop = 0
    shard, position = chunk // cursor.shard_chunks, chunk % cursor.shard_chunks
    left = min(cursor.shard_chunks - position, cursor.chunks - chunk)
    count = min(count, left)
    descriptor, chunks_end = (
        peek(cursor.shards, 3 * shard, np.int64),
        peek(cursor.shards, 3 * shard + 1, np.int64),
    )

    size = min(count + 1, left) * INDEX_ENTRY_BYTES
    index = cursor.stage_index
    if (
        call_c(cursor.native.pread, (descriptor, index, size, chunks_end + position * INDEX_ENTRY_BYTES))
        != size
    ):
        return False
    if count == left:
        poke(index, 2 * count, np.int64(chunks_end))
    # Each chunk must end where the next begins, which catches a damaged entry without the index's checksum.
    for entry in range(0, 2 * count, 2):
        size = peek(index, entry + 1, np.int64)
        if not 0 < size <= codec.MOST_STORED_BYTES:
            return False
        if peek(index, entry, np.int64) + size != peek(index, entry + 2, np.int64):
            return False
    start = peek(index, 0, np.int64)
    size = peek(index, 2 * count, np.int64) - start
    if call_c(cursor.native.pread, (descriptor, cursor.stage, size, start)) != size:
        return False
    cursor.stage_first, cursor.stage_stop = chunk, chunk + count
    return True


@inline
def byte_address(cursor: Any, offset: int) -> int:
    return _page(cursor, offset >> CHUNK_SHIFT) + (offset & (CHUNK_BYTES - 1))


@inline
def read_byte(cursor: Any, index: int) -> int:
    return np.int64(peek(byte_address(cursor, index), 0, np.uint8))


@inline
def read_id(cursor: Any, index: int) -> int:
    return np.int64(peek(byte_address(cursor, 4 * index), 0, np.uint32))


@inline
def read_float(cursor: Any, index: int) -> float:
    return np.float64(peek(byte_address(cursor, 4 * index), 0, np.float32))


@inline
def read_word(cursor: Any, index: int) -> int:
    return peek(byte_address(cursor, 8 * index), 0, np.int64)


@inline
def list_span(offsets: Any, vertex: int) -> tuple[int, int]:
    return read_word(offsets, vertex), read_word(offsets, vertex + 1)


@inline
def id_run(ids: Any, start: int, stop: int) -> tuple[int, int]:
    """The address and length of the longest run of ids from `start` that lies in one chunk."""
    per_chunk = CHUNK_BYTES // 4
    return byte_address(ids, 4 * start), min(stop - start, per_chunk - (start & (per_chunk - 1)))


@inline
def in_degree(reader: Any, vertex: int) -> int:
    degree = read_byte(reader.in_degrees, vertex)
    return degree if degree < DEGREE_CAP else _list_length(reader.in_offsets, vertex)


@helper
def _list_length(offsets: Any, vertex: int) -> int:
    start, stop = list_span(offsets, vertex)
    return stop - start


@helper
def copy_out(cursor: Any, offset: int, size: int, target: int) -> None:
    while size > 0:
        piece = min(size, CHUNK_BYTES - (offset & (CHUNK_BYTES - 1)))
        copy_bytes(target, byte_address(cursor, offset), piece)
        offset, size, target = offset + piece, size - piece, target + piece


@kernel
def gather_bytes(cursor: Any, offsets: Any, sizes: Any, target: Any) -> None:
    """Lay stretches of the array end to end in `target`."""
    address = np.int64(target.ctypes.data)
    for i in range(len(offsets)):
        copy_out(cursor, offsets[i], sizes[i], address)
        address += sizes[i]


@kernel
def decode_ahead(cursor: Any, first: int, stop: int, target: int) -> None:
    """Decode chunks to consecutive places from `target`, except those that the shared tier has or takes."""
    for chunk in range(first, stop):
        if not resident_page(cursor, chunk):
            _fetch(cursor, chunk, target + (chunk - first) * CHUNK_BYTES)
