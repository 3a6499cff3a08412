"""Kernels that find the two ends of each row in a block of delimited text.

They never explain: at anything they do not expect they return -1, and a more general reading takes
the block.
"""

# ruff: noqa: SIM109 (numba compiles `in` on a tuple as a loop)

from typing import NamedTuple

import numpy as np

from oocsimrank.ingest.readers.text.syntax import Syntax
from oocsimrank.ingest.readers.values.digits import (
    HIGH_BITS,
    LARGEST,
    PADDING,
    Bytes,
    byte_at,
    read_decimal,
    read_digits,
    word_at,
)
from oocsimrank.ingest.readers.values.labels import Integers, Positions
from oocsimrank.ingest.readers.values.weights import Weights
from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.jit import inline, kernel

TAB, LF, CR, SPACE, _BRACE = b"\t\n\r {"
_WEIGHT_KEY, _JSON_WEIGHT_KEY = np.frombuffer(b"'weight'\"weight\"", "<u8")
ALWAYS, WHEN_ALONE = 1, 2
_ONES = np.uint64(0x0101010101010101)


class RowFormat(NamedTuple):
    """A `Layout` as kernels take it. Columns count from 0, and an absent byte or column is -1."""

    delimiter: int
    quote: int
    point: int
    comment_marks: Bytes
    """For each byte, whether it starts a comment line: 0, `ALWAYS` or `WHEN_ALONE`."""
    width: int
    least: int
    most: int
    source: int
    target: int
    weight: int
    absent_weight: float
    """That of a row which ends before the column."""


def comment_marks(syntax: Syntax) -> Bytes:
    marks = np.zeros(256, np.uint8)
    marks[list(syntax.comments.encode())], marks[list(syntax.lone_comments.encode())] = ALWAYS, WHEN_ALONE
    return marks


@inline
def field_end(data: Bytes, position: int, delimiter: int) -> int:
    """The next delimiter, line end or NUL. With `SPACE` as the delimiter, a tab is one too."""
    delimiters = _ONES * np.uint64(delimiter)
    while True:
        word = word_at(data, position)
        others = word ^ delimiters
        found = ((word - _ONES * np.uint64(CR + 1)) & ~word | (others - _ONES) & ~others) & HIGH_BITS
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
def is_comment(data: Bytes, position: int, marks: Bytes) -> bool:
    while byte_at(data, position) == SPACE or byte_at(data, position) == TAB:
        position += 1
    first, second = byte_at(data, position), byte_at(data, position + 1)
    alone = second == SPACE or second == TAB or second == CR or second == LF or second == first
    return byte_at(marks, first) == ALWAYS or (byte_at(marks, first) == WHEN_ALONE and alone)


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
    """Whether a field starts or ends with one of the invisible characters in `syntax.TRIMMED`."""
    if (byte_at(data, start) | byte_at(data, end - 1)) < 128:
        return False
    first = np.int64(word_at(data, start)) & 0xFFFFFF
    last = np.int64(word_at(data, max(start, end - 3))) & 0xFFFFFF
    if first & 0xFFFF == 0xA0C2 or last >> 8 == 0xA0C2:
        return True
    return first == 0xBFBBEF or last == 0xBFBBEF or first == 0x8B80E2 or last == 0x8B80E2


@kernel
def scan_integers(
    data: Bytes, rows: RowFormat, sources: Integers, targets: Integers, weights: Weights | None
) -> int:
    """Parse lines of exactly the usual width whose ends are plain integers from 0; return their number.

    With None for `weights`, numba leaves their code out.
    """
    size, delimiter, marks = len(data) - PADDING, rows.delimiter, rows.comment_marks
    other = TAB if delimiter == SPACE else delimiter
    position = count = 0
    while position < size:
        byte = 0
        for column in range(rows.width):
            if column == rows.source or column == rows.target:
                value, length = read_digits(data, position, 24)
                if length == 0 or value > LARGEST:
                    return -1
                if column == rows.source:
                    sources[np.uint64(count)] = value
                else:
                    targets[np.uint64(count)] = value
                position += length
            else:
                byte = byte_at(data, position)
                if byte <= SPACE or byte > 127 or byte == rows.quote or byte_at(marks, byte):
                    return -1
                if column != rows.weight:
                    position = field_end(data, position, delimiter)
                elif weights is not None:
                    weight, position = read_decimal(data, position, rows.point)
                    if np.isnan(weight):
                        return -1
                    weights[np.uint64(count)] = weight
            byte = byte_at(data, position)
            if column + 1 < rows.width:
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


@inline
def unquote(data: Bytes, start: int, quote: int, limit: int) -> tuple[int, int]:
    """Where a quoted field's content ends once doubled quotes are made single, and the position after its
    closing quote, or else -1.
    """
    end = position = field_end(data, start, quote)
    while byte_at(data, position) != quote or byte_at(data, position + 1) == quote:
        if position >= limit or byte_at(data, position) == 0:
            return 0, -1
        position += byte_at(data, position) == quote
        data[np.uint64(end)] = data[np.uint64(position)]
        end, position = end + 1, position + 1
    return end, position + 1


