"""Dense matrices, and a row of sources above a row of targets. Each is held whole, as a NumPy array.

Entry (i, j) of an adjacency matrix is an edge from row i to column j, unless it is 0 or missing. In an
incidence matrix a row is a vertex and a column an edge, from its negative entry to its positive one.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning import names as naming
from oocsimrank.ingest.readers.meaning.margins import entry_value, find_margins
from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS, is_number
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.text.lines import NOT_UTF8, BadLine, Lines
from oocsimrank.ingest.readers.text.sniffing import sniff
from oocsimrank.ingest.readers.text.syntax import Row, Syntax, asked_syntax, split_rows
from oocsimrank.ingest.readers.typed.sparse import BATCH_ROWS, NOT_SQUARE
from oocsimrank.ingest.readers.values.labels import (
    as_column,
    as_whole_numbers,
    edge_batches,
    labels_of_cells,
    labels_of_values,
    select,
)
from oocsimrank.ingest.readers.values.weights import entry_places
from oocsimrank.ingest.source import Vertices
from oocsimrank.runtime.sizes import KIB

MATRIX_FORMATS = ("matrix", "incidence")
ARRAY_SHAPES = (*MATRIX_FORMATS, "transposed")
"""These say how to read an array, which may as well be in a binary file."""
_MATRIX_BYTES_A_BYTE, _ROWS_BYTES_A_BYTE = 12, 24
"""A cell of two bytes becomes a float, twice. In long rows, all cells are Python strings at once."""


def read_matrix(lines: Lines, syntax: Syntax | None = None) -> Batches:
    file = lines.file
    with _rows(lines, "a dense matrix", _MATRIX_BYTES_A_BYTE, syntax) as (rows, height):
        if not (top := list(itertools.islice(rows, SAMPLE_ROWS // 10))):
            return iter(())
        names, labelled = find_margins([row.filled for row in top], height, file.options.header)
        width = len(names) or max(len(row.filled) for row in top) - labelled
        if not names and len(top[0].fields) - labelled == height:
            width = height  # the last columns are empty cells
        labels, cells = [], []
        for row in itertools.chain(top[bool(names) :], rows):
            entries = row.fields[labelled:]
            if len(entries) < width or any(entries[width:]):
                raise BadLine(
                    row.line, f"has {len(entries):,} entries where {width:,} are expected: mend the line"
                )
            try:
                cells.append(as_entries(entries[:width]))
            except ValueError:
                raise BadLine(row.line, "has an entry that is no number: mend the line") from None
            labels += row.fields[:labelled]
    if labelled and not names and not file.options.bipartite and len(labels) == width:
        names = labels
    return dense_batches(file, names, labels, np.array(cells).reshape(len(cells), width))


def read_transposed(lines: Lines) -> Batches:
    file = lines.file
    with _rows(lines, "a row of sources and a row of targets", _ROWS_BYTES_A_BYTE, None) as (found, _):
        rows = list(itertools.islice(found, bool(file.options.header), 5))
        if rows[3:]:
            raise BadLine(rows[3].line, "is a fourth row: pass another --format")
    if len(rows) < 2 or len({len(row.filled) for row in rows}) > 1:
        raise InputError(
            f"{file.name} does not have two rows of one length: mend them, or pass another --format"
        )
    is_indexed = file.options.header and [row.fields[0] for row in rows[:2]] == ["0", "1"]
    labelled = bool(is_indexed or naming.named_ends([row.fields[0] for row in rows[:2]]))
    sources, targets, *values = (row.filled[labelled:] for row in rows)
    file.notes.append("read as a row of sources and a row of targets")
    weights = None
    if file.offer_weights("the numbers in the third row" if values else None):
        weights = file.weights.checked(values[0], lambda index: f"column {index + 1:,} of {file.name}")

    def batches() -> Batches:
        for start in range(0, len(sources), BATCH_ROWS):
            part = slice(start, start + BATCH_ROWS)
            try:
                ends = [labels_of_cells(cells[part]) for cells in (sources, targets)]
            except UnicodeError:
                raise InputError(f"{file.name} {NOT_UTF8}") from None
            ends = [labels if (whole := as_whole_numbers(labels)) is None else whole for labels in ends]
            yield from edge_batches(
                file.options, ends[0], ends[1], None if weights is None else weights[part]
            )

    return batches()


@contextlib.contextmanager
def _rows(
    lines: Lines, what: str, bytes_a_byte: int, syntax: Syntax | None
) -> Iterator[tuple[Iterator[Row], int]]:
    """The rows of the whole file, and their number."""
    file, text = lines.file, lines.file.load(what, bytes_a_byte)
    asked = asked_syntax(file.options)
    starts = [
        line[: 4 * KIB]
        for line in text.splitlines()
        if line.strip(b" \t,;|") and line[:2] not in (b"# ", b"% ")
    ]
    syntax = syntax or sniff(b"\n".join(starts[:SAMPLE_ROWS]), asked, file)
    try:
        yield (row for row in split_rows(text, syntax) if row.fields), len(starts)
    except BadLine as fault:
        raise lines.located(fault, text) from None


def as_entries(values: Sequence[Any] | npt.NDArray[Any]) -> npt.NDArray[np.float64]:
    """Raises `ValueError` for one that is neither a number nor missing."""
    with contextlib.suppress(ValueError, TypeError):
        return np.array(values, np.float64)
    return np.vectorize(lambda value: entry_value(str(value)), [np.float64])(np.array(values, object))


def dense_batches(
    origin: Origin, names: Sequence[Any], labels: Sequence[Any], cells: npt.NDArray[Any]
) -> Batches:
    """Rows or columns without labels are numbered from 0, or in a square matrix named like the others."""
    if origin.options.format == "incidence":
        origin.notes.append("read as an incidence matrix")
        origin.offer_weights("the entries" if origin.options.weighted else None)
        return _incidence_batches(origin, labels or range(len(cells)), np.nan_to_num(cells))
    (height, width), two_sides = cells.shape, bool(origin.options.bipartite)
    names = names or range(width)
    known = set(map(str, names))
    if len(known) < width:
        raise InputError(f"{origin.name} has several columns of one name: rename them")
    by_place = not labels or (str(labels[0]) in ("0", "1") and not any(map(is_number, known)))
    if by_place and not two_sides:
        if height != width:
            raise InputError(f"{origin.name} has {height:,} rows and {width:,} columns: {NOT_SQUARE}")
        labels = names
    elif not two_sides and origin.options.bipartite is None and not known & set(map(str, labels)):
        raise InputError(f"{origin.name} has other labels on its rows than on its columns: {NOT_SQUARE}")
    origin.notes.append("read as a matrix, with an edge from row to column for each entry but 0")
    has_values = any(((row != 0) & (row != 1) & (row == row)).any() for row in cells)
    origin.offer_weights("the entries" if has_values or origin.options.min_weight is not None else None)
    return _adjacency_batches(origin, names, labels or range(height), cells)


def _adjacency_batches(
    origin: Origin, names: Sequence[Any], labels: Sequence[Any], cells: npt.NDArray[Any]
) -> Batches:
    sources, targets = (labels_of_values(each, origin.name) for each in (labels, names))
    yield Vertices(as_column(sources))
    yield Vertices(as_column(targets), side=int(bool(origin.options.bipartite)))
    step = max(1, BATCH_ROWS // max(1, len(names)))
    for start in range(0, len(cells), step):
        rows, columns = np.nonzero(np.nan_to_num(cells[start : start + step]))
        rows += start
        weights = origin.weights.checked(cells[rows, columns], entry_places(rows, columns, origin.name))
        yield from edge_batches(origin.options, select(sources, rows), select(targets, columns), weights)


def _incidence_batches(origin: Origin, names: Sequence[Any], cells: npt.NDArray[Any]) -> Batches:
    labels, counts = labels_of_values(names, origin.name), np.count_nonzero(cells, axis=0)
    if (wrong := (counts != 0) & (counts != 2)).any():
        raise InputError(
            f"column {wrong.argmax() + 1:,} of {origin.name} does not have two entries, as an edge does: "
            "mend it, or pass --format matrix --bipartite to link the rows to the columns"
        )
    yield Vertices(as_column(labels))
    columns, rows = (places.reshape(-1, 2) for places in np.nonzero(cells.T))
    order = np.argsort(cells[rows, columns], axis=1, kind="stable")
    rows = np.take_along_axis(rows, order, axis=1)
    values = cells[rows, columns]
    for directed in (True, False):
        chosen = (values[:, 0] < 0) == directed
        weights = origin.weights.checked(values[chosen, 1], lambda _: origin.name)
        sources, targets = (select(labels, rows[chosen, end]) for end in (0, 1))
        yield from edge_batches(origin.options, sources, targets, weights, both_ways=not directed)
