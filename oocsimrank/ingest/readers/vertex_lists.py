"""Lists of vertices: one label a line, or some columns of a delimited table."""

import contextlib
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple

from oocsimrank.errors import UsageError
from oocsimrank.ingest.readers.detection import open_lines, unpack
from oocsimrank.ingest.readers.meaning.columns import find_column
from oocsimrank.ingest.readers.meaning.sample import Sample
from oocsimrank.ingest.readers.origin import Shared
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.text import header
from oocsimrank.ingest.readers.text.lines import NOT_UTF8, BadLine, Lines, count_lines, line_blocks
from oocsimrank.ingest.readers.text.sniffing import open_table
from oocsimrank.ingest.readers.text.syntax import Row, Syntax, asked_syntax, split_rows
from oocsimrank.ingest.source import ReadOptions
from oocsimrank.runtime.parallel.workers import Workers

_NO_DELIMITER = "\0"
"""No line holds this character."""


def read_labels(path: str, options: ReadOptions, workers: Workers) -> Generator[str, None, None]:
    """Unless the options say so, a whole line is a label, and there are no comments, quotes or header."""
    if options.columns is not None and len(options.columns) != 1:
        raise UsageError(
            f"a list of vertices is one column, not {len(options.columns)}: give --columns one name or number"
        )
    with contextlib.closing(read_rows(path, options, workers)) as rows:
        yield from (row[0] for row in rows)


def read_rows(path: str, options: ReadOptions, workers: Workers) -> Generator[list[str], None, None]:
    """The cells of `options.columns`: a label, and then what is said of it, which may be empty."""
    if options.format not in (None, "edges", "csv", "tsv", "xlsx"):
        raise UsageError(f"a list of vertices is text, so its format is csv or tsv, not {options.format}")
    with contextlib.closing(Input(path, Shared(options, workers))) as file:
        unpack(file)
        lines = open_lines(file)
        is_table = options.columns or file.options.delimiter or options.format
        layout = _table(lines) if is_table else _whole_lines(options)
        skips_header = layout.has_header
        for block in line_blocks(file):
            try:
                for row in (row for row in split_rows(block, layout.syntax) if row.fields):
                    if not skips_header:
                        yield layout.cells(row)
                    skips_header = False
            except BadLine as fault:
                raise lines.located(fault, block) from None
            lines.taken += count_lines(block)


class _Layout(NamedTuple):
    syntax: Syntax
    columns: Sequence[int] = (0,)
    has_header: bool = False
    width: int = 1

    def cells(self, row: Row) -> list[str]:
        cells = ["".join(row.fields[column : column + 1]) for column in self.columns]
        if not cells[0]:
            raise BadLine(row.line, f"has no label in column {self.columns[0] + 1}: mend or remove the line")
        if cells[1:] and any(row.fields[self.width :]):  # a name that holds the delimiter would be cut short
            raise BadLine(row.line, "has more fields than the first: quote its text, or pass --delimiter")
        if any(not cell.isascii() and cell != cell.encode(errors="replace").decode() for cell in cells):
            raise BadLine(row.line, NOT_UTF8)
        return cells


def _whole_lines(options: ReadOptions) -> _Layout:
    stated = replace(options, comment=options.comment or "", quote=options.quote or "")
    return _Layout(replace(asked_syntax(stated), delimiter=_NO_DELIMITER), has_header=bool(options.header))


def _table(lines: Lines) -> _Layout:
    file = lines.file
    if not (opening := open_table(lines)):
        return _Layout(Syntax())
    names, top, rows = header.find_header(opening, file, lines.taken)
    lines.skip(top.line if top else 0)
    table = Sample(names, [row.fields for row in rows], len(names or rows[0].fields))
    columns = [find_column(column, table, file.name) for column in file.options.columns or (1,)]
    return _Layout(opening.syntax, columns, bool(top), max(table.width, max(columns) + 1))
