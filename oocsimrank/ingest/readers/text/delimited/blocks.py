"""One block of delimited text as edges, by the fastest reading that accepts it."""

import re
import threading
from dataclasses import dataclass, field

import numpy as np

from oocsimrank.ingest.readers.text import scanning
from oocsimrank.ingest.readers.text.decoding import NOT_UTF8
from oocsimrank.ingest.readers.text.delimited import hashtags, missing_values
from oocsimrank.ingest.readers.text.delimited.layout import Layout
from oocsimrank.ingest.readers.text.delimited.quoted import quoted_columns
from oocsimrank.ingest.readers.text.lines import BadLine, count_lines
from oocsimrank.ingest.readers.text.syntax import Row, split_rows
from oocsimrank.ingest.readers.values.labels import BATCH_OBJECTS, Integers, Spans, edge_batches, spans_of
from oocsimrank.ingest.readers.values.weights import attribute_weight, parse_weight, weight_problem
from oocsimrank.ingest.readers.values.words import padded
from oocsimrank.ingest.source import Edges, ReadOptions
from oocsimrank.runtime.sizes import KIB

_PER_THREAD = threading.local()
_STAND_IN = b"\x1f"
"""Takes the place of a delimiter of several bytes, for the kernels."""


@dataclass
class Block:
    text: bytes
    strict: bool = False
    """It has quotes, all placed as in strict CSV."""
    last: bool = False
    fault: BadLine | None = None


@dataclass
class Parsed:
    batches: list[Edges]
    lines: int
    comments: int = 0
    headers: int = 0
    warnings: dict[str, str] = field(default_factory=dict)


