"""The edges of a delimited stream, block by block in parallel.

A block goes to the fastest reading that accepts it: the integer kernel, the field kernel, pyarrow for
quoted text with escapes, and last the Python reading, which also finds and explains a bad line.
"""

import re
from collections.abc import Iterator

from oocsimrank.ingest.readers.text import scanning
from oocsimrank.ingest.readers.text.delimited.blocks import Block, BlockParser
from oocsimrank.ingest.readers.text.delimited.layout import Layout
from oocsimrank.ingest.readers.text.lines import (
    BLOCK_BYTES,
    LONGEST_LINE,
    BadLine,
    Lines,
    too_long,
    whole_lines,
)
from oocsimrank.ingest.readers.text.syntax import BLANKS
from oocsimrank.ingest.readers.values import arrow
from oocsimrank.ingest.readers.values.words import padded
from oocsimrank.ingest.source import Edges


def read_rows(lines: Lines, layout: Layout) -> Iterator[Edges]:
    """Reserve the memory now, and parse as the batches are asked for."""
    file, delimiter = lines.file, layout.syntax.delimiter
    large = layout.escaped and len(file.stream.peek(BLOCK_BYTES)) == BLOCK_BYTES
    use_arrow = large and delimiter != BLANKS and len(delimiter) == 1
    if use_arrow:
        arrow.load("pyarrow.csv", "reading large quoted files")
        file.reserved_bytes += arrow.PACKAGE_BYTES
    # The shortest lines give 2 bytes a byte for each column, in each batch and in each thread's buffer.
    threads = file.shared.workers.threads
    file.reserved_bytes += BLOCK_BYTES * (1 + 2 * len(layout.columns.used)) * (2 * threads + 2)
    return _batches(lines, BlockParser(layout, file.options, use_arrow))


def _batches(lines: Lines, parser: BlockParser) -> Iterator[Edges]:
    file = lines.file
    edges = comments = headers = 0
    for block, parsed in file.shared.workers.map(parser.parse, _blocks(lines, parser)):
        if isinstance(parsed, BadLine):
            _check_compression(lines)
            raise parsed.located(file.name, block.text, lines.taken)
        lines.taken += parsed.lines
        comments += parsed.comments
        headers += parsed.headers
        edges += sum(len(batch.sources) for batch in parsed.batches)
        for kind, message in parsed.warnings.items():
            file.warn(kind, message)
        yield from parsed.batches
    if comments:
        file.notes.append(f"comment lines skipped among the edges: {comments:,}")
    if comments >= 10 and 4 * comments >= edges and file.options.comment is None:
        problem = f"has {comments:,} lines among its {edges:,} edges that were skipped as comments"
        file.warn("comments", f"{problem}: pass --comment none if they are edges, or --comment '#' if not")
    if headers:
        file.notes.append(f"repeats of the header skipped: {headers:,}")


def _check_compression(lines: Lines) -> None:
    """A bad line is often the first sign of a damaged archive, whose own error is the better one."""
    if lines.file.compressed and lines.file.regular:
        for _ in range(16):
            lines.file.stream.read(BLOCK_BYTES)


def _blocks(lines: Lines, parser: BlockParser) -> Iterator[Block]:
    quote, rest = parser.layout.syntax.quote, b""
    while True:
        fresh = lines.file.stream.read(BLOCK_BYTES)
        text, last = rest + fresh, len(fresh) < BLOCK_BYTES
        if len(text) > LONGEST_LINE and not re.search(rb"[\r\n]", text[: LONGEST_LINE + 1]):
            yield Block(text, fault=BadLine(0, too_long(text)))
            return
        size, strict = len(text) if last else whole_lines(text), False
        if quote and quote in text:
            plain = parser.with_one_byte_delimiter(text[:size], keep_size=True)
            whole, strict = scanning.scan_quotes(padded(plain + b"\n" * last), parser.row_format)
            if last or size - whole > LONGEST_LINE:  # a quote that stays open is the parser's to judge
                strict &= whole > size
            else:
                size = whole
        if size:
            yield Block(text[:size], strict, last)
        rest = text[size:]
        if last:
            return
