"""Dense matrices from text, arrays and frames: how to know one, and its edges.

Entry (i, j) of an adjacency matrix is an edge from row i to column j, unless it is 0 or missing. In an
incidence matrix a row is a vertex and a column an edge, from its negative entry to its positive one.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice.sample import Sample, is_number
from oocsimrank.ingest.readers.matrices.sparse import NOT_SQUARE
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.values.labels import as_column, edge_batches, labels_of_values, select
from oocsimrank.ingest.readers.values.weights import checked_weights, entry_places
from oocsimrank.ingest.source import Vertices

Cells = npt.NDArray[np.float64]
MATRIX_FORMATS = ("matrix", "incidence")
BLOCK_CELLS = 1 << 16
"""As many cells as other readers have edges in a batch."""
_WORDS_AS_NUMBERS = {"": 0, "nan": 0, "na": 0, "<na>": 0, "none": 0, "false": 0, "true": 1}


class Margins(NamedTuple):
    names: Sequence[str]
    """The labels of the columns, if the first row has them."""
    has_row_labels: bool


class RowBlock(NamedTuple):
    labels: Sequence[Any] | None
    cells: Cells


def _is_entry(cell: str) -> bool:
    return bool(is_number(cell) or re.fullmatch(r"\d+,\d+", cell)) or cell.lower() in _WORDS_AS_NUMBERS


def entry_value(cell: str) -> float:
    """Raises `ValueError` unless the cell is an entry."""
    return (
        _WORDS_AS_NUMBERS[cell.lower()]
        if cell.lower() in _WORDS_AS_NUMBERS
        else float(cell.replace(",", "."))
    )


def find_margins(rows: Sequence[Sequence[str]], height: int | None, header: bool | None = None) -> Margins:
    """Which of the first row and the first column hold labels."""
    top, firsts = rows[0], [row[0] for row in rows[1:]]
    if header is not False and firsts and len(top) == len(rows[1]) - 1:
        return Margins(top, True)  # as R writes it, without a cell in the corner
    corner, rest = top[0], top[1:]
    cornered = naming.is_saved_index(corner) or (
        not _is_entry(corner)
        and len(set(firsts)) == len(firsts)
        and (
            firsts == rest[: len(firsts)] or (naming.is_column_word(corner) and not naming.are_numbered(top))
        )
    )
    if header is None:
        counts = naming.are_numbered(top) and len(top) > 2 and height != len(top)
        header = counts or (len(set(rest)) == len(rest) and (cornered or not all(map(_is_entry, rest))))
    labelled = (header and cornered) or not all(map(_is_entry, firsts if header else [corner, *firsts]))
    return Margins(top[labelled:] if header else (), labelled)


@dataclass(frozen=True)
class SampledMatrix:
    """The first rows of a table whose cells are all numbers."""

    names: Sequence[str]
    row_labels: Sequence[str]
    cells: Cells
    height: int | None
    has_index: bool
    """The row labels are a frame's index, which an edge list may have as well."""

    @property
    def is_whole(self) -> bool:
        return self.height == len(self.cells)

    @property
    def may_be_square(self) -> bool:
        rows, width = self.cells.shape
        named = self.names and self.row_labels and not set(self.row_labels) <= set(self.names)
        if named and not all(map(is_number, self.row_labels)):
            return bool(set(self.row_labels) & set(self.names))  # a cross table lacks its empty rows
        return self.height == width or (self.height is None and rows < width)

    @property
    def is_labelled_alike(self) -> bool:
        """Whether rows and columns have the same labels, which leaves no doubt."""
        alike = self.row_labels and list(self.row_labels) == list(self.names[: len(self.row_labels)])
        return bool(alike) and self.may_be_square and (self.is_plausible or not is_number(self.names[0]))

    @property
    def may_be_incidence(self) -> bool:
        """Whether each column has two ones, of which one may be negative."""
        units = self.is_whole and np.isin(self.cells, (-1, 0, 1)).all()
        return bool(units and len(self.cells) > 2 and (np.count_nonzero(self.cells, axis=0) == 2).all())

    @property
    def is_plausible(self) -> bool:
        """Whether the numbers are more like a matrix's entries than like edges with further columns."""
        cells, (rows, width) = self.cells, self.cells.shape
        if any(map(naming.is_attribute, self.names[:100])):
            return False
        if width < 3:
            return (
                width == len(self.names)
                and self.may_be_incidence
                and not all(map(is_number, self.row_labels))
            )
        if rows < 3 and (not self.names or naming.are_numbered(self.names)):
            return False
        has_words = not all(map(is_number, self.row_labels)) and not naming.are_numbered(self.row_labels)
        if self.names and has_words and len(set(self.row_labels)) == rows and not self.has_index:
            return True
        square = self.may_be_square
        if np.isin(cells, (-1, 0, 1)).all():
            # Four different edges can have 0 and 1 as their labels, and more if they repeat with weight 1.
            is_long = rows > 4 and not cells[:, 2].all()
            return square or width > 3 or bool(self.names) or is_long or self.may_be_incidence
        corner = cells[:, :rows]
        if square and (not corner.diagonal().any() or (cells[:, :2] % 1).any(axis=0).all()):
            return True
        if width == 3:
            return False
        if square and np.array_equal(corner, corner.T):
            return True
        zeros = (cells == 0).mean(axis=0)
        repeats = len(np.unique(cells[:, :2], axis=0)) < rows
        return zeros.mean() >= 1 / 3 and zeros[:2].min() >= 1 / 5 and (square or repeats or bool(self.names))