class BlockParser:
    def __init__(self, layout: Layout, options: ReadOptions, use_arrow: bool) -> None:
        self.layout, self._options, self._use_arrow = layout, options, use_arrow
        syntax, columns = layout.syntax, layout.columns
        self.row_format = scanning.RowFormat(
            delimiter=syntax.delimiter[0] if len(syntax.delimiter) == 1 else _STAND_IN[0],
            quote=syntax.quote[0] if syntax.quote else -1,
            point=layout.point[0],
            comment_marks=scanning.comment_marks(syntax),
            width=layout.width,
            least=layout.least,
            most=layout.most,
            source=columns.source,
            target=columns.target,
            weight=-1 if columns.weight is None else columns.weight,
        )

    def with_one_byte_delimiter(self, text: bytes, keep_size: bool = False) -> bytes:
        delimiter = self.layout.syntax.delimiter
        if len(delimiter) == 1:
            return text
        return text.replace(delimiter, _STAND_IN * (len(delimiter) if keep_size else 1))

    def parse(self, block: Block) -> tuple[Block, Parsed | BadLine]:
        """The block comes back only with a fault, which has a place in it."""
        if block.fault:
            return block, block.fault
        try:
            parsed = self._parse_quickly(block)
        except UnicodeDecodeError:
            parsed = None
        try:
            parsed = parsed or self._parse_carefully(block.text)
            if self.layout.numeric:
                if block.last:
                    missing_values.refuse_totals(block.text)
                if parsed.comments and self._options.comment is None:
                    missing_values.refuse_errors_as_comments(block.text)
                if word := missing_values.find_word(block.text, parsed.batches, self.layout):
                    parsed.warnings["fractional_labels"] = missing_values.word_warning(word)
        except BadLine as fault:
            return block, fault
        if self.layout.doubts_hashtags and (doubt := hashtags.find_doubt(block.text, self.layout)):
            parsed.warnings["comments"] = doubt
        return Block(b""), parsed

    def _parse_quickly(self, block: Block) -> Parsed | None:
        layout, rows = self.layout, self.row_format
        if len(layout.syntax.delimiter) > 1 and _STAND_IN in block.text:
            return None
        text = self.with_one_byte_delimiter(block.text)
        data = padded(text)
        capacity = len(text) // 4 + 2  # an edge takes at least 4 bytes, and a bad line starts one more
        scratch = _scratch(len(layout.columns.used), capacity)
        weights = scratch[2].view(np.float64) if len(scratch) > 2 else None

        def batches(sources: Integers | Spans, targets: Integers | Spans, count: int) -> list[Edges]:
            kept = None if weights is None else weights[:count].copy()
            return list(edge_batches(self._options, sources, targets, kept))

        if max(layout.columns.used) < layout.width:
            count = scanning.scan_integers(data, rows, scratch[0], scratch[1], weights)
            if count >= 0:
                return Parsed(batches(scratch[0, :count].copy(), scratch[1, :count].copy(), count), count)
        if layout.repeated_header and layout.repeated_header in block.text:
            return None
        spans = scratch[:2].view(np.int32).reshape(4, capacity)
        count, lines, comments = scanning.scan_fields(data, rows, spans, weights)
        if count >= 0:
            sources, targets = (Spans(data, *spans[row : row + 2, :count]) for row in (0, 2))
            return Parsed(batches(sources, targets, count), lines, comments)
        if not (self._use_arrow and block.strict and (columns := quoted_columns(text, layout))):
            return None
        count = len(columns[0].starts)
        if weights is not None:
            scanning.parse_decimals(*columns[2], rows.point, weights)
            if not (weights[:count] >= 0).all():
                return None
        return Parsed(batches(columns[0], columns[1], count), count_lines(text))

    def _parse_carefully(self, text: bytes) -> Parsed:
        layout, parsed = self.layout, Parsed([], count_lines(text))
        edges: list[tuple[bytes, bytes, float]] = []
        for row in split_rows(text, layout.syntax, layout.width if self._options.quote is None else 0):
            if row.fields is None:
                parsed.comments += 1
            elif text[row.start : row.end] == layout.repeated_header:
                parsed.headers += 1
            elif not (problem := layout.fault(row.fields)):
                edges.append(self._edge(text, row, row.fields, parsed))
            elif hashtags.is_comment_after_all(text[row.start : row.end], row.fields, layout):
                parsed.comments += 1
            else:
                raise BadLine(row.start, problem)
            if len(edges) == BATCH_OBJECTS:
                self._flush(edges, parsed)
        self._flush(edges, parsed)
        return parsed

    def _edge(self, text: bytes, row: Row, fields: list[bytes], parsed: Parsed) -> tuple[bytes, bytes, float]:
        columns, delimiter = self.layout.columns, self.layout.syntax.delimiter
        ends = fields[columns.source], fields[columns.target]
        try:
            ends[0].decode(), ends[1].decode()
        except UnicodeDecodeError:
            raise BadLine(row.start, NOT_UTF8) from None
        fused = any(delimiter in end and re.search(rb"[\r\n]", end) for end in ends)
        if row.has_stray_quote or (fused and self._options.quote is None):
            line = text[row.start : row.end].decode(errors="replace")
            parsed.warnings.setdefault(
                "quotes", f"has a quote that may be plain text, in {line!r:.80}: pass --quote none if all are"
            )
        if columns.weight is None or columns.weight >= len(fields):
            return *ends, 1.0
        written = fields[columns.weight]
        if written.startswith(b"{"):
            written = attribute_weight(text[row.start : row.end])
        elif self.layout.point != b".":
            written = written.translate(bytes.maketrans(b".,", b",."))
        if (weight := parse_weight(written)) is None:
            shown = written if self.layout.point == b"." else fields[columns.weight]
            raise BadLine(row.start, weight_problem(shown.decode(errors="replace")))
        return *ends, weight

    def _flush(self, edges: list[tuple[bytes, bytes, float]], parsed: Parsed) -> None:
        if edges:
            sources, targets, weights = zip(*edges, strict=True)
            kept = None if self.layout.columns.weight is None else np.array(weights)
            parsed.batches += edge_batches(self._options, spans_of(sources), spans_of(targets), kept)
            edges.clear()


def _scratch(columns: int, capacity: int) -> Integers:
    """Room for the most edges a block can hold. A thread keeps it, since fresh pages are slow."""
    if len(getattr(_PER_THREAD, "scratch", ())) < columns * capacity:
        _PER_THREAD.scratch = np.empty(columns * capacity + 4 * KIB, np.int64)
    return _PER_THREAD.scratch[: columns * capacity].reshape(columns, capacity)
