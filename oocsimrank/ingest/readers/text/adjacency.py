"""Adjacency lists and WebGraph's text format. A line may have any length: it is read in pieces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.labels import Positions, Spans, as_column, as_integers, edge_batches
from oocsimrank.ingest.readers.sparse import check_size
from oocsimrank.ingest.readers.text.decoding import NOT_UTF8
from oocsimrank.ingest.readers.text.guessing import asked_delimiter
from oocsimrank.ingest.readers.text.layout import BLANKS, COMMENT
from oocsimrank.ingest.readers.text.lines import (
    BINARY,
    LONGEST_LINE,
    BadLine,
    Lines,
    count_lines,
    whole_lines,
)
from oocsimrank.ingest.readers.text.scanning import (
    CR,
    LF,
    QUOTE,
    SPACE,
    byte_at,
    field_end,
    has_invisible_end,
    is_comment,
    is_pad,
    line_end,
    next_line,
)
from oocsimrank.ingest.readers.words import PADDING, Bytes, padded
from oocsimrank.ingest.source import Edges, ReadOptions, Vertices
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.sizes import KIB, MIB

_PIECE_BYTES = 256 * KIB
_RESERVED_BYTES = 16 * MIB
_UNCLEAR_LABEL = (
    "has a quote, a NUL or an invisible character at a label's edge: remove it, or convert an edge list"
)


@kernel
def _scan_labels(data: Bytes, delimiter: int, found: Positions) -> tuple[int, int]:
    """Put each label's start, end and line in `found`. Returns their number, and a bad offset or -1."""
    position = count = line = 0
    while position < len(data) - PADDING:
        if is_comment(data, position):
            position = line_end(data, position)
        while byte_at(data, position) != LF and byte_at(data, position) != CR:
            byte = byte_at(data, position)
            if is_pad(byte, SPACE) or byte == delimiter:
                position += 1
                continue
            start = position
            end = position = field_end(data, position, delimiter)
            while end > start and is_pad(byte_at(data, end - 1), SPACE):
                end -= 1
            if byte == 0 or byte == QUOTE or has_invisible_end(data, start, end):
                return count, start
            found[0, count], found[1, count], found[2, count] = start, end, line
            count += 1
        position = next_line(data, position)
        line += 1
    return count, -1


@dataclass
class _Piece:
    text: bytes
    labels: Spans
    lines: npt.NDArray[np.int32]
    """The line of each label, counted from the piece's first."""