def sampled_matrix(table: Sample) -> SampledMatrix | None:
    rows = [table.names, *table.rows] if table.names else table.rows
    if table.outer:
        rows = [[row[-1] * bool(number), *row[: -table.outer]] for number, row in enumerate(rows)]
    if len(rows) < 2 or len(rows[0]) < 2:
        return None
    height = None if table.height is None else table.height + bool(table.names)
    names, labelled = find_margins(rows, height, None if table.from_text else bool(table.names))
    body = rows[bool(names) :]
    width = max(len(names) + labelled, *map(len, body))
    if not all(_is_entry(cell) for row in body for cell in row[labelled:]):
        return None
    if not names and any(len(row) < width for row in body):
        return None
    cells = np.zeros((len(body), width - labelled))
    for index, row in enumerate(body):
        cells[index, : len(row) - labelled] = list(map(entry_value, row[labelled:]))
    labels = [row[0] for row in body] if labelled else []
    return SampledMatrix(
        names, labels, cells.clip(-1e300, 1e300), height and height - bool(names), bool(table.outer)
    )


def dense_batches(origin: Origin, names: Sequence[Any], blocks: Iterable[RowBlock]) -> Batches:
    """Rows or columns without labels are numbered from 0, or in a square matrix named like the others."""
    if origin.options.format == "incidence":
        origin.notes.append("read as an incidence matrix")
        return _incidence_batches(origin, blocks)
    origin.notes.append("read as a matrix, with an edge from row to column for each entry but 0")
    origin.note_weights("the entries")
    return _adjacency_batches(origin, names, blocks)


def _numbered(blocks: Iterable[RowBlock]) -> Iterator[tuple[range, Sequence[Any] | None, Cells]]:
    done = 0
    for labels, cells in blocks:
        yield range(done, done + len(cells)), labels, np.where(np.isnan(cells), 0, cells)
        done += len(cells)


def _adjacency_batches(origin: Origin, names: Sequence[Any], blocks: Iterable[RowBlock]) -> Batches:
    options, numbers = origin.options, range(0)
    for numbers, labels, cells in _numbered(blocks):
        if not numbers.start:
            names = names or range(cells.shape[1])
            known, targets = set(map(str, names)), labels_of_values(names, origin.name)
            if len(known) < len(names):
                raise InputError(f"{origin.name} has several columns of one name: rename them")
            by_place = labels is None or (str(labels[0]) in ("0", "1") and not any(map(is_number, known)))
            yield Vertices(as_column(targets), side=int(bool(options.bipartite)))
        if by_place and not options.bipartite:
            labels = names[numbers.start : numbers.stop]
        labels = numbers if labels is None else labels
        if len(labels) < len(cells):
            raise InputError(f"{origin.name} has more rows than columns: {NOT_SQUARE}")
        if not options.bipartite and not known.issuperset(map(str, labels)):
            origin.warn("kinds", f"has rows with labels that no column has: {NOT_SQUARE}")
        sources = labels_of_values(labels, origin.name)
        yield Vertices(as_column(sources))
        rows, columns = np.nonzero(cells)
        weights = None
        if options.weighted:
            weights = checked_weights(
                cells[rows, columns], entry_places(rows + numbers.start, columns, origin.name)
            )
        yield from edge_batches(options, select(sources, rows), select(targets, columns), weights)
    if numbers and by_place and not options.bipartite and numbers.stop != len(names):
        raise InputError(f"{origin.name} has {numbers.stop:,} rows and {len(names):,} columns: {NOT_SQUARE}")


def _incidence_batches(origin: Origin, blocks: Iterable[RowBlock]) -> Batches:
    """Memory: two labels for each column."""
    ends: list[list[tuple[float, Any]]] = []
    for numbers, labels, cells in _numbered(blocks):
        labels = numbers if labels is None else labels
        ends = ends or [[] for _ in range(cells.shape[1])]
        yield Vertices(as_column(labels_of_values(labels, origin.name)))
        for row, column in zip(*np.nonzero(cells), strict=True):
            if len(ends[column]) < 3:
                ends[column].append((cells[row, column], labels[row]))
    for number, pair in enumerate(ends, 1):
        if len(pair) not in (0, 2):
            raise InputError(
                f"column {number:,} of {origin.name} does not have two entries, as an edge does: mend it, or "
                "pass --format matrix --bipartite to link the rows to the columns"
            )
        pair.sort(key=lambda end: end[0])
    for directed in (True, False):
        edges = [pair for pair in ends if pair and (pair[0][0] < 0) == directed]
        sources, targets = (labels_of_values([pair[end][1] for pair in edges], origin.name) for end in (0, 1))
        weights = (
            checked_weights([pair[1][0] for pair in edges], lambda _: origin.name)
            if origin.options.weighted
            else None
        )
        yield from edge_batches(origin.options, sources, targets, weights, both_ways=not directed)
