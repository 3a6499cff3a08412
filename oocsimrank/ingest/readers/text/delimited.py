"""Edge lists with any separator: what stands above the first edge, then the rows."""

import contextlib
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import names as naming
from oocsimrank.ingest.readers.text import guessing
from oocsimrank.ingest.readers.text.guessing import Row
from oocsimrank.ingest.readers.text.layout import BLANKS, COMMENT, OPEN_QUOTE, Layout, split_rows
from oocsimrank.ingest.readers.text.lines import BadLine, Lines, count_lines, whole_lines
from oocsimrank.ingest.readers.text.rows import read_rows
from oocsimrank.ingest.source import Edges, ReadOptions
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import KIB

_PREAMBLE = COMMENT + rb"|[ \t,;|]*[\r\n]*\Z"
_SEPARATORS = {b"\t": "tabs", b",": "commas", b";": "semicolons", BLANKS: "blanks"}


class DelimitedReader:
    """Reads the parts of one input. A part without a header has the columns of the first part."""

    def __init__(self, options: ReadOptions, workers: Workers) -> None:
        self._options = options
        self._workers = workers
        self._first: Layout | None = None

    def read(self, lines: Lines) -> Iterator[Edges]:
        delimiter = guessing.asked_delimiter(self._options)
        if hint := re.fullmatch(rb'"?sep=([^"\r\n])"?\s*', lines.peek()):  # as Excel reads and writes it
            delimiter = delimiter or hint[1]
            lines.take()
        comments = deque((line for line in lines.take_while(_PREAMBLE) if line.strip()), 1)
        if not (sample := _sample(lines)):
            return iter(())
        if not delimiter:
            preferred = {"csv": b",", "tsv": b"\t"}.get(self._options.format or "")
            if self._first and self._first.delimiter != BLANKS:
                preferred = self._first.delimiter
            delimiter = guessing.guess_delimiter(sample, lines.file.name, preferred)
        try:
            layout, start = self._layout(lines, sample, delimiter, comments[0] if comments else b"")
        except BadLine as fault:
            raise fault.located(lines.file.name, sample, lines.taken) from None
        self._first = self._first or layout
        lines.taken += count_lines(lines.file.stream.read(start))
        return read_rows(lines, layout, self._workers)

    def _layout(self, lines: Lines, sample: bytes, delimiter: bytes, comment: bytes) -> tuple[Layout, int]:
        """The layout, and where in the sample the edges start."""
        options, name, notes = self._options, lines.file.name, lines.file.notes
        rows = guessing.sample_rows(sample, delimiter)
        if not rows:
            list(split_rows(sample, delimiter))
            raise BadLine(0, OPEN_QUOTE if b'"' in sample else "is no edge: mend or remove the line")
        notes.append(
            f"read as an edge list separated by {_SEPARATORS.get(delimiter, repr(delimiter.decode()))}"
        )
        if options.header is not False and (titles := guessing.title_rows(rows)):
            if all(_is_title(row, rows[titles]) for row in rows[:titles]):
                notes.append(f"lines above the header skipped: {titles}")
                rows = rows[titles:]
            elif all(map(naming.is_column_word, rows[titles].fields[:2])) and options.header is None:
                skip = lines.taken + count_lines(sample[: rows[titles].start])
                raise BadLine(
                    rows[titles].start, f"looks like a header: pass --skip-lines {skip}, or --no-header"
                )
        top = rows[0]
        names = top.fields[: guessing.filled(top)]
        commented = _commented_names(comment, delimiter, rows, options)
        start = top.start
        if self._is_headless_part(rows, name):
            assert self._first
            layout = replace(self._first, delimiter=delimiter)
            if layout.names:
                notes.append("files without a header have the columns of the first file")
        elif commented:
            layout = guessing.named_layout(commented, rows, delimiter, options, name)
        elif self._repeats_first_header(names) or guessing.has_header(rows, options, name):
            if len(names) < 2:
                raise BadLine(top.start, "has one field: pass --delimiter, or --skip-lines if it is a title")
            rows = rows[1:]
            layout = guessing.named_layout(names, rows, delimiter, options, name)
            if naming.named_ends(names) or options.header is None:
                layout = replace(layout, repeated_header=sample[top.start : top.end])
            start = top.end + len(re.match(rb"\r?\n?", sample[top.end : top.end + 2])[0])  # type: ignore[index]
            notes.append("the first row is a header")
        else:
            layout = guessing.unnamed_layout(rows, delimiter, options, name)
            if options.header is None and not any(re.search(r"\d", field) for field in names):
                notes.append("the first row is read as an edge; pass --header if it names the columns")
        _check(rows, layout, lines.taken + count_lines(sample[: top.end]) + 1 if not layout.names else 0)
        notes += naming.column_notes(layout.names, layout.width, layout.ends)
        notes += naming.undirected_notes(layout.names, [row.fields for row in rows], options)
        notes += guessing.number_notes(rows, layout)
        return self._with_habits(layout, rows, sample[start:]), start

    def _with_habits(self, layout: Layout, rows: list[Row], sample: bytes) -> Layout:
        quoted = re.findall(rb'(?:^|[\r\n]|%b)"((?:[^"]++|"")*+)"' % re.escape(layout.delimiter), sample)
        escaped = any(re.search(rb'["\r\n]', field) for field in quoted)
        numeric = guessing.numeric_rows(rows, layout)
        wordy = rows and not any(re.search(r"\d", rows[0].fields[end]) for end in layout.ends)
        if layout.names and self._options.header is None and numeric[3:] and all(numeric[1:]) and wordy:
            raise BadLine(
                rows[0].start, "looks like a second header: remove it, or pass --header if it is an edge"
            )
        mostly_numeric = len(rows) > 2 and 3 * sum(numeric) >= 2 * len(rows)
        unsure = not layout.names and self._options.header is None and len(rows) > 3
        count = rows[0].fields[1] if unsure and re.fullmatch(r"[0-9]{1,18}", rows[0].fields[1]) else None
        return replace(
            layout,
            escaped=escaped,
            numeric=mostly_numeric and self._options.format != "edges",
            possible_count=int(count) if count else None,
        )

    def _repeats_first_header(self, names: list[str]) -> bool:
        return self._first is not None and sorted(names) == sorted(self._first.names)

    def _is_headless_part(self, rows: list[Row], name: str) -> bool:
        top = rows[0]
        if self._first is None or self._options.header or len(top.fields) != self._first.width:
            return False
        named = naming.named_ends(top.fields) or all(map(naming.is_column_word, top.fields[:2]))
        with contextlib.suppress(InputError):  # the first part settles what is unclear here
            named = named or guessing.has_header(rows, ReadOptions(), name)
        return self._options.header is False or not (named or self._repeats_first_header(top.fields))


