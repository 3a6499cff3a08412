"""How a kernel reads a stored array: through a cursor that finds each chunk in memory or fetches it.

A chunk is looked for in three places: the shared tier, which needs no lock; the window that a sweep has
decoded ahead; and the cursor's own direct-mapped slots. An address that a cursor gives out is good until
that cursor is used again or handed back. `cache.BlockCache` owns the memory and sets the sizes.

A step that knows its reads beforehand names them with `ask_for`, if `is_worth_asking`. The first fetch then
asks the disk for them all at once, which takes a fraction of the time that waiting for each in turn does.
"""

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.intrinsics import call_c, copy_bytes, load_word, prefetch
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Record, UInt8s
from oocsimrank.runtime.compiled.raw_memory import peek, poke, record_at
from oocsimrank.store.array_format import CHUNK_BYTES, CHUNK_SHIFT
from oocsimrank.store.disk_waits import DISK
from oocsimrank.store.fetching import WINDOW, Cursor, expect_chunks
from oocsimrank.store.layout import DEGREE_CAP

IDS_PER_CHUNK = CHUNK_BYTES // 4

ReaderRecord = Record
"""One thread's cursors by array, such as `reader.in_ids`: a `reader.READER`."""


class BadChunkError(Exception):
    """Raised in a kernel; the cursor's `failed_chunk` says where."""


@inline
def _page(cursor: Cursor, chunk: int) -> int:
    address = _resident_page(cursor, chunk)
    return address if address else _private_page(cursor, chunk)


@inline
def _resident_page(cursor: Cursor, chunk: int) -> int:
    """The address of a chunk in the shared tier or the window, else 0."""
    if uint64(chunk) < uint64(cursor.table_chunks):
        address = load_word(cursor.table + 8 * chunk)
        if address > 0:
            return address
    window = record_at(cursor.window, 0, WINDOW)
    if window.first <= chunk < window.stop:
        return window.memory + (chunk - window.first) * CHUNK_BYTES
    return 0


@helper
def _private_page(cursor: Cursor, chunk: int) -> int:
    slot = chunk & cursor.slot_mask
    target = cursor.slots + slot * CHUNK_BYTES
    if peek(cursor.tags, slot, np.int64) == chunk + 1:
        return target
    address = _fetch(cursor, chunk, target)  # writes to the slot only when it succeeds
    if address == target:
        poke(cursor.tags, slot, int64(chunk + 1))
    return address


@inline
def _fetch(cursor: Cursor, chunk: int, spare: int) -> int:
    address = call_c(cursor.fetch, (cursor.address, chunk, spare))
    if not address:
        cursor.failed_chunk = chunk
        raise BadChunkError
    return address


@inline
def byte_address(cursor: Cursor, offset: int) -> int:
    return _page(cursor, offset >> CHUNK_SHIFT) + (offset & (CHUNK_BYTES - 1))


@inline
def resident_address(cursor: Cursor, offset: int) -> int:
    """Good only for a prefetch: it leads nowhere if the chunk would have to be fetched."""
    return _resident_page(cursor, offset >> CHUNK_SHIFT) + (offset & (CHUNK_BYTES - 1))


@inline
def prefetch_byte(cursor: Cursor, offset: int) -> None:
    prefetch(resident_address(cursor, offset))


@inline
def prefetch_word(cursor: Cursor, index: int) -> None:
    if cursor.chunks:
        prefetch_byte(cursor, 8 * index)


@inline
def is_worth_asking(cursor: Cursor) -> bool:
    """Whether any cursor of this reader has lately needed the disk. Call it once for a step."""
    disk = record_at(cursor.disk, 0, DISK)
    disk.patience = max(0, disk.patience - 1)
    return disk.patience > 0


@inline
def ask_for(cursor: Cursor, first_byte: int, stop_byte: int) -> None:
    """Name a stretch that is soon to be read. The cursor's next fetch has the system start on it."""
    if first_byte < stop_byte:
        expect_chunks(cursor, first_byte >> CHUNK_SHIFT, -(-stop_byte >> CHUNK_SHIFT))


@inline
def ask_for_span(offsets: Cursor, vertex: int) -> None:
    ask_for(offsets, 8 * vertex, 8 * vertex + 16)


@inline
def expect_ids(cursor: Cursor, start: int, stop: int) -> None:
    """Have these ids come from the disk in one read, if any is needed. They may be used in any order."""
    cursor.wanted_first, cursor.wanted_stop = start // IDS_PER_CHUNK, -(-stop // IDS_PER_CHUNK)


@inline
def read_byte(cursor: Cursor, index: int) -> int:
    return int64(peek(byte_address(cursor, index), 0, np.uint8))


@inline
def read_id(cursor: Cursor, index: int) -> int:
    return int64(peek(byte_address(cursor, 4 * index), 0, np.uint32))


@inline
def read_float(cursor: Cursor, index: int) -> float:
    return np.float64(peek(byte_address(cursor, 4 * index), 0, np.float32))


@inline
def read_word(cursor: Cursor, index: int) -> int:
    return peek(byte_address(cursor, 8 * index), 0, np.int64)


@inline
def list_span(offsets: Cursor, vertex: int) -> tuple[int, int]:
    address = byte_address(offsets, 8 * vertex)
    start = peek(address, 0, np.int64)
    return start, peek(address, 1, np.int64) if (vertex + 1) % (CHUNK_BYTES // 8) else read_word(
        offsets, vertex + 1
    )


@inline
def id_run(ids: Cursor, start: int, stop: int) -> tuple[int, int]:
    """The address and length of the longest run of ids from `start` that lies in one chunk."""
    return byte_address(ids, 4 * start), min(stop - start, IDS_PER_CHUNK - (start & (IDS_PER_CHUNK - 1)))


@inline
def in_degree(reader: ReaderRecord, vertex: int) -> int:
    degree = read_byte(reader.in_degrees, vertex)
    return degree if degree < DEGREE_CAP else _list_length(reader.in_offsets, vertex)


@helper
def _list_length(offsets: Cursor, vertex: int) -> int:
    start, stop = list_span(offsets, vertex)
    return stop - start


@helper
def copy_out(cursor: Cursor, offset: int, size: int, target: int) -> None:
    while size > 0:
        length = min(size, CHUNK_BYTES - (offset & (CHUNK_BYTES - 1)))
        copy_bytes(target, byte_address(cursor, offset), length)
        offset, size, target = offset + length, size - length, target + length


@kernel
def gather_bytes(cursor: Cursor, offsets: Int64s, sizes: Int64s, target: UInt8s) -> None:
    """Lay stretches of the array end to end in `target`."""
    address = int64(target.ctypes.data)
    for i in range(len(offsets) if is_worth_asking(cursor) else 0):
        ask_for(cursor, offsets[i], offsets[i] + sizes[i])
    for i in range(len(offsets)):
        copy_out(cursor, offsets[i], sizes[i], address)
        address += sizes[i]


@kernel
def decode_ahead(cursor: Cursor, first: int, stop: int, target: int) -> None:
    """Decode chunks to consecutive places from `target`, except those that the shared tier has or takes."""
    cursor.wanted_first, cursor.wanted_stop = first, stop
    if is_worth_asking(cursor):  # the rest of the window mostly follows
        expect_chunks(cursor, first, stop + 2 * (stop - first))
    for chunk in range(first, stop):
        if chunk >= cursor.table_chunks or load_word(cursor.table + 8 * chunk) <= 0:
            _fetch(cursor, chunk, target + (chunk - first) * CHUNK_BYTES)
    cursor.wanted_stop = 0
