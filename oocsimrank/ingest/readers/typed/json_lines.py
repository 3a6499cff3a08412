"""JSON Lines: an object on each line, whose keys are the columns. pyarrow parses a block at a time."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.text.lines import Lines, count_lines, line_blocks
from oocsimrank.ingest.readers.typed.tables import Table, Values, table_batches
from oocsimrank.ingest.readers.values import arrow
from oocsimrank.runtime.sizes import KIB, MIB

_BUFFER_BYTES = 12 * MIB


def fits(lines: Lines) -> bool:
    """A whole graph on one line has lists for its values."""
    rows = _first_objects(lines)
    return len(rows) > 1 or any(not any(isinstance(value, list) for value in row.values()) for row in rows)


def _first_objects(lines: Lines) -> list[dict[str, Any]]:
    rows: list[Any] = []
    if lines.file.stream.peek(KIB).lstrip().startswith(b"{"):
        with contextlib.suppress(ValueError, RecursionError):  # reading proper reports it
            rows.extend(map(json.loads, lines.first_rows(rb"(?!)")))
    return [row for row in rows if isinstance(row, dict)]


def read_json_lines(lines: Lines) -> Batches:
    file, rows = lines.file, _first_objects(lines)
    if not rows:
        raise lines.error("is no JSON object: mend it, or pass another --format")
    parser, pyarrow = (arrow.load(module, "reading JSON Lines") for module in ("pyarrow.json", "pyarrow"))
    file.reserved_bytes += arrow.PACKAGE_BYTES + _BUFFER_BYTES
    names = list(dict.fromkeys(name for row in rows for name in row))

    def head(column: int) -> list[Any]:
        return ["" if (value := row.get(names[column])) is None else value for row in rows]

    def field(column: int, is_end: bool) -> Any:
        kinds = {type(row.get(names[column])) for row in rows}
        return names[column], "string" if str in kinds else "int64" if is_end > (float in kinds) else "double"

    def chunks(columns: list[int]) -> Iterator[list[Values]]:
        schema = pyarrow.schema([field(column, place < 2) for place, column in enumerate(columns)])
        parsing = parser.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
        for block in line_blocks(file):
            reading = parser.ReadOptions(use_threads=False, block_size=len(block) + 1)
            try:
                if block.strip():
                    yield parser.read_json(pyarrow.BufferReader(block), reading, parsing).columns
            except pyarrow.ArrowInvalid as error:
                raise InputError(
                    f"{file.name} has a line that is no JSON or is unlike the first ({error!s:.200}, "
                    f"where row 0 is line {lines.taken + 1}): mend it"
                ) from None
            lines.taken += count_lines(block)

    file.notes.append("read as JSON Lines")
    return table_batches(Table(names, len(names), None, head, chunks), file)
