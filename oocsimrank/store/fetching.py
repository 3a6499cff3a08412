"""Brings one chunk from a shard file into memory, checked and decoded, without leaving compiled code."""

import functools
from typing import Any

import numba
import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.intrinsics import call_c, load_word, store_word
from oocsimrank.runtime.compiled.jit import c_function, helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address, Record
from oocsimrank.runtime.compiled.native import FUNCTIONS
from oocsimrank.runtime.compiled.raw_memory import peek, poke, record_at
from oocsimrank.store import codec, disk_waits, shared_tier
from oocsimrank.store.array_format import CHECKSUM_BYTES, CHUNK_BYTES, INDEX_ENTRY_BYTES
from oocsimrank.store.disk_waits import DISK

READ_AHEAD_CHUNKS = 128
"""The longest read: half a mebibyte, beside which a system call or a seek on flash costs little."""
_NEAR_CHUNKS = 4
"""A read that skips fewer chunks than this still counts as sequential."""
_LONG_RUN_CHUNKS = 16
"""Once sequential reads are this long, the disk is asked for the next two while one is decoded."""
STAGE_BYTES = READ_AHEAD_CHUNKS * codec.MAX_STORED_BYTES
PLAIN_CHUNK_BYTES = CHUNK_BYTES + CHECKSUM_BYTES
INDEX_BLOCK_CHUNKS = 64
"""A kibibyte of a shard's index, which mostly costs one page of the disk, as one entry would."""
_TAG_WORDS = 2
"""A block is kept as its first chunk plus 1, in 64 bits, and then where each chunk ends, in 32 bits."""
INDEX_BLOCK_BYTES = 4 * (_TAG_WORDS + INDEX_BLOCK_CHUNKS)

WINDOW = np.dtype([("first", np.int64), ("stop", np.int64), ("memory", np.int64)])
"""A range of chunks that lie decoded, end to end, at the address `memory`."""
SHARD = np.dtype([("descriptor", np.int64), ("chunks_end", np.int64), ("mapping", np.int64)])
"""An open shard file, the offset at which its index starts, and the address of its mapping or 0."""
_INDEX_ENTRY = np.dtype([("offset", np.int64), ("stored_bytes", np.int64)])

_CURSOR_WORDS = (
    # The addresses of `fetch_chunk` and `ask_for_expected`, and the cursor's own to pass to them.
    *("fetch", "ask", "address"),
    # The shared tier, and the words of its table for the first `table_chunks` chunks of this array.
    *("tier", "table", "table_chunks"),
    # The address of the WINDOW that all cursors of the array share.
    "window",
    # The private tier: for each slot, its chunk plus 1 and its memory.
    *("tags", "slots", "slot_mask"),
    # Direct-mapped blocks of the shard indexes, so that a chunk costs one read and not two.
    *("index_blocks", "index_mask"),
    # The staging buffer: the stored bytes of a range of chunks, and where they start in their shard.
    *("stage", "stage_first", "stage_stop", "stage_offset"),
    # How many staged chunks were used, and a span of at most READ_AHEAD_CHUNKS to read in one go.
    *("stage_uses", "wanted_first", "wanted_stop"),
    # The reader's DISK, a bit for each chunk that is expected, and the range of words that have such bits.
    *("disk", "expected", "expected_first", "expected_stop"),
    # `shards` is the address of a SHARD for each file.
    *("chunks", "compressed", "shard_chunks", "shards"),
    # The chunk that could not be had, or -1, and the system's error number if it had one.
    *("failed_chunk", "error"),
)
CURSOR = np.dtype([*((name, np.int64) for name in _CURSOR_WORDS), ("native", FUNCTIONS)])
Cursor = Record
"""One thread's way into one stored array: a CURSOR."""


@functools.cache
def cursor_functions() -> dict[str, Any]:
    """By the word of a cursor that has its address. Called through that, each is compiled only once."""
    signature = numba.int64(numba.from_dtype(CURSOR), numba.int64, numba.int64)
    return {"fetch": c_function(fetch_chunk, signature), "ask": c_function(ask_for_expected, signature)}


