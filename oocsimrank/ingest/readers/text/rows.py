"""The edges of a delimited stream, block by block in parallel.

A block goes to the fastest reading that accepts it: the integer kernel, the field kernel, pyarrow for
quoted text with escapes, and last the Python reading, which also finds and explains a bad line.
"""

import functools
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oocsimrank.ingest.readers import arrow
from oocsimrank.ingest.readers.labels import Integers, Spans, edge_batches, spans_of
from oocsimrank.ingest.readers.text import scanning, strays
from oocsimrank.ingest.readers.text.decoding import NOT_UTF8
from oocsimrank.ingest.readers.text.layout import BLANKS, Layout, split_rows
from oocsimrank.ingest.readers.text.lines import (
    BINARY,
    BLOCK_BYTES,
    LONGEST_LINE,
    TOO_LONG,
    BadLine,
    Lines,
    count_lines,
    whole_lines,
)
from oocsimrank.ingest.readers.text.quoted import quoted_ends
from oocsimrank.ingest.readers.words import padded
from oocsimrank.ingest.source import Edges
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import KIB

_PER_THREAD = threading.local()
_STAND_IN = b"\x1f"
"""Takes the place of a delimiter of several bytes, for the kernels."""


@dataclass
class _Block:
    text: bytes
    strict: bool = False
    """It has quotes, all placed as in strict CSV."""
    last: bool = False
    fault: BadLine | None = None


@dataclass
class _Parsed:
    batches: list[Edges]
    lines: int
    comments: int = 0
    headers: int = 0
    stray: str = ""
    """A label that is no plain integer, in a file that began with integers."""


def read_rows(lines: Lines, layout: Layout, workers: Workers) -> Iterator[Edges]:
    """Reserve the memory now, and parse as the batches are asked for."""
    file = lines.file
    large = layout.escaped and len(file.stream.peek(BLOCK_BYTES)) == BLOCK_BYTES
    use_arrow = large and layout.delimiter != BLANKS and len(layout.delimiter) == 1
    if use_arrow:
        arrow.load("pyarrow.csv", "reading large quoted files")
        file.reserved_bytes += arrow.PACKAGE_BYTES
    # The shortest lines give 4 bytes of integers a byte, and as much again of spans while being parsed.
    file.reserved_bytes += BLOCK_BYTES * (5 * (workers.threads + 2) + 5 * workers.threads)
    return _batches(lines, layout, workers, use_arrow)


def _batches(lines: Lines, layout: Layout, workers: Workers, use_arrow: bool) -> Iterator[Edges]:
    file = lines.file
    edges = comments = headers = 0
    stray = ""
    for block, parsed in workers.map(functools.partial(_attempt, layout, use_arrow), _blocks(lines, layout)):
        if isinstance(parsed, BadLine):
            _check_compression(lines)
            raise parsed.located(file.name, block.text, lines.taken)
        lines.taken += parsed.lines
        comments += parsed.comments
        headers += parsed.headers
        stray = stray or parsed.stray
        edges += sum(len(batch.sources) for batch in parsed.batches)
        yield from parsed.batches
    if layout.possible_count == edges - 1:
        file.notes.append(
            f"the first row is read as an edge, but {edges - 1:,} is also the number of rows after it: "
            "pass --header if it gives the graph's size"
        )
    if stray:
        file.notes.append(f"the label {stray!r:.60} is not a plain 64-bit integer, so all labels are text")
    if comments:
        file.notes.append(f"comment lines skipped among the edges (they start with # or %): {comments:,}")
    if headers:
        file.notes.append(f"repeats of the header skipped: {headers:,}")


def _check_compression(lines: Lines) -> None:
    """A bad line is often the first sign of a damaged archive, whose own error is the better one."""
    if lines.file.compressed and lines.file.regular:
        for _ in range(16):
            lines.file.stream.read(BLOCK_BYTES)