def _pieces(lines: Lines, delimiter: bytes, repeat_head: bool) -> Iterator[_Piece]:
    """A line too long for a piece is cut at a separator, and its first label starts the next piece again."""
    file, rest = lines.file, b""
    while True:
        fresh = file.stream.read(_PIECE_BYTES)
        text, last = rest + fresh, len(fresh) < _PIECE_BYTES
        whole = len(text) if last else whole_lines(text)
        size = whole or max(text.rfind(delimiter), text.rfind(b"\t") if delimiter == BLANKS else -1, 0)
        text, rest = text[:size], text[size:]
        data, found = padded(text), np.empty((3, size // 2 + 1), np.int32)
        count, bad = _scan_labels(data, delimiter[0], found)
        if bad >= 0:
            raise BadLine(bad, BINARY if data[bad] == 0 else _UNCLEAR_LABEL).located(
                file.name, text, lines.taken
            )
        if not whole and re.match(COMMENT, text + rest[:2]):
            rest = b"#" + rest[-1:]
        elif not whole and count and repeat_head:
            rest = text[found[0, 0] : found[1, 0]] + rest
        if len(rest) > LONGEST_LINE:
            raise lines.error(rest, "has a label of over 1 MiB: pass the right --delimiter or --format")
        if count:
            yield _Piece(text, Spans(data, found[0, :count], found[1, :count]), found[2, :count])
        lines.taken += count_lines(text)
        if last:
            return


def read_adjacency_lists(lines: Lines, options: ReadOptions) -> Iterator[Edges | Vertices]:
    """Each line is a vertex, which may end in a colon, and then the vertices it links to."""
    file = lines.file
    if options.header:
        lines.take()
    start = file.stream.peek(64 * KIB)
    rows = [row for row in start.splitlines() if row.strip() and not re.match(COMMENT, row)]
    if rows and rows[0].strip() in (b"AdjacencyGraph", b"WeightedAdjacencyGraph"):
        raise InputError(f"{file.name} is in Ligra's format, which is not read: export it as an edge list")
    delimiter = asked_delimiter(options) or _guess_delimiter(b"\n".join(rows), file.name)
    if len(delimiter) != 1:
        raise UsageError("the delimiter of adjacency lists must be one ASCII character")
    colons = bool(rows) and all(
        row.strip().split(None if delimiter == BLANKS else delimiter)[0].endswith(b":")
        for row in rows[:-1] or rows
    )
    file.reserved_bytes += _RESERVED_BYTES
    file.notes.append("read as adjacency lists")
    return _adjacency_batches(lines, delimiter, colons)


def _guess_delimiter(sample: bytes, name: str) -> bytes:
    present = [mark for mark in (b",", b";", b"|") if mark in sample]
    if not present:
        if b"\t" not in sample or re.fullmatch(rb"[\d\s:-]*", sample):
            return BLANKS
        if all(b"\t" in row or b" " not in row.strip() for row in sample.splitlines()) and re.search(
            rb"\t.*\t", sample
        ):
            return b"\t"
        if b" " not in sample:
            return b"\t"
    elif len(present) == 1 and not re.search(rb"[^\s,;|][ \t]+[^\s,;|]", sample) and b"://" not in sample:
        return present[0]
    raise InputError(
        f"cannot tell what separates the labels of {name}: pass --delimiter with space, tab or ','"
    )


def _adjacency_batches(lines: Lines, delimiter: bytes, colons: bool) -> Iterator[Edges | Vertices]:
    for piece in _pieces(lines, delimiter, repeat_head=True):
        is_head = np.diff(piece.lines, prepend=-1) > 0
        places = np.flatnonzero(is_head)
        degrees = np.diff(places, append=len(is_head)) - 1
        data, starts, ends = piece.labels.select(places)
        heads = Spans(data, starts, ends - (colons & (data[ends - 1] == ord(":")) & (ends - starts > 1)))
        try:
            if not degrees.all():
                yield Vertices(as_column(heads.select(degrees == 0)))
            sources = heads.select(np.repeat(np.arange(len(places)), degrees))
            yield from edge_batches(sources, piece.labels.select(~is_head))
        except UnicodeDecodeError:
            offset = len(piece.text.decode(errors="replace").partition("\ufffd")[0].encode())
            raise BadLine(offset, NOT_UTF8).located(lines.file.name, piece.text, lines.taken) from None


def read_ascii_graph(lines: Lines) -> Iterator[Edges | Vertices]:
    """The number of vertices, then a line of successors for each, counting from 0."""
    file = lines.file
    if not re.fullmatch(rb"\s*\d{1,30}\s*", lines.peek()):
        raise lines.error(lines.peek(), "is not a number of vertices: pass another --format")
    size = check_size(int(lines.take()), file.name)
    file.reserved_bytes += _RESERVED_BYTES
    file.notes.append("read as a WebGraph text file")
    return _ascii_batches(lines, size, lines.taken)


def _ascii_batches(lines: Lines, size: int, top: int) -> Iterator[Edges | Vertices]:
    name, listed = lines.file.name, 0
    for piece in _pieces(lines, BLANKS, repeat_head=False):
        sources, targets = piece.lines.astype(np.int64) + (lines.taken - top), as_integers(piece.labels)
        if targets is None or targets.min() < 0 or max(targets.max(), sources[-1]) >= size:
            for vertex, start, end in zip(sources, piece.labels.starts, piece.labels.ends, strict=True):
                label = piece.text[start:end]
                if vertex >= size or not re.fullmatch(rb"0|[1-9]\d{0,17}", label) or int(label) >= size:
                    problem = f"is not within the {size:,} vertices that are declared: mend the file"
                    raise BadLine(start, problem).located(name, piece.text, lines.taken)
        assert targets is not None
        listed = int(sources[-1]) + 1
        yield Edges(sources, targets)
    if (listed := max(listed, lines.taken - top)) < size:
        raise InputError(f"{name} has {listed:,} lists where {size:,} are declared: download it again")
    yield Vertices(range(size))
