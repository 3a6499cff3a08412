"""Brings one chunk from a shard file into memory, checked and decoded, without leaving compiled code."""

import functools
from typing import Any

import numba
import numpy as np

from oocsimrank.runtime.compiled.intrinsics import add_word, call_c, claim_word, load_word, store_word
from oocsimrank.runtime.compiled.jit import c_function, helper, inline
from oocsimrank.runtime.compiled.native import FUNCTIONS
from oocsimrank.runtime.compiled.raw_memory import peek, poke
from oocsimrank.store import codec
from oocsimrank.store.array_format import CHECKSUM_BYTES, CHUNK_BYTES, INDEX_ENTRY_BYTES

READ_AHEAD_CHUNKS = 128
_NEAR_CHUNKS = 4
STAGE_BYTES = READ_AHEAD_CHUNKS * codec.MAX_STORED_BYTES
STAGE_INDEX_BYTES = (READ_AHEAD_CHUNKS + 1) * INDEX_ENTRY_BYTES

_CURSOR_WORDS = (
    # The address of `fetch_chunk`, and the cursor's own to pass to it.
    *("fetch", "address"),
    # The shared tier: the address of each of the first `table_chunks` chunks, or 0, or -1 if claimed.
    *("table", "table_chunks", "slab", "slab_chunks", "slab_claims"),
    # The address of three shared words: first chunk, stop chunk, memory.
    "window",
    *("tags", "slots", "slot_mask"),
    # Stored bytes that were read ahead, and their entries of the shard index.
    *("stage", "stage_index", "stage_first", "stage_stop"),
    # How many staged chunks were used, and a span of at most READ_AHEAD_CHUNKS to read in one go.
    *("stage_uses", "wanted_first", "wanted_stop"),
    # `shards` is the address of three words a shard: descriptor, end of its chunks, mapped address or 0.
    *("chunks", "compressed", "shard_chunks", "shards", "failed_chunk"),
)
CURSOR = np.dtype([*((name, np.int64) for name in _CURSOR_WORDS), ("native", FUNCTIONS)])


@functools.cache
def fetch_function() -> Any:
    """`fetch_chunk` with an address. Called through that, it is compiled once and not into every kernel."""
    return c_function(fetch_chunk, numba.int64(numba.from_dtype(CURSOR), numba.int64, numba.int64))


def fetch_chunk(cursor: Any, chunk: int, spare: int) -> int:
    """Bring a chunk into the shared tier if that has room, else to `spare`. Return its address, or 0."""
    address = _try_fetch(cursor, chunk, spare) if 0 <= chunk < cursor.chunks else 0
    if address and address != spare:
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
        # Threads that want a chunk at once must not take two places, or the last chunks would find none.
        if load_word(cursor.slab_claims) < cursor.slab_chunks and claim_word(cursor.table + 8 * chunk):
            claim = add_word(cursor.slab_claims, 1)
            if claim < cursor.slab_chunks:
                target = cursor.slab + claim * CHUNK_BYTES
    if not cursor.stage_first <= chunk < cursor.stage_stop and not _read_stage(cursor, chunk):
        return 0
    cursor.stage_uses += 1
    entry = 2 * (chunk - cursor.stage_first)
    stored = cursor.stage + peek(cursor.stage_index, entry, np.int64) - peek(cursor.stage_index, 0, np.int64)
    size = peek(cursor.stage_index, entry + 1, np.int64)
    return target if codec.decode(cursor.native, stored, size, cursor.compressed != 0, target) else 0


@helper
def _read_stage(cursor: Any, chunk: int) -> bool:
    """Read stored bytes: the wanted span, one chunk, or more and more while they are used in order."""
    if cursor.wanted_first <= chunk < cursor.wanted_stop:
        chunk = max(cursor.wanted_first, chunk - chunk % cursor.shard_chunks)
        count = cursor.wanted_stop - chunk
    else:
        count = 2 * cursor.stage_uses if 0 <= chunk - cursor.stage_stop < _NEAR_CHUNKS else 1
    cursor.stage_uses = 0
    cursor.stage_first = cursor.stage_stop = 0
    shard, position = chunk // cursor.shard_chunks, chunk % cursor.shard_chunks
    left = min(cursor.shard_chunks - position, cursor.chunks - chunk)
    count = min(max(1, count), READ_AHEAD_CHUNKS, left)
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
        if not 0 < size <= codec.MAX_STORED_BYTES:
            return False
        if peek(index, entry, np.int64) + size != peek(index, entry + 2, np.int64):
            return False
    start = peek(index, 0, np.int64)
    size = peek(index, 2 * count, np.int64) - start
    if call_c(cursor.native.pread, (descriptor, cursor.stage, size, start)) != size:
        return False
    cursor.stage_first, cursor.stage_stop = chunk, chunk + count
    return True