def _blocks(lines: Lines, layout: Layout) -> Iterator[_Block]:
    rest = b""
    while True:
        fresh = lines.file.stream.read(BLOCK_BYTES)
        text, last = rest + fresh, len(fresh) < BLOCK_BYTES
        if len(text) > LONGEST_LINE and not re.search(rb"[\r\n]", text[: LONGEST_LINE + 1]):
            break
        size, strict = len(text) if last else whole_lines(text), False
        if b'"' in text:
            plain, delimiter = _with_one_byte_delimiter(text[:size], layout.delimiter, keep_size=True)
            whole, strict = scanning.scan_quotes(padded(plain + b"\n" * last), delimiter)
            size, strict = (size, strict and whole > size) if last else (whole, strict)
        if size:
            yield _Block(text[:size], strict, last)
        rest = text[size:]
        if last:
            return
        if len(rest) > LONGEST_LINE + 1:
            text = rest
            break
    yield _Block(text, fault=BadLine(0, BINARY if b"\0" in text else TOO_LONG))


def _with_one_byte_delimiter(text: bytes, delimiter: bytes, keep_size: bool = False) -> tuple[bytes, int]:
    if len(delimiter) == 1:
        return text, delimiter[0]
    return text.replace(delimiter, _STAND_IN * (len(delimiter) if keep_size else 1)), _STAND_IN[0]


def _attempt(layout: Layout, use_arrow: bool, block: _Block) -> tuple[_Block, _Parsed | BadLine]:
    if block.fault:
        return block, block.fault
    try:
        parsed = _parse_quickly(block, layout, use_arrow)
    except UnicodeDecodeError:
        parsed = None
    try:
        parsed = parsed or _parse_carefully(block.text, layout)
        if layout.numeric:
            if block.last:
                strays.refuse_totals(block.text)
            parsed.stray = strays.find_stray(block.text, parsed.batches, layout)
        return _Block(b""), parsed
    except BadLine as fault:
        return block, fault


def _parse_quickly(block: _Block, layout: Layout, use_arrow: bool) -> _Parsed | None:
    if len(layout.delimiter) > 1 and _STAND_IN in block.text:
        return None
    text, delimiter = _with_one_byte_delimiter(block.text, layout.delimiter)
    data = padded(text)
    capacity = len(text) // 4 + 2  # an edge takes at least 4 bytes, and a bad line starts one more
    scratch = _scratch(capacity)
    sources, targets = scratch.reshape(2, capacity)
    count = scanning.scan_integers(data, delimiter, layout.width, *layout.ends, sources, targets)
    if count >= 0:
        return _Parsed([Edges(sources[:count].copy(), targets[:count].copy())], count)
    if layout.repeated_header and layout.repeated_header in block.text:
        return None
    spans = scratch.view(np.int32).reshape(4, capacity)
    count, lines, comments = scanning.scan_fields(
        data, delimiter, layout.least, layout.most, *layout.ends, spans
    )
    if count >= 0:
        ends = (
            Spans(data, spans[0, :count], spans[1, :count]),
            Spans(data, spans[2, :count], spans[3, :count]),
        )
        return _Parsed(list(edge_batches(*ends)), lines, comments)
    if use_arrow and block.strict and (quoted := quoted_ends(text, layout)):
        return _Parsed(list(edge_batches(*quoted)), count_lines(text))
    return None


def _scratch(capacity: int) -> Integers:
    """Room for the most edges a block can hold. A thread keeps it, since fresh pages are slow."""
    if len(getattr(_PER_THREAD, "scratch", ())) < 2 * capacity:
        _PER_THREAD.scratch = np.empty(2 * capacity + 4 * KIB, np.int64)
    return _PER_THREAD.scratch[: 2 * capacity]


def _parse_carefully(text: bytes, layout: Layout) -> _Parsed:
    parsed = _Parsed([], count_lines(text))
    sources: list[bytes] = []
    targets: list[bytes] = []
    for start, end, fields in split_rows(text, layout.delimiter):
        if fields is None:
            parsed.comments += 1
        elif text[start:end] == layout.repeated_header:
            parsed.headers += 1
        elif problem := layout.fault(fields):
            raise BadLine(start, problem)
        else:
            for labels, column in zip((sources, targets), layout.ends, strict=True):
                labels.append(fields[column])
                try:
                    fields[column].decode()
                except UnicodeDecodeError:
                    raise BadLine(start, NOT_UTF8) from None
            if len(sources) == 1 << 14:  # as Python objects, a whole block's labels take too much
                parsed.batches += edge_batches(spans_of(sources), spans_of(targets))
                sources, targets = [], []
    parsed.batches += edge_batches(spans_of(sources), spans_of(targets))
    return parsed
