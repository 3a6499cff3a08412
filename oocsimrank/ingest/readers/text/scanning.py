"""Kernels that find the two ends of each row in a block of delimited text.

They never explain: at anything they do not expect they return -1, and a more general reading takes
the block.
"""

# ruff: noqa: SIM109 (numba compiles `in` on a tuple as a loop)

import numpy as np

from oocsimrank.ingest.readers.digits import LARGEST, read_digits
from oocsimrank.ingest.readers.labels import Integers, Positions
from oocsimrank.ingest.readers.words import PADDING, Bytes, word_at
from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.jit import inline, kernel

TAB, LF, CR, SPACE, QUOTE, HASH, PERCENT = b'\t\n\r "#%'
_ONES = np.uint64(0x0101010101010101)
_HIGH_BITS = np.uint64(0x8080808080808080)


@inline
def byte_at(data: Bytes, position: int) -> int:
    """An unsigned index spares the check for a negative one."""
    return np.int64(data[np.uint64(position)])  # type: ignore[return-value]


@inline
def field_end(data: Bytes, position: int, delimiter: int) -> int:
    """The next delimiter, line end or NUL. With `SPACE` as the delimiter, a tab is one too."""
    delimiters = _ONES * np.uint64(delimiter)
    while True:
        word = word_at(data, position)
        others = word ^ delimiters
        found = ((word - _ONES * np.uint64(CR + 1)) & ~word | (others - _ONES) & ~others) & _HIGH_BITS
        if not found:
            position += 8
            continue
        position += trailing_zeros(found) >> 3
        byte = byte_at(data, position)
        if byte == delimiter or byte == LF or byte == CR or byte == 0 or (byte == TAB and delimiter == SPACE):
            return position
        position += 1


@inline
def is_pad(byte: int, delimiter: int) -> bool:
    return byte == SPACE or (byte == TAB and delimiter != TAB)


@inline
def is_comment(data: Bytes, position: int) -> bool:
    while byte_at(data, position) == SPACE or byte_at(data, position) == TAB:
        position += 1
    first, second = byte_at(data, position), byte_at(data, position + 1)
    blank = second == SPACE or second == TAB or second == CR or second == LF
    return first == HASH or (first == PERCENT and (blank or second == PERCENT))


@inline
def line_end(data: Bytes, position: int) -> int:
    while byte_at(data, position) != LF and byte_at(data, position) != CR:
        position += 1
    return position


@inline
def next_line(data: Bytes, end: int) -> int:
    return end + 2 if byte_at(data, end) == CR and byte_at(data, end + 1) == LF else end + 1


@inline
def has_invisible_end(data: Bytes, start: int, end: int) -> bool:
    """Whether a field starts or ends with one of the invisible characters that `layout.trim` removes."""
    if (byte_at(data, start) | byte_at(data, end - 1)) < 128:
        return False
    first = np.int64(word_at(data, start)) & 0xFFFFFF
    last = np.int64(word_at(data, max(start, end - 3))) & 0xFFFFFF
    if first & 0xFFFF == 0xA0C2 or last >> 8 == 0xA0C2:
        return True
    return first == 0xBFBBEF or last == 0xBFBBEF or first == 0x8B80E2 or last == 0x8B80E2


@kernel
def scan_integers(
    data: Bytes, delimiter: int, width: int, source: int, target: int, sources: Integers, targets: Integers
) -> int:
    """Parse lines of exactly `width` fields whose ends are plain integers from 0; return their number."""
    size = len(data) - PADDING
    other = TAB if delimiter == SPACE else delimiter
    position = count = 0
    while position < size:
        byte = 0
        for column in range(width):
            if column == source or column == target:
                value, length = read_digits(data, position, 24)
                if length == 0 or value > LARGEST:
                    return -1
                if column == source:
                    sources[np.uint64(count)] = value
                else:
                    targets[np.uint64(count)] = value
                position += length
            else:
                byte = byte_at(data, position)
                if byte <= PERCENT or byte > 127:
                    return -1
                position = field_end(data, position, delimiter)
            byte = byte_at(data, position)
            if column + 1 < width:
                if byte != delimiter and byte != other:
                    return -1
                position += 1
                while delimiter == SPACE and byte_at(data, position) == SPACE:
                    position += 1
        if byte != LF:
            while byte_at(data, position) == SPACE or byte_at(data, position) == other:
                position += 1
            if byte_at(data, position) != LF and byte_at(data, position) != CR:
                return -1
            position = next_line(data, position) - 1
        position += 1
        count += 1
    return count


@kernel
def scan_fields(
    data: Bytes, delimiter: int, least: int, most: int, source: int, target: int, spans: Positions
) -> tuple[int, int, int]:
    """Fill the rows of `spans` with source starts and ends, then target starts and ends.

    Returns the number of edges, of lines and of comments.
    """
    size = len(data) - PADDING
    position = count = lines = comments = 0
    while position < size:
        lines += 1
        if is_comment(data, position):
            position = next_line(data, line_end(data, position))
            comments += 1
            continue
        fields = filled = found = 0
        while True:
            while is_pad(byte_at(data, position), delimiter):
                position += 1
            start = position
            if byte_at(data, position) == QUOTE:
                # Quotes that only enclose: a doubled one or a line break inside is left to others.
                start += 1
                end = field_end(data, start, QUOTE)
                position = field_end(data, end + 1, delimiter)
                if byte_at(data, end) != QUOTE or position != end + 1:
                    return -1, 0, 0
                while is_pad(byte_at(data, start), SPACE):
                    start += 1
                if start == end and delimiter == SPACE:
                    return -1, 0, 0
            else:
                end = position = field_end(data, position, delimiter)
            while end > start and (byte_at(data, end - 1) == SPACE or byte_at(data, end - 1) == TAB):
                end -= 1
            if end > start:
                if has_invisible_end(data, start, end):
                    return -1, 0, 0
                if fields == source or fields == target:
                    row = 0 if fields == source else 2
                    spans[row, count] = start
                    spans[row + 1, count] = end
                    found += 1
                filled = fields + 1
            fields += 1
            byte = byte_at(data, position)
            if byte == LF or byte == CR:
                break
            if byte == 0:
                return -1, 0, 0
            position += 1
        position = next_line(data, position)
        if filled:
            if found < 2 or filled > most or (filled if delimiter == SPACE else fields) < least:
                return -1, 0, 0
            count += 1
    return count, lines, comments


@kernel
def scan_quotes(data: Bytes, delimiter: int) -> tuple[int, bool]:
    """The size of the whole rows, given that a quoted field may hold line ends.

    Also whether the block is strict CSV: no comments, and nothing between a quote and its delimiter.
    """
    size = len(data) - PADDING
    position = whole = 0
    strict = True
    while position < size:
        if position == whole and np.int64(word_at(data, position)) & 0xFFFFFF == 0xBFBBEF:
            position += 3
            strict = False
        if position == whole and is_comment(data, position):
            position = line_end(data, position)
            strict = False
        start = position
        while is_pad(byte_at(data, position), delimiter):
            position += 1
        if byte_at(data, position) == QUOTE:
            strict &= position == start
            while position < size and byte_at(data, position) == QUOTE:
                position += 1
                while position < size and byte_at(data, position) != QUOTE:
                    position += 1
                position += 1
            if position > size:
                break
            strict &= field_end(data, position, delimiter) == position
        position = field_end(data, position, delimiter)
        if position < size and (byte_at(data, position) == LF or byte_at(data, position) == CR):
            whole = position + 1
        position += 1
    return whole, strict
