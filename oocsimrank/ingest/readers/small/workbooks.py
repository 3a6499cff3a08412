"""A sheet of an .xlsx workbook as CSV, so that it is read by the rules of any other table."""

import csv
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from oocsimrank.ingest.readers.archives import choose_table
from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.streams import Input, explained, from_pieces
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.sizes import MIB

_PACKAGE_BYTES = 12 * MIB
_BYTES_A_BYTE = 3
"""Of the unpacked XML, of which the strings are held, and an element for each row that was read."""


def enter_sheet(file: Input, content: IO[bytes], archive: zipfile.ZipFile, is_named: bool) -> None:
    """`is_named` says whether the option `table` is the sheet's, and not that of an archive around it."""
    openpyxl, name = require("openpyxl", "reading .xlsx files"), file.name
    file.reserved_bytes += _PACKAGE_BYTES
    file.reserve_whole("a workbook", sum(entry.file_size for entry in archive.infolist()), _BYTES_A_BYTE)
    with explained(name, "an .xlsx file"), warnings.catch_warnings(action="ignore"):  # of styles
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        filled = [title for title, sheet in sheets.items() if any(map(any, _rows(sheet)))]
    file.options = replace(file.options, table=file.options.table if is_named else None)
    title = choose_table(filled, file, list(sheets))

    def pieces() -> Iterator[bytes]:
        rows = _rows(sheets[title])
        with explained(name, "an .xlsx file"):
            first = list(itertools.islice(rows, SAMPLE_ROWS))
            # A table may start in any column, and its rows lack their last empty cells.
            margin = min((list(map(bool, row)).index(True) for row in first if any(row)), default=0)
            width = max(map(len, first), default=0)
            for row in itertools.chain(first, rows):
                cells, line = row + [""] * (width - len(row)), io.StringIO()
                csv.writer(line).writerow(cells if any(cells[:margin]) else cells[margin:])
                yield line.getvalue().encode()

    file.stream, file.is_packed = from_pieces(pieces()), True
    shape = None if file.options.format == "xlsx" else file.options.format
    file.options = replace(file.options, format=shape, delimiter=",", quote='"', encoding=None)
    file.notes.append(f"the table is the sheet {title!r}")


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare wrong ones
    return (["" if cell is None else str(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
