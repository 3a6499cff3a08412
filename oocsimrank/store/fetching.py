"""Brings one chunk from a shard file into memory, checked and decoded, without leaving compiled code."""

import functools
from typing import Any

import numba
import numpy as np

from oocsimrank.runtime.compiled.intrinsics import add_word, call_c, claim_word, load_word, store_word
from oocsimrank.runtime.compiled.jit import c_function, helper, inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.native import FUNCTIONS
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.store import codec
from oocsimrank.store.array_format import CHECKSUM_BYTES, CHUNK_BYTES, INDEX_ENTRY_BYTES

READ_AHEAD_CHUNKS = 128
"""The longest read: half a mebibyte, beside which a system call or a seek on flash costs little."""
_NEAR_CHUNKS = 4
"""A read that skips fewer chunks than this still counts as sequential."""
STAGE_BYTES = READ_AHEAD_CHUNKS * codec.MAX_STORED_BYTES
STAGE_INDEX_BYTES = (READ_AHEAD_CHUNKS + 1) * INDEX_ENTRY_BYTES

WINDOW = np.dtype([("first", np.int64), ("stop", np.int64), ("memory", np.int64)])
"""A range of chunks that lie decoded, end to end, at the address `memory`."""
SHARD = np.dtype([("descriptor", np.int64), ("chunks_end", np.int64), ("mapping", np.int64)])
"""An open shard file, the offset at which its index starts, and the address of its mapping or 0."""
_INDEX_ENTRY = np.dtype([("offset", np.int64), ("stored_bytes", np.int64)])

_CURSOR_WORDS = (
    # The address of `fetch_chunk`, and the cursor's own to pass to it.
    *("fetch", "address"),
    # The shared tier: the address of each of the first `table_chunks` chunks, or 0, or -1 if claimed.
    *("table", "table_chunks", "slab", "slab_chunks", "slab_claims"),
    # The address of the WINDOW that all cursors of the array share.
    "window",
    # The private tier: for each slot, its chunk plus 1 and its memory.
    *("tags", "slots", "slot_mask"),
    # The staging buffer: stored bytes that were read ahead, and their entries of the shard index.
    *("stage", "stage_index", "stage_first", "stage_stop"),
    # How many staged chunks were used, and a span of at most READ_AHEAD_CHUNKS to read in one go.
    *("stage_uses", "wanted_first", "wanted_stop"),
    # `shards` is the address of a SHARD for each file.
    *("chunks", "compressed", "shard_chunks", "shards", "failed_chunk"),
)
CURSOR = np.dtype([*((name, np.int64) for name in _CURSOR_WORDS), ("native", FUNCTIONS)])
Cursor = Record
"""One thread's way into one stored array: a CURSOR."""


@functools.cache
def fetch_function() -> Any:
    """`fetch_chunk` with an address. Called through that, it is compiled once and not into every kernel."""
    return c_function(fetch_chunk, numba.int64(numba.from_dtype(CURSOR), numba.int64, numba.int64))


def fetch_chunk(cursor: Cursor, chunk: int, spare: int) -> int:
    """Bring a chunk into the shared tier if that has room, else to `spare`. Return its address, or 0."""
    address = _try_fetch(cursor, chunk, spare) if 0 <= chunk < cursor.chunks else 0
    if address and address != spare:
        store_word(cursor.table + 8 * chunk, address)
    return address


@inline
def _try_fetch(cursor: Cursor, chunk: int, spare: int) -> int:
    target = spare
    if chunk < cursor.table_chunks:
        mapping = record_at(cursor.shards, chunk // cursor.shard_chunks, SHARD).mapping
        if mapping:
            address = mapping + chunk % cursor.shard_chunks * (CHUNK_BYTES + CHECKSUM_BYTES)
            return address if codec.is_intact(cursor.native, address, CHUNK_BYTES + CHECKSUM_BYTES) else 0
        # Threads that want a chunk at once must not take two places, or the last chunks would find none.
        if load_word(cursor.slab_claims) < cursor.slab_chunks and claim_word(cursor.table + 8 * chunk):
            claim = add_word(cursor.slab_claims, 1)
            if claim < cursor.slab_chunks:
                target = cursor.slab + claim * CHUNK_BYTES
    if not cursor.stage_first <= chunk < cursor.stage_stop and not _read_stage(cursor, chunk):
        return 0
    cursor.stage_uses += 1
    entry = record_at(cursor.stage_index, chunk - cursor.stage_first, _INDEX_ENTRY)
    stored = cursor.stage + entry.offset - record_at(cursor.stage_index, 0, _INDEX_ENTRY).offset
    size = entry.stored_bytes
    return target if codec.decode(cursor.native, stored, size, cursor.compressed != 0, target) else 0


@helper
def _read_stage(cursor: Cursor, chunk: int) -> bool:
    """Read stored bytes: the wanted span, one chunk, or more and more while they are used in order."""
    if cursor.wanted_first <= chunk < cursor.wanted_stop:
        chunk = max(cursor.wanted_first, chunk - chunk % cursor.shard_chunks)
        count = cursor.wanted_stop - chunk
    else:
        count = 2 * cursor.stage_uses if 0 <= chunk - cursor.stage_stop < _NEAR_CHUNKS else 1
    cursor.stage_uses = 0
    cursor.stage_first = cursor.stage_stop = 0
    shard, position = (
        record_at(cursor.shards, chunk // cursor.shard_chunks, SHARD),
        chunk % cursor.shard_chunks,
    )
    left = min(cursor.shard_chunks - position, cursor.chunks - chunk)
    count = min(max(1, count), READ_AHEAD_CHUNKS, left)

    index, size = cursor.stage_index, min(count + 1, left) * INDEX_ENTRY_BYTES
    offset = shard.chunks_end + position * INDEX_ENTRY_BYTES
    if call_c(cursor.native.pread, (shard.descriptor, index, size, offset)) != size:
        return False
    if count == left:
        record_at(index, count, _INDEX_ENTRY).offset = shard.chunks_end
    # Each chunk must end where the next begins, which catches a damaged entry without the index's checksum.
    for number in range(count):
        entry = record_at(index, number, _INDEX_ENTRY)
        if not 0 < entry.stored_bytes <= codec.MAX_STORED_BYTES:
            return False
        if entry.offset + entry.stored_bytes != record_at(index, number + 1, _INDEX_ENTRY).offset:
            return False
    start = record_at(index, 0, _INDEX_ENTRY).offset
    size = record_at(index, count, _INDEX_ENTRY).offset - start
    if call_c(cursor.native.pread, (shard.descriptor, cursor.stage, size, start)) != size:
        return False
    cursor.stage_first, cursor.stage_stop = chunk, chunk + count
    return True
