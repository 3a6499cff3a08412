"""The edges of a delimited stream, block by block in parallel.

A block goes to the fastest reading that accepts it: the integer kernel, the field kernel, and last
`split_rows`, which also finds and explains a bad line.
"""

import contextlib
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from oocsimrank.ingest.readers.origin import LATE_WEIGHTS, Columns, Origin
from oocsimrank.ingest.readers.text import scanning
from oocsimrank.ingest.readers.text.lines import (
    BLOCK_BYTES,
    LONGEST_LINE,
    NOT_UTF8,
    BadLine,
    Lines,
    count_lines,
    too_long,
    whole_lines,
)
from oocsimrank.ingest.readers.text.sniffing import SPREADSHEET_ERROR
from oocsimrank.ingest.readers.text.syntax import BLANKS, STAND_IN, Row, Syntax, split_rows
from oocsimrank.ingest.readers.values.digits import padded
from oocsimrank.ingest.readers.values.labels import (
    BATCH_OBJECTS,
    Integers,
    Labels,
    Spans,
    as_whole_numbers,
    edge_batches,
    labels_of_cells,
    words_among,
)
from oocsimrank.ingest.readers.values.weights import Weights, as_value, attribute_weight, is_missing
from oocsimrank.ingest.source import Edges
from oocsimrank.runtime.sizes import KIB

ANY_WIDTH = 1 << 30
_PER_THREAD = threading.local()
_AS_TYPED = "remove the line, or pass --format edges to take every label as typed"
_MISSING_END = f"has a missing value where other lines have a number: {_AS_TYPED}"
_find_bad_byte = re.compile("[\udc80-\udcff]").search
_TOTALS = re.compile(rb'(?i)[\r\n]"?((?:grand )?totals?|sum):?"?[\t,;| ][^\r\n]*\s*\Z')
_ERROR_LINE = re.compile(rf"(?<![^\r\n])({SPREADSHEET_ERROR})[\t,;| ]".encode())


@dataclass(frozen=True)
class Layout:
    syntax: Syntax
    columns: Columns
    width: int
    """The usual number of fields."""
    least: int
    most: int
    """Bounds on a row's fields. Empty ones at the end do not count towards `most`."""
    header: bytes = b""
    """It is skipped wherever it occurs, as it does in parts that were concatenated."""
    is_numbered: bool = False
    """The first rows mostly have whole numbers at both ends."""
    point: str = "."
    has_attributes: bool = False
    """The rows end in NetworkX's dictionaries."""
    doubts_hashtags: bool = False
    """The first rows did not show whether `#tea cake` would be an edge or a comment."""

    def fault(self, row: Row) -> str | None:
        """Why a row is no edge."""
        fields = row.fields
        if len(fields) == 1:
            return "has one field, but an edge needs two: mend the line, or pass the right --delimiter"
        if len(fields) < self.least or len(row.filled) > self.most:
            problem = f"has {len(fields)} fields where {self.width} are expected: mend it, "
            if self.header or len(fields) <= max(self.columns[:2]):
                return problem + "quote fields that hold the separator, or pass the right --delimiter"
            return problem + (
                "or pass --columns 1,2 if later fields do not matter, --columns 1,2,3 if the third is a "
                "weight that may be absent, or --format adjlist if they are further targets"
            )
        if not (fields[self.columns.source] and fields[self.columns.target]):
            return "has an empty source or target: mend or remove the line"
        if self.doubts_hashtags and fields[0].startswith("#"):
            return "fits the table: pass --comment none if such lines are edges, or --comment '#' if not"
        return None

    def is_comment_after_all(self, row: Row) -> bool:
        """Whether a line that starts with `#` is prose, and not an edge, with or without a fault."""
        if not (self.syntax.has_hashtags and row.fields[0].startswith("#")):
            return False
        is_prose = len(row.fields) == 1 or self.syntax.delimiter == BLANKS or ", " in row.text
        return is_prose and not self.least <= len(row.fields) <= self.most


@dataclass
class _Parsed:
    lines: int
    batches: list[Edges] = field(default_factory=list)
    comments: int = 0
    stray_quote: str = ""
    word: str = ""


def read_rows(lines: Lines, layout: Layout) -> Iterator[Edges]:
    """Reserve the memory now, and parse as the batches are asked for."""
    # The shortest lines give 2 bytes a byte for each column, in each batch and in each thread's buffer.
    threads = lines.file.shared.workers.threads
    lines.file.reserved_bytes += BLOCK_BYTES * (1 + 2 * len(layout.columns.used)) * (2 * threads + 2)
    return _batches(lines, _BlockParser(layout, lines.file))


def word_warning(word: str) -> str:
    return f"has the label {word!r:.60} among numbered vertices, which makes them text: check it"


