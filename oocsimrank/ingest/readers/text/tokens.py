"""The labels in lines of any length, a piece of the text at a time."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.text import scanning
from oocsimrank.ingest.readers.text.lines import (
    BINARY,
    LONGEST_LINE,
    NOT_UTF8,
    BadLine,
    Lines,
    count_lines,
    whole_lines,
)
from oocsimrank.ingest.readers.text.syntax import BLANKS, Syntax
from oocsimrank.ingest.readers.values.digits import PADDING, Bytes, byte_at, padded
from oocsimrank.ingest.readers.values.labels import Integers, Positions, Rows, Spans, as_integers
from oocsimrank.ingest.readers.values.weights import Weights, as_value
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.sizes import KIB, MIB

_PIECE_BYTES = 256 * KIB
RESERVED_BYTES = 16 * MIB
"""A piece has up to half as many labels as bytes, and each takes about 100 bytes on its way to a batch."""
_LETTER, _PAD, _SEPARATOR, _END = range(4)
_UNCLEAR_LABEL = (
    "has a stray quote or an invisible mark at a label's edge: remove it, or pass --quote none if quotes "
    "are plain text in this file"
)


@kernel
def _scan(data: Bytes, classes: Bytes, marks: Bytes, quote: int, found: Positions) -> tuple[int, int, int]:
    """Put each label's start, end, row and place in `found`. Comments are no rows, and empty lines are.

    Returns the number of labels and of rows that have ended, and a bad offset or -1.
    """
    size = len(data) - PADDING
    position = count = row = 0
    while position < size:
        if scanning.is_comment(data, position, marks):
            position = scanning.next_line(data, scanning.line_end(data, position))
            continue
        first = count
        while byte_at(classes, byte_at(data, position)) != _END:
            start = position
            position += 1
            if byte_at(classes, byte_at(data, start)) != _LETTER:
                continue
            if byte_at(data, start) == quote:
                end, position = scanning.unquote(data, position, quote, size)
                if position < 0 or byte_at(classes, byte_at(data, position)) == _LETTER:
                    return count, row, start
                if scanning.field_end(data, start + 1, scanning.LF) < end:  # it would swallow lines
                    return count, row, start
                if (start := start + 1) == end:
                    continue
            else:
                while byte_at(classes, byte_at(data, position)) < _SEPARATOR:
                    position += 1
                end = position
                while byte_at(classes, byte_at(data, end - 1)) == _PAD:
                    end -= 1
            if scanning.has_invisible_end(data, start, end):
                return count, row, start
            found[0, count], found[1, count] = start, end
            found[2, count], found[3, count] = row, count - first
            count += 1
        if byte_at(data, position) == 0:
            return count, row, position
        row += position < size
        position = scanning.next_line(data, position)
    return count, row, -1


@dataclass(frozen=True)
class Piece:
    lines: Lines
    text: bytes
    labels: Spans
    rows_before: int
    own_rows: Positions
    places: Positions
    """Of each label in its row. A row that goes on from the last piece has its first label again, at -1."""
    firsts: Integers
    """The index of each row's first label."""
    lengths: Integers
    """The number of labels that each row has in this piece."""
    is_whole: bool
    """The last row ends in this piece."""

    @functools.cached_property
    def rows(self) -> Integers:
        """The row of each label, counted from the first that was read."""
        return self.own_rows.astype(np.int64) + self.rows_before

    def fault(self, index: int, problem: str) -> InputError:
        return _located(self.lines, self.text, int(self.labels.starts[index]), problem)

    def not_utf8(self) -> InputError:
        valid = self.text.decode(errors="replace").partition("\ufffd")[0]
        return _located(self.lines, self.text, len(valid.encode()), NOT_UTF8)

    def label(self, index: int) -> bytes:
        return self.text[self.labels.starts[index] : self.labels.ends[index]]

    def integers(self, chosen: Rows, allowed: range, problem: str) -> Integers:
        values = as_integers(self.labels.select(chosen))
        if values is not None and ((values >= allowed.start) & (values < allowed.stop)).all():
            return values
        for index in np.arange(len(self.places))[chosen].tolist():
            label = self.label(index)
            if not re.fullmatch(rb"0|[1-9]\d{0,17}", label) or int(label) not in allowed:
                break
        raise self.fault(index, problem)

    def numbers(self, chosen: Rows) -> Weights:
        """NaN for a label that is no number."""
        spans = self.labels.select(chosen)
        values = np.empty(len(spans.starts))
        scanning.parse_decimals(*spans, ord("."), values)
        return values

    def weights(self, chosen: Rows) -> Weights:
        values, rule = self.numbers(chosen), self.lines.file.weights
        indexes = np.arange(len(self.places))[chosen]
        for place in np.flatnonzero(np.isnan(values)):
            values[place] = as_value(self.label(indexes[place]).decode(errors="replace"))
        if (bad := rule.first_fault(values)) is not None:
            raise self.fault(
                indexes[bad], rule.problem(self.label(indexes[bad]).decode(errors="replace"), values[bad])
            )
        return values