def fetch_chunk(cursor: Cursor, chunk: int, spare: Address) -> Address:
    """Bring a chunk into the shared tier if that takes it, else to `spare`. Return its address, or 0."""
    if not 0 <= chunk < cursor.chunks:
        return 0
    if cursor.expected_stop:
        call_c(cursor.ask, (cursor.address, 0, 0))
    disk = record_at(cursor.disk, 0, DISK)
    disk.fetches += 1
    is_watched = disk.fetches % disk_waits.SAMPLED_FETCHES == 0 and cursor.native.usage != 0
    uses = disk_waits.disk_uses(cursor.native) if is_watched else 0
    address = _bring(cursor, chunk, spare)
    if is_watched:
        disk_waits.judge(cursor.native, disk, uses)
    return address


@inline
def _bring(cursor: Cursor, chunk: int, spare: Address) -> Address:
    shard, word = record_at(cursor.shards, chunk // cursor.shard_chunks, SHARD), cursor.table + 8 * chunk
    frame = 0
    if chunk < cursor.table_chunks:
        if shard.mapping:
            address = shard.mapping + chunk % cursor.shard_chunks * PLAIN_CHUNK_BYTES
            if not codec.is_intact(cursor.native, address, int64(PLAIN_CHUNK_BYTES)):
                return 0
            store_word(word, address)
            return address
        address = shared_tier.restore(cursor.tier, word)
        if address:
            return address
        frame = shared_tier.claim(cursor.tier, word)
    target = frame if frame else spare
    is_decoded = _decode(cursor, shard, chunk, target)
    if frame:
        store_word(word, frame if is_decoded else shared_tier.ABSENT)
    return target if is_decoded else 0


@helper
def expect_chunks(cursor: Cursor, first: int, stop: int) -> None:
    """Note those that are not in memory. The cursor's next fetch asks the disk for all that it has noted."""
    window = record_at(cursor.window, 0, WINDOW)
    for chunk in range(max(0, first), min(stop, cursor.chunks)):
        if chunk < cursor.table_chunks and load_word(cursor.table + 8 * chunk) != shared_tier.ABSENT:
            continue
        if window.first <= chunk < window.stop:
            continue
        if peek(cursor.tags, chunk & cursor.slot_mask, np.int64) != chunk + 1:
            word = chunk >> 6
            poke(cursor.expected, word, peek(cursor.expected, word, np.int64) | 1 << (chunk & 63))
            cursor.expected_first = min(word, cursor.expected_first if cursor.expected_stop else word)
            cursor.expected_stop = max(word + 1, cursor.expected_stop)


def ask_for_expected(cursor: Cursor, first: int, stop: int) -> int:
    """Have the system start reading these chunks and the noted ones, in order. A failure is left to a fetch.

    The blocks of the shard indexes are asked for first, since they say where the chunks lie.
    """
    native, disk = cursor.native, record_at(cursor.disk, 0, DISK)
    if not native.advise:
        return 0
    expect_chunks(cursor, first, stop)
    if not cursor.expected_stop:
        return 0
    uses, error = disk_waits.disk_uses(native), cursor.error
    for is_located in range(cursor.compressed == 0, 2):
        for word in range(cursor.expected_first, cursor.expected_stop):
            bits = peek(cursor.expected, word, np.int64)
            if bits and is_located:
                poke(cursor.expected, word, int64(0))
            while bits:
                _advise(cursor, disk, 64 * word + trailing_zeros(bits), is_located != 0)
                bits &= bits - 1
        disk_waits.finish_advice(native, disk)
    cursor.expected_stop, cursor.error = 0, error
    disk_waits.judge(native, disk, uses)
    return 0


@inline
def _advise(cursor: Cursor, disk: Record, chunk: int, is_located: bool) -> None:
    """A chunk's stored bytes, or else its entry in the index and the one before, unless they are known."""
    shard = record_at(cursor.shards, chunk // cursor.shard_chunks, SHARD)
    position = chunk % cursor.shard_chunks
    if is_located:
        start = _offset(cursor, shard, chunk - position, position)
        size = _offset(cursor, shard, chunk - position, position + 1) - start
    else:
        start, size = shard.chunks_end + max(0, position - 1) * INDEX_ENTRY_BYTES, 2 * INDEX_ENTRY_BYTES
        block_first = chunk - position % INDEX_BLOCK_CHUNKS
        size *= peek(_index_block(cursor, block_first), 0, np.int64) != block_first + 1
    if start >= 0 and 0 < size <= codec.MAX_STORED_BYTES:
        disk_waits.advise(cursor.native, disk, shard.descriptor, start, start + size)


@inline
def _decode(cursor: Cursor, shard: Record, chunk: int, target: Address) -> bool:
    if not cursor.stage_first <= chunk < cursor.stage_stop and not _read_stage(cursor, shard, chunk):
        return False
    cursor.stage_uses += 1
    position = chunk % cursor.shard_chunks
    start = _offset(cursor, shard, chunk - position, position)
    size = _offset(cursor, shard, chunk - position, position + 1) - start
    start -= cursor.stage_offset
    # A damaged index gives bytes that fail their checksum, so it only has to be kept inside the buffer.
    if not (0 <= start <= STAGE_BYTES - size and 0 < size <= codec.MAX_STORED_BYTES):
        return False
    return codec.decode(cursor.native, cursor.stage + start, size, cursor.compressed != 0, target)


@inline
def _read_stage(cursor: Cursor, shard: Record, chunk: int) -> bool:
    """Read stored bytes: the wanted span, one chunk, or more and more while they are used in order."""
    shard_first = chunk - chunk % cursor.shard_chunks
    if cursor.wanted_first <= chunk < cursor.wanted_stop:
        first = max(cursor.wanted_first, shard_first)
        if chunk - first >= READ_AHEAD_CHUNKS:
            first = chunk
        stop = cursor.wanted_stop
    else:
        is_sequential = 0 <= chunk - cursor.stage_stop < _NEAR_CHUNKS and cursor.stage_uses > 0
        first, stop = chunk, chunk + (2 * cursor.stage_uses if is_sequential else 1)
        if stop - first >= _LONG_RUN_CHUNKS and record_at(cursor.disk, 0, DISK).patience:
            call_c(cursor.ask, (cursor.address, first, first + 3 * min(stop - first, READ_AHEAD_CHUNKS)))
    stop = min(min(stop, first + READ_AHEAD_CHUNKS), min(shard_first + cursor.shard_chunks, cursor.chunks))
    cursor.stage_uses = cursor.stage_first = cursor.stage_stop = 0
    start = _offset(cursor, shard, shard_first, first - shard_first)
    size = _offset(cursor, shard, shard_first, stop - shard_first) - start
    if start < 0 or not 0 < size <= STAGE_BYTES or not _read(cursor, shard, cursor.stage, size, start):
        return False
    cursor.stage_first, cursor.stage_stop, cursor.stage_offset = first, stop, start
    return True


@helper
def _offset(cursor: Cursor, shard: Record, shard_first: int, position: int) -> int:
    """Where the first `position` chunks of a shard end, or -1 if its index cannot be read."""
    if position == 0 or not cursor.compressed:
        return position * PLAIN_CHUNK_BYTES
    within = (position - 1) % INDEX_BLOCK_CHUNKS
    first = position - 1 - within
    block = _index_block(cursor, shard_first + first)
    if peek(block, 0, np.int64) != shard_first + first + 1:
        count, entries = min(cursor.shard_chunks - first, int64(INDEX_BLOCK_CHUNKS)), cursor.native.scratch
        offset = shard.chunks_end + first * INDEX_ENTRY_BYTES
        if not _read(cursor, shard, entries, count * INDEX_ENTRY_BYTES, offset):
            return -1
        for number in range(count):
            entry = record_at(entries, number, _INDEX_ENTRY)
            poke(block, _TAG_WORDS + number, np.uint32(entry.offset + entry.stored_bytes))
        poke(block, 0, shard_first + first + 1)
    return int64(peek(block, _TAG_WORDS + within, np.uint32))


@inline
def _index_block(cursor: Cursor, first_chunk: int) -> Address:
    return cursor.index_blocks + (first_chunk // INDEX_BLOCK_CHUNKS & cursor.index_mask) * INDEX_BLOCK_BYTES


@helper
def _read(cursor: Cursor, shard: Record, target: Address, size: int, offset: int) -> bool:
    arguments = shard.descriptor, target, size, offset
    if call_c(cursor.native.pread, arguments) == size:
        return True
    cursor.error = call_c(cursor.native.reread, arguments)
    return cursor.error == 0