def _sample(lines: Lines) -> bytes:
    size = max(64 * KIB, 2 * len(lines.peek()))
    sample = lines.file.stream.peek(size)
    return sample if len(sample) < size else sample[: whole_lines(sample)]


def _is_title(row: Row, header: Row) -> bool:
    return sum(map(bool, row.fields)) == 1 or len(row.fields) > len(header.fields) + 1


def _commented_names(comment: bytes, delimiter: bytes, rows: list[Row], options: ReadOptions) -> list[str]:
    """A header written as the last comment, such as `# id source target`, where it tells something."""
    header = guessing.sample_rows(comment.lstrip(b" \t#%"), delimiter)
    if not header or options.header is False or len(header[0].fields) != len(rows[0].fields):
        return []
    names = header[0].fields
    if naming.named_ends(rows[0].fields):
        return []
    asked = options.columns and all(column in names for column in options.columns)
    plain = all(map(naming.is_column_word, names)) and naming.named_ends(names)
    return names if asked or (plain and (plain != (0, 1) or options.header)) else []


def _check(rows: list[Row], layout: Layout, first_line: int) -> None:
    """Refuse a bad row of the sample at once. One at the very top may be a title or a line of sizes."""
    for row in rows:
        if problem := layout.fault([field.encode() for field in row.fields]):
            if row is rows[0] and first_line and len(rows) > 1:
                problem += f"; if it is a title or gives sizes, pass --skip-lines {first_line}"
            raise BadLine(row.start, problem)
