"""One chunk to and from its stored form: a Blosc frame around zstd, then a CRC32C.

Any Blosc reads these frames. They are framed here because Blosc makes a new zstd context for each
call, which costs three times the decoding of a chunk this small. Where zstd gains little, as on a graph
without locality, the frame has one stream per byte of the item and the noisy ones are stored plainly.
"""

import numpy as np
from numba import int64, uint8, uint32

from oocsimrank.runtime.compiled.intrinsics import call_c, copy_bytes
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address, Record
from oocsimrank.runtime.compiled.raw_memory import peek, poke
from oocsimrank.store.array_format import CHECKSUM_BYTES, CHUNK_BYTES

MAX_STORED_BYTES = CHUNK_BYTES + 128  # room for the frame, the streams' sizes and the checksum
_HEADER_BYTES = 20  # Blosc's 16, and the offset of the only block
_SHUFFLED_ZSTD, _ONE_STREAM = 0x81, 0x10  # flags in Blosc's header
_ZSTD_LEVEL = 5
"""It finds longer matches than the usual 3, so a chunk of a crawl decodes a sixth faster."""
_QUICK_LEVEL = 1  # enough to tell noise from structure, and for a plane of a few runs
_MAX_RUNS = 24  # of equal bytes in a plane; with more, reading it plainly is faster than zstd
MAX_CHUNK_SHARE, _MAX_PLANE_SHARE = 0.75, 0.5
"""What compresses to more than this share of its size is stored plainly, since it is not worth decoding."""
MAX_FLOAT_CHUNK_SHARE = 0.25
"""The shares of ratings take few values in no order. They shrink by a third, and are slow to decode."""


@inline
def word_at(address: Address) -> int:
    """An unsigned 32-bit word."""
    return int64(peek(address, 0, np.uint32))


@inline
def _set_word(address: Address, value: int) -> None:
    poke(address, 0, uint32(value))


@inline
def _checksum(native: Record, address: Address, size: int) -> int:
    return call_c(native.crc32c, (address, size)) & 0xFFFFFFFF


@helper
def encode(native: Record, source: Address, item_bytes: int, max_share: float, target: Address) -> int:
    """Store the chunk at `source` at `target`, and return its size there. A share of 0 means no frame."""
    size = CHUNK_BYTES
    if max_share:
        _shuffle(source, native.scratch, item_bytes)
        # zstd finds the lists that a crawl repeats only if it sees all planes together.
        noisy = item_bytes == 4 and _pack(native, 0, CHUNK_BYTES // 4, 1.0, target, _QUICK_LEVEL) <= 0
        size = _frame(native, item_bytes, 4 if noisy else 1, max_share, target)
    else:
        copy_bytes(target, source, size)
    _set_word(target + size, _checksum(native, target, size))
    return size + CHECKSUM_BYTES


@inline
def _pack(native: Record, offset: int, size: int, max_share: float, target: Address, level: int) -> int:
    """Compress a stretch of the shuffled chunk. Not positive if that takes more than a share of its size."""
    source, room = native.scratch + offset, int(size * max_share)
    return call_c(native.compress, (native.compressor, target, room, source, size, level))


@inline
def _is_repetitive(address: Address, size: int) -> bool:
    """Whether a plane is worth compressing."""
    runs = 1
    for i in range(size - 1):
        runs += peek(address, i, np.uint8) != peek(address, i + 1, np.uint8)
    return runs <= _MAX_RUNS


@helper
def _frame(native: Record, item_bytes: int, streams: int, max_share: float, target: Address) -> int:
    size, stream_bytes = _HEADER_BYTES, CHUNK_BYTES // streams
    for stream in range(streams):
        offset, body = stream * stream_bytes, target + size + 4
        packed = 0
        if streams == 1:
            are_weights = item_bytes == 8 and max_share == MAX_FLOAT_CHUNK_SHARE  # no query decodes those
            level = _QUICK_LEVEL if are_weights else _ZSTD_LEVEL
            packed = _pack(native, offset, stream_bytes, max_share, body, level)
        elif stream and _is_repetitive(native.scratch + offset, stream_bytes):
            packed = _pack(native, offset, stream_bytes, _MAX_PLANE_SHARE, body, _QUICK_LEVEL)
        if packed <= 0:
            packed = stream_bytes
            copy_bytes(body, native.scratch + offset, packed)
        _set_word(target + size, packed)
        size += 4 + packed
    flags = _SHUFFLED_ZSTD | (_ONE_STREAM if streams == 1 else 0)
    _set_word(target, 2 | 1 << 8 | flags << 16 | item_bytes << 24)  # the two versions come first
    _set_word(target + 4, CHUNK_BYTES)
    _set_word(target + 8, CHUNK_BYTES)  # the size of a block
    _set_word(target + 12, size)
    _set_word(target + 16, _HEADER_BYTES)
    return size


@inline
def is_intact(native: Record, stored: Address, size: int) -> bool:
    body = size - CHECKSUM_BYTES
    return word_at(stored + body) == _checksum(native, stored, body)


@helper
def decode(native: Record, stored: Address, size: int, compressed: bool, target: Address) -> bool:
    """The inverse of `encode`. False if the bytes are not what `encode` wrote."""
    if size <= _HEADER_BYTES or not is_intact(native, stored, size):
        return False
    if not compressed:
        if size != CHUNK_BYTES + CHECKSUM_BYTES:
            return False
        copy_bytes(target, stored, CHUNK_BYTES)
        return True
    description = word_at(stored)
    item_bytes = description >> 24
    if item_bytes != 1 and item_bytes != 4 and item_bytes != 8:
        return False
    streams = 1 if description >> 16 & _ONE_STREAM else item_bytes
    position, stream_bytes = _HEADER_BYTES, CHUNK_BYTES // streams
    for stream in range(streams):
        packed = word_at(stored + position)
        body, plane = stored + position + 4, native.scratch + stream * stream_bytes
        position += 4 + packed
        if position > size - CHECKSUM_BYTES:
            return False
        if packed == stream_bytes:
            copy_bytes(plane, body, packed)
        elif (
            call_c(native.decompress, (native.decompressor, plane, stream_bytes, body, packed))
            != stream_bytes
        ):
            return False
    _unshuffle(native.scratch, target, item_bytes)
    return True


@helper
def _shuffle(source: Address, target: Address, item_bytes: int) -> None:
    """Write the items' first bytes, then their second bytes, and so on."""
    count = CHUNK_BYTES // item_bytes
    for plane in range(item_bytes):
        if item_bytes == 4:
            for i in range(count):
                poke(target + plane * count, i, uint8(peek(source, i, np.uint32) >> uint32(8 * plane)))
        elif item_bytes == 8:
            for i in range(count):
                poke(target + plane * count, i, uint8(peek(source, i, np.int64) >> 8 * plane))
        else:
            copy_bytes(target, source, CHUNK_BYTES)


@inline
def _item(planes: Address, index: int, item_bytes: int) -> int:
    item = 0
    for plane in range(item_bytes):
        item |= int64(peek(planes + plane * (CHUNK_BYTES // item_bytes), index, np.uint8)) << 8 * plane
    return item


@helper
def _unshuffle(source: Address, target: Address, item_bytes: int) -> None:
    # Constant sizes let LLVM turn each case into vector code.
    if item_bytes == 4:
        for i in range(CHUNK_BYTES // 4):
            poke(target, i, uint32(_item(source, i, int64(4))))
    elif item_bytes == 8:
        for i in range(CHUNK_BYTES // 8):
            poke(target, i, _item(source, i, int64(8)))
    else:
        copy_bytes(target, source, CHUNK_BYTES)