def _located(lines: Lines, text: bytes, offset: int, problem: str) -> InputError:
    return lines.located(BadLine(count_lines(text[:offset]), problem), text)


class Tokens:
    """Each character of the syntax's delimiter separates labels, and `pads` are trimmed like blanks.

    From the place `pairs_from` on, the labels of a row come in pairs, which are never parted.
    """

    def __init__(self, lines: Lines, syntax: Syntax, pads: str = "", pairs_from: int | None = None) -> None:
        self._lines, self._syntax, self._pairs_from = lines, syntax, pairs_from
        self._separators = (syntax.delimiter + "\t" * (BLANKS in syntax.delimiter)).encode()
        self._classes = np.zeros(256, np.uint8)
        for kind, members in (
            (_PAD, f" \t{pads}".encode()),
            (_SEPARATOR, self._separators),
            (_END, b"\r\n\0"),
        ):
            self._classes[list(members)] = kind
        self.rows = 0
        """How many rows have ended so far."""

    def __iter__(self) -> Iterator[Piece]:
        """A line too long for a piece is cut at a separator."""
        lines, syntax, rest = self._lines, self._syntax, b""
        marks, quote = scanning.comment_marks(syntax), ord(syntax.quote) if syntax.quote else -1
        earlier = 0  # labels of the first row that were in earlier pieces
        while True:
            fresh = lines.file.stream.read(_PIECE_BYTES)
            text, last = rest + fresh, len(fresh) < _PIECE_BYTES
            whole = len(text) if last else whole_lines(text)
            is_quoted = not whole and quote >= 0 and self._classes[quote] == _LETTER and quote in text
            size = whole or (0 if is_quoted else max(0, *map(text.rfind, self._separators)))
            text, rest = text[:size], text[size:]
            data, found = padded(text), np.empty((4, size // 2 + 1), np.int32)
            count, rows, bad = _scan(data, self._classes, marks, quote, found)
            if bad >= 0:
                raise _located(lines, text, bad, BINARY if data[bad] == 0 else _UNCLEAR_LABEL)
            if not whole and (comment := re.match(syntax.comment_pattern + rb"(?=..)", text + rest[:3])):
                rest = comment[0] + b" " + rest[-1:]
            elif not whole and count:
                place = count - 1 + max(0, earlier - 1)
                if (
                    self._pairs_from is not None
                    and count > bool(earlier)
                    and place % 2 == self._pairs_from % 2
                ):
                    count -= 1
                    rest = self._separators[:1] + text[found[0, count] :] + rest
                rest = text[found[0, 0] : found[1, 0]] * bool(count) + rest
            if len(rest) > LONGEST_LINE:
                problem = "has a label or a quoted line of over 1 MiB: pass the right --delimiter or --format"
                raise _located(lines, rest, 0, problem)
            if count:
                yield self._piece(text, data, found[:, :count], earlier, bool(whole))
                earlier = 0 if whole else count + max(0, earlier - 1)
            self.rows += rows
            lines.taken += count_lines(text)
            if last:
                return

    def _piece(self, text: bytes, data: Bytes, found: Positions, earlier: int, is_whole: bool) -> Piece:
        starts, ends, rows, places = found
        firsts = np.flatnonzero(places == 0)
        lengths = np.diff(firsts, append=len(places))
        if earlier:
            places[: lengths[0]] += earlier - 1
            places[0] = -1
        return Piece(
            self._lines, text, Spans(data, starts, ends), self.rows, rows, places, firsts, lengths, is_whole
        )
