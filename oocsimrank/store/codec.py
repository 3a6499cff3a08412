"""One chunk to and from its stored form: a Blosc frame around zstd, then a CRC32C.

Any Blosc reads these frames. They are framed here because Blosc makes a new zstd context for each
call, which costs three times the decoding of a chunk this small. Where zstd gains little, as on a graph
without locality, the frame has one stream per byte of the item and the noisy ones are stored plainly.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import carray, int64

from oocsimrank.runtime.compiled.intrinsics import call_c, copy_bytes, pointer
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Address, Record, UInt8s, UInt32s
from oocsimrank.store.array_format import CHECKSUM_BYTES, CHUNK_BYTES

MAX_STORED_BYTES = CHUNK_BYTES + 128  # room for the frame, the streams' sizes and the checksum
_HEADER_BYTES = 20  # Blosc's 16, and the offset of the only block
_SHUFFLED_ZSTD, _ONE_STREAM = 0x81, 0x10  # flags in Blosc's header
_ZSTD_LEVEL = 5
"""It finds longer matches than the usual 3, so a chunk of a crawl decodes a sixth faster."""
_QUICK_LEVEL = 1  # enough to tell noise from structure, and for a plane of a few runs
_MAX_RUNS = 24  # of equal bytes in a plane; with more, reading it plainly is faster than zstd
_MAX_CHUNK_SHARE, _MAX_PLANE_SHARE = 0.75, 0.5
"""What compresses to more than this share of its size is stored plainly, since it is not worth decoding."""

_Items: TypeAlias = Any
"""A chunk as an array of uint32 or int64."""


@inline
def word_at(address: Address) -> UInt32s:
    return carray(pointer(address), 1, np.uint32)


@inline
def _checksum(native: Record, address: Address, size: int) -> int:
    return call_c(native.crc32c, (address, size)) & 0xFFFFFFFF


@helper
def encode(native: Record, source: Address, item_bytes: int, compressed: bool, target: Address) -> int:
    """Store the chunk at `source` at `target`, and return its size there."""
    size = CHUNK_BYTES
    if compressed:
        _shuffle(source, native.scratch, item_bytes)
        # zstd finds the lists that a crawl repeats only if it sees all planes together.
        noisy = item_bytes == 4 and _pack(native, 0, CHUNK_BYTES // 4, 1.0, target, _QUICK_LEVEL) <= 0
        size = _frame(native, item_bytes, 4 if noisy else 1, target)
    else:
        copy_bytes(target, source, size)
    word_at(target + size)[0] = _checksum(native, target, size)
    return size + CHECKSUM_BYTES


@inline
def _pack(native: Record, offset: int, size: int, max_share: float, target: Address, level: int) -> int:
    """Compress a stretch of the shuffled chunk. Not positive if that takes more than a share of its size."""
    source, room = native.scratch + offset, int(size * max_share)
    return call_c(native.compress, (native.compressor, target, room, source, size, level))


@inline
def _is_repetitive(address: Address, size: int) -> bool:
    """Whether a plane is worth compressing."""
    values, runs = carray(pointer(address), size, np.uint8), 1
    for i in range(size - 1):
        runs += values[i] != values[i + 1]
    return runs <= _MAX_RUNS


@helper
def _frame(native: Record, item_bytes: int, streams: int, target: Address) -> int:
    size, stream_bytes = _HEADER_BYTES, CHUNK_BYTES // streams
    for stream in range(streams):
        offset, body = stream * stream_bytes, target + size + 4
        packed = 0
        if streams == 1:
            packed = _pack(native, offset, stream_bytes, _MAX_CHUNK_SHARE, body, _ZSTD_LEVEL)
        elif stream and _is_repetitive(native.scratch + offset, stream_bytes):
            packed = _pack(native, offset, stream_bytes, _MAX_PLANE_SHARE, body, _QUICK_LEVEL)
        if packed <= 0:
            packed = stream_bytes
            copy_bytes(body, native.scratch + offset, packed)
        word_at(target + size)[0] = packed
        size += 4 + packed
    flags = _SHUFFLED_ZSTD | (_ONE_STREAM if streams == 1 else 0)
    header = carray(pointer(target), 5, np.uint32)
    header[0] = 2 | 1 << 8 | flags << 16 | item_bytes << 24
    header[1] = header[2] = CHUNK_BYTES
    header[3] = size
    header[4] = _HEADER_BYTES
    return size


@inline
def is_intact(native: Record, stored: Address, size: int) -> bool:
    body = size - CHECKSUM_BYTES
    return word_at(stored + body)[0] == _checksum(native, stored, body)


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
    description = int64(word_at(stored)[0])
    item_bytes = description >> 24
    if item_bytes != 1 and item_bytes != 4 and item_bytes != 8:
        return False
    streams = 1 if description >> 16 & _ONE_STREAM else item_bytes
    position, stream_bytes = _HEADER_BYTES, CHUNK_BYTES // streams
    for stream in range(streams):
        packed = int64(word_at(stored + position)[0])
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


@inline
def _split_planes(items: _Items, planes: UInt8s, item_bytes: int) -> None:
    for plane in range(item_bytes):
        for i in range(len(items)):
            planes[plane, i] = items[i] >> (8 * plane)


@inline
def _join_planes(planes: UInt8s, items: _Items, item_bytes: int) -> None:
    for i in range(len(items)):
        item = 0
        for plane in range(item_bytes):
            item |= int64(planes[plane, i]) << (8 * plane)
        items[i] = item


@helper
def _shuffle(source: Address, target: Address, item_bytes: int) -> None:
    count = CHUNK_BYTES // item_bytes
    planes = carray(pointer(target), (item_bytes, count), np.uint8)
    if item_bytes == 4:
        _split_planes(carray(pointer(source), count, np.uint32), planes, 4)
    elif item_bytes == 8:
        _split_planes(carray(pointer(source), count, np.int64), planes, 8)
    else:
        copy_bytes(target, source, CHUNK_BYTES)


@helper
def _unshuffle(source: Address, target: Address, item_bytes: int) -> None:
    # Constant shapes let LLVM turn each case into vector code.
    if item_bytes == 4:
        planes = carray(pointer(source), (4, CHUNK_BYTES // 4), np.uint8)
        _join_planes(planes, carray(pointer(target), CHUNK_BYTES // 4, np.uint32), 4)
    elif item_bytes == 8:
        planes = carray(pointer(source), (8, CHUNK_BYTES // 8), np.uint8)
        _join_planes(planes, carray(pointer(target), CHUNK_BYTES // 8, np.int64), 8)
    else:
        copy_bytes(target, source, CHUNK_BYTES)