@inline
def _read_weight(data: Bytes, start: int, end: int, point: int) -> float:
    """NaN for an empty field, and infinity for one that is left to others."""
    if start == end:
        return np.nan
    if byte_at(data, start) != _BRACE:
        weight, after = read_decimal(data, start, point)
        return weight if after == end and not np.isnan(weight) else np.inf
    for position in range(start, line_end(data, start)):  # NetworkX's attributes
        if word_at(data, position) == _WEIGHT_KEY or word_at(data, position) == _JSON_WEIGHT_KEY:
            weight, _ = read_decimal(data, position + 10, point)
            return weight if byte_at(data, position + 9) == SPACE and not np.isnan(weight) else np.inf
    return 1.0


@inline
def _scan_field(data: Bytes, position: int, delimiter: int, quote: int) -> tuple[int, int, int]:
    """Where a field's trimmed content starts and ends, and the position after the field, or else -1."""
    has_tab = False
    while is_pad(byte_at(data, position), delimiter):
        has_tab |= byte_at(data, position) == TAB and delimiter != SPACE
        position += 1
    start = position
    if byte_at(data, position) == quote and not has_tab:
        start += 1
        end, position = unquote(data, start, quote, len(data) - PADDING)
        if position < 0 or field_end(data, position, delimiter) != position:
            return 0, 0, -1
        if delimiter == TAB and field_end(data, start, delimiter) < end:  # the quote may be plain text
            return 0, 0, -1
        while start < end and is_pad(byte_at(data, start), SPACE):
            start += 1
        if start == end and delimiter == SPACE:
            return 0, 0, -1
    else:
        end = position = field_end(data, position, delimiter)
    while end > start and is_pad(byte_at(data, end - 1), SPACE):
        end -= 1
    if byte_at(data, position) == 0 or (end > start and has_invisible_end(data, start, end)):
        return 0, 0, -1
    return start, end, position


@kernel
def scan_fields(
    data: Bytes, rows: RowFormat, spans: Positions, weights: Weights | None
) -> tuple[int, int, int]:
    """Fill the rows of `spans` with source starts and ends, then target starts and ends.

    Returns the number of edges, of lines and of comments.
    """
    size, delimiter, marks = len(data) - PADDING, rows.delimiter, rows.comment_marks
    position = count = lines = comments = 0
    while position < size:
        lines += 1
        if is_comment(data, position, marks):
            position = next_line(data, line_end(data, position))
            comments += 1
            continue
        fields = filled = found = 0
        weight = rows.absent_weight
        while True:
            start, end, position = _scan_field(data, position, delimiter, rows.quote)
            if position < 0:
                return -1, 0, 0
            if end > start:
                if fields == rows.source or fields == rows.target:
                    row = 0 if fields == rows.source else 2
                    spans[row, count] = start
                    spans[row + 1, count] = end
                    found += 1
                filled = fields + 1
            if weights is not None and fields == rows.weight and (end > start or delimiter != SPACE):
                weight = _read_weight(data, start, end, rows.point)
            fields += 1
            if byte_at(data, position) == LF or byte_at(data, position) == CR:
                break
            position += 1
        position = next_line(data, position)
        if filled:
            too_few = (filled if delimiter == SPACE else fields) < rows.least
            if found < 2 or filled > rows.most or too_few or weight == np.inf:
                return -1, 0, 0
            if weights is not None:
                weights[count] = weight
            count += 1
    return count, lines, comments


@kernel
def whole_rows(data: Bytes, rows: RowFormat) -> int:
    """The size of the whole rows, given that a quoted field may hold line ends."""
    size, delimiter, quote, marks = len(data) - PADDING, rows.delimiter, rows.quote, rows.comment_marks
    position = whole = 0
    while position < size:
        if position == whole and np.int64(word_at(data, position)) & 0xFFFFFF == 0xBFBBEF:
            position += 3
        if position == whole and is_comment(data, position, marks):
            position = line_end(data, position)
        while is_pad(byte_at(data, position), delimiter):
            position += 1
        while position < size and byte_at(data, position) == quote:
            position += 1
            while position < size and byte_at(data, position) != quote:
                position += 1
            position += 1
        position = field_end(data, min(position, size), delimiter)
        if position < size and (byte_at(data, position) == LF or byte_at(data, position) == CR):
            whole = position + 1
        position += 1
    return whole


@kernel
def parse_decimals(data: Bytes, starts: Positions, ends: Positions, point: int, values: Weights) -> None:
    """The number in each span, or NaN."""
    for row in range(len(starts)):
        value, after = read_decimal(data, starts[row] + 0, point)
        values[row] = value if after == ends[row] else np.nan
