"""Lists of vertices: one label a line, or one column of a delimited table."""

import contextlib
import re
from collections.abc import Generator
from dataclasses import replace

from oocsimrank.errors import UsageError
from oocsimrank.ingest.readers.choice.columns import find_column
from oocsimrank.ingest.readers.choice.sample import Sample
from oocsimrank.ingest.readers.foreign import refuse_foreign_binary
from oocsimrank.ingest.readers.streams import Input, Shared
from oocsimrank.ingest.readers.text.decoding import NOT_UTF8, decode
from oocsimrank.ingest.readers.text.delimited import header
from oocsimrank.ingest.readers.text.delimited.opening import open_table
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.syntax import Syntax, asked_syntax, split_line, trim
from oocsimrank.ingest.source import ReadOptions
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import KIB

_NO_DELIMITER = b"\0"
"""No line holds this byte."""


def read_labels(path: str, options: ReadOptions, workers: Workers) -> Generator[str, None, None]:
    """Unless the options say so, a whole line is a label, and there are no comments, quotes or header."""
    if options.columns is not None and len(options.columns) != 1:
        raise UsageError(
            f"a list of vertices is one column, not {len(options.columns)}: give --columns one name or number"
        )
    if options.format not in (None, "edges", "csv", "tsv"):
        raise UsageError(f"a list of vertices is text, so its format is csv or tsv, not {options.format}")
    with contextlib.closing(Input(path, Shared(options, workers))) as file:
        file.decompress()
        refuse_foreign_binary(file.stream.peek(KIB), file.name)
        decode(file)
        lines = Lines(file)
        lines.skip(options.skip_lines)
        is_table = options.columns or options.delimiter or options.format
        syntax, column, skips_header = _table(lines) if is_table else _whole_lines(options)
        is_comment = re.compile(syntax.comment_pattern).match
        for line in lines:
            if is_comment(line) or not any(fields := list(map(trim, split_line(line, syntax, lines)))):
                continue
            if skips_header:
                skips_header = False
            elif column >= len(fields) or not fields[column]:
                raise lines.error(line, f"has no label in column {column + 1}: mend or remove the line")
            else:
                try:
                    yield fields[column].decode()
                except UnicodeDecodeError:
                    raise lines.error(line, NOT_UTF8) from None


def _whole_lines(options: ReadOptions) -> tuple[Syntax, int, bool]:
    stated = replace(options, comment=options.comment or "", quote=options.quote or "")
    return replace(asked_syntax(stated), delimiter=_NO_DELIMITER), 0, bool(options.header)


def _table(lines: Lines) -> tuple[Syntax, int, bool]:
    """The syntax, the column, and whether the first row is a header."""
    file = lines.file
    if not (opening := open_table(lines)):
        return Syntax(), 0, False
    top = opening.rows[0].fields
    named = header.has_header(opening.rows, opening.syntax.delimiter, file)
    table = Sample(top if named else (), [row.fields for row in opening.rows], len(top))
    return opening.syntax, find_column((file.options.columns or (1,))[0], table, file.name), named
