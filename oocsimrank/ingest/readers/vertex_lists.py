"""Lists of vertices: one label a line, or one column of a delimited table."""

import contextlib
from collections.abc import Generator
from dataclasses import replace

from oocsimrank.errors import UsageError
from oocsimrank.ingest.readers.detection import open_lines, unpack
from oocsimrank.ingest.readers.meaning.columns import find_column
from oocsimrank.ingest.readers.meaning.sample import Sample
from oocsimrank.ingest.readers.origin import Shared
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.text import header
from oocsimrank.ingest.readers.text.lines import NOT_UTF8, BadLine, Lines, count_lines, line_blocks
from oocsimrank.ingest.readers.text.sniffing import open_table
from oocsimrank.ingest.readers.text.syntax import Syntax, asked_syntax, split_rows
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
    if options.format not in (None, "edges", "csv", "tsv", "xlsx"):
        raise UsageError(f"a list of vertices is text, so its format is csv or tsv, not {options.format}")
    with contextlib.closing(Input(path, Shared(options, workers))) as file:
        unpack(file)
        lines = open_lines(file)
        is_table = options.columns or file.options.delimiter or options.format
        syntax, column, skips_header = _table(lines) if is_table else _whole_lines(options)
        for block in line_blocks(file):
            try:
                for row in (row for row in split_rows(block, syntax) if row.fields):
                    label = "".join(row.fields[column : column + 1])
                    if skips_header:
                        skips_header = False
                    elif not label:
                        raise BadLine(
                            row.line, f"has no label in column {column + 1}: mend or remove the line"
                        )
                    elif not label.isascii() and label != label.encode(errors="replace").decode():
                        raise BadLine(row.line, NOT_UTF8)
                    else:
                        yield label
            except BadLine as fault:
                raise lines.located(fault, block) from None
            lines.taken += count_lines(block)


def _whole_lines(options: ReadOptions) -> tuple[Syntax, int, bool]:
    stated = replace(options, comment=options.comment or "", quote=options.quote or "")
    return replace(asked_syntax(stated), delimiter=_NO_DELIMITER), 0, bool(options.header)


def _table(lines: Lines) -> tuple[Syntax, int, bool]:
    """The syntax, the column, and whether the first row is a header."""
    file = lines.file
    if not (opening := open_table(lines)):
        return Syntax(), 0, False
    names, top, rows = header.find_header(opening, file, lines.taken)
    lines.skip(top.line if top else 0)
    table = Sample(names, [row.fields for row in rows], len(names or rows[0].fields))
    return opening.syntax, find_column((file.options.columns or (1,))[0], table, file.name), bool(top)