def _batches(lines: Lines, parser: "_BlockParser") -> Iterator[Edges]:
    file = lines.file
    edges = comments = 0
    for text, parsed in file.shared.workers.map(parser.parse, parser.blocks(lines)):
        if isinstance(parsed, BadLine):
            # A bad line is often the first sign of a damaged archive, whose own error is the better one.
            for _ in range(16 * (file.is_packed and file.regular)):
                file.stream.read(BLOCK_BYTES)
            raise lines.located(parsed, text)
        lines.taken += parsed.lines
        comments += parsed.comments
        edges += sum(len(batch.sources) for batch in parsed.batches)
        if parsed.word:
            file.warn("words", word_warning(parsed.word))
        if parsed.stray_quote:
            problem = f"has a quote that was read as plain text, in {parsed.stray_quote!r:.80}"
            file.warn("quotes", f"{problem}: pass --quote none if all are")
        yield from parsed.batches
    if comments:
        file.notes.append(f"comments and repeated headers skipped among the edges: {comments:,}")
    if comments >= 10 and 4 * comments >= edges and file.options.comment is None:
        problem = f"has {comments:,} lines among its {edges:,} edges that were skipped as comments"
        file.warn("comments", f"{problem}: pass --comment none if they are edges, or --comment '#' if not")


