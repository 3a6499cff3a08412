"""The rows of Matrix Market and KONECT files: numbered vertices, within the sizes that a header declares."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice.columns import Columns
from oocsimrank.ingest.readers.text.delimited.layout import ANY_WIDTH, Layout
from oocsimrank.ingest.readers.text.delimited.rows import read_rows
from oocsimrank.ingest.readers.text.lines import Lines
from oocsimrank.ingest.readers.text.syntax import BLANKS, Syntax
from oocsimrank.ingest.source import Column, Edges
from oocsimrank.runtime.text_column import TextColumn

PREAMBLE = rb"\s*([%#]|\Z)"


def entry_syntax(lines: Lines) -> Syntax:
    delimiter = b"," if re.match(rb"\d+,", lines.peek()) else BLANKS
    return replace(Syntax(), delimiter=delimiter, comments=b"%#", lone_comments=b"")


def entry_width(lines: Lines) -> int:
    return max(2, len(lines.peek().replace(entry_syntax(lines).delimiter, b" ").split()))


def read_entries(lines: Lines, has_weights: bool, least: int = 2) -> Iterator[Edges]:
    columns = Columns(0, 1, 2 if has_weights and lines.file.options.weighted else None)
    return read_rows(
        lines, Layout(entry_syntax(lines), columns, max(least, entry_width(lines)), least, ANY_WIDTH)
    )


def checked_entries(
    batches: Iterator[Edges], name: str, limits: tuple[int, int] | None, counts: range, as_plain_list: str
) -> Iterator[Edges]:
    """Vertices count from 1 up to a limit for each side, and the number of entries is one of `counts`."""
    seen = 0
    for batch in batches:
        for column, limit in zip((batch.sources, batch.targets), limits or (), strict=False):
            for row, label in _outside(column, limit):
                raise InputError(
                    f"{name}: entry {seen + row + 1:,} has the vertex {label!r:.60}, which is not a number "
                    f"from 1 to {limit:,}: mend the file, or {as_plain_list}"
                )
        seen += len(batch.sources)
        yield batch
    if seen not in counts:
        raise InputError(
            f"{name} has {seen:,} entries where {counts.start:,} are declared, so it is truncated or was "
            "edited: download it again, or mend the number in its header"
        )


def _outside(column: Column, limit: int) -> Iterator[tuple[int, str]]:
    if not isinstance(column, TextColumn):
        return ((int(row), str(column[row])) for row in np.flatnonzero((column < 1) | (column > limit)))
    labels = (label.decode() for label in column)
    return ((row, text) for row, text in enumerate(labels) if not re.fullmatch(r"[1-9][0-9]{0,17}", text))