class _BlockParser:
    def __init__(self, layout: Layout, origin: Origin) -> None:
        self._layout, self._options, self._rule = layout, origin.options, origin.weights
        syntax, columns = layout.syntax, layout.columns
        self._delimiter = syntax.delimiter.encode()
        self._format = scanning.RowFormat(
            delimiter=self._delimiter[0] if len(self._delimiter) == 1 else ord(STAND_IN),
            quote=ord(syntax.quote) if syntax.quote else -1,
            point=ord(layout.point),
            comment_marks=scanning.comment_marks(syntax),
            width=layout.width,
            least=layout.least,
            most=layout.most,
            source=columns.source,
            target=columns.target,
            weight=-1 if columns.weight is None else columns.weight,
            absent_weight=np.nan if layout.header else 1.0,
        )

    def blocks(self, lines: Lines) -> Iterator[tuple[bytes, bool]]:
        """Whole rows, and whether they are the last."""
        quote, rest, last = self._layout.syntax.quote.encode(), b"", False
        while not last:
            fresh = lines.file.stream.read(BLOCK_BYTES)
            text, last = rest + fresh, len(fresh) < BLOCK_BYTES
            size = len(text) if last else whole_lines(text) or len(text) * (len(text) > LONGEST_LINE)
            if quote and quote in text and not last:
                plain = self._with_stand_in(text[:size], len(self._delimiter))
                whole = scanning.whole_rows(padded(plain), self._format)
                size = size if size - whole > LONGEST_LINE else whole  # a quote that stays open is a fault
            if size:
                yield text[:size], last
            rest = text[size:]

    def parse(self, block: tuple[bytes, bool]) -> tuple[bytes, _Parsed | BadLine]:
        """The text comes back only with a fault, which has a place in it."""
        (text, last), layout, parsed = block, self._layout, None
        try:
            if len(text) > LONGEST_LINE and not re.search(rb"[\r\n]", text[: LONGEST_LINE + 1]):
                raise BadLine(0, too_long(text))
            with contextlib.suppress(UnicodeDecodeError):
                parsed = self._parse_quickly(text)
            parsed = parsed or self._parse_carefully(text)
            if layout.has_attributes and layout.columns.weight is None and self._options.takes_named_weights:
                _refuse(re.search(rb"""(['"]weight['"]:)""", text), text, LATE_WEIGHTS)
            if layout.is_numbered:
                self._check_numbered(text, last, parsed)
        except BadLine as fault:
            return text, fault
        return b"", parsed

    def _with_stand_in(self, text: bytes, size: int = 1) -> bytes:
        return text if len(self._delimiter) == 1 else text.replace(self._delimiter, STAND_IN.encode() * size)

    def _parse_quickly(self, block: bytes) -> _Parsed | None:
        layout, rows = self._layout, self._format
        is_quoted = rows.quote >= 0 and rows.quote in block
        if len(self._delimiter) > 1 and (is_quoted or ord(STAND_IN) in block):
            return None
        data = padded(self._with_stand_in(block))
        capacity = len(data) // 4 + 2  # an edge takes at least 4 bytes, and a bad line starts one more
        scratch = _scratch(len(layout.columns.used), capacity)
        weights = scratch[2].view(np.float64) if len(scratch) > 2 else None
        count = -1
        ends: list[Labels]
        if max(layout.columns.used) < layout.width and rows.point != rows.delimiter:
            count = scanning.scan_integers(data, rows, scratch[0], scratch[1], weights)
        if count >= 0:
            parsed, ends = _Parsed(count), [scratch[end, :count].copy() for end in (0, 1)]
        elif (layout.header and layout.header in block) or (layout.doubts_hashtags and _has_hashtag(block)):
            return None
        else:
            spans = scratch[:2].view(np.int32).reshape(4, capacity)
            count, lines, comments = scanning.scan_fields(data, rows, spans, weights)
            parsed = _Parsed(count_lines(block) if is_quoted else lines, [], comments)
            ends = [Spans(data, *spans[row : row + 2, :count]) for row in (0, 2)]
        values = None if weights is None else weights[:count].copy()
        if count < 0 or (values is not None and self._rule.first_fault(values) is not None):
            return None
        self._add(parsed, ends, values)
        return parsed

    def _parse_carefully(self, text: bytes) -> _Parsed:
        layout, parsed, rows = self._layout, _Parsed(count_lines(text)), []
        header = layout.header.decode(errors="surrogateescape")
        try:
            for row in split_rows(text, layout.syntax, layout.width if self._options.quote is None else 0):
                if not row.fields or row.text == header or layout.is_comment_after_all(row):
                    parsed.comments += 1
                    continue
                if problem := layout.fault(row):
                    raise BadLine(row.line, problem)
                if _find_bad_byte(row.fields[layout.columns.source] + row.fields[layout.columns.target]):
                    raise BadLine(row.line, NOT_UTF8)
                parsed.stray_quote = parsed.stray_quote or row.text * row.has_stray_quote
                rows.append(row)
                if len(rows) == BATCH_OBJECTS:
                    self._flush(rows, parsed)
        finally:  # the earlier fault is the one to report
            self._flush(rows, parsed)
        return parsed

    def _flush(self, pending: list[Row], parsed: _Parsed) -> None:
        rows, columns, values = pending.copy(), self._layout.columns, None
        pending.clear()
        if columns.weight is not None:
            values = np.array([self._value(row, columns.weight) for row in rows])
            if (bad := self._rule.first_fault(values)) is not None:
                written = "".join(rows[bad].fields[columns.weight :][:1])
                raise BadLine(rows[bad].line, self._rule.problem(written, values[bad]))
        self._add(parsed, [labels_of_cells([row.fields[end] for row in rows]) for end in columns[:2]], values)

    def _value(self, row: Row, column: int) -> float:
        if column >= len(row.fields) or (self._delimiter == b" " and not row.fields[column]):
            return self._format.absent_weight
        written = attribute_weight(row.text) if row.fields[column].startswith("{") else row.fields[column]
        return as_value(written if self._layout.point == "." else written.translate({44: ".", 46: ","}))

    def _add(self, parsed: _Parsed, ends: list[Labels], values: Weights | None) -> None:
        if self._layout.is_numbered:
            ends = [labels if (whole := as_whole_numbers(labels)) is None else whole for labels in ends]
        parsed.batches += edge_batches(self._options, ends[0], ends[1], values)

    def _check_numbered(self, text: bytes, last: bool, parsed: _Parsed) -> None:
        """A missing value among numbered vertices would become a hub, and a row of totals an edge."""
        layout, words = self._layout, [word for batch in parsed.batches for word in words_among(batch)]
        if last:
            _refuse(
                _TOTALS.search(text, max(0, len(text) - 4 * KIB)), text, f"looks like totals: {_AS_TYPED}"
            )
        if parsed.comments and self._options.comment is None:
            _refuse(_ERROR_LINE.search(text), text, _MISSING_END)
        missing = {
            word for word in words if is_missing(word) or re.fullmatch(f"-?inf|{SPREADSHEET_ERROR}", word)
        }
        for row in split_rows(text, layout.syntax, layout.width) if missing else ():
            if any(missing.intersection(row.fields[end:][:1]) for end in layout.columns[:2]):
                raise BadLine(row.line, _MISSING_END)
        parsed.word = words[0] if words else ""


def _refuse(found: re.Match[bytes] | None, text: bytes, problem: str) -> None:
    if found:
        raise BadLine(count_lines(text[: found.start(1)]), problem)


def _has_hashtag(block: bytes) -> bool:
    return b"#" in block and bool(re.search(rb"[\r\n][ \t]*#[^\s#]", b"\n" + block))


def _scratch(columns: int, capacity: int) -> Integers:
    """Room for the most edges a block can hold. A thread keeps it, since fresh pages are slow."""
    if len(getattr(_PER_THREAD, "scratch", ())) < columns * capacity:
        _PER_THREAD.scratch = np.empty(columns * capacity + 4 * KIB, np.int64)
    return _PER_THREAD.scratch[: columns * capacity].reshape(columns, capacity)
