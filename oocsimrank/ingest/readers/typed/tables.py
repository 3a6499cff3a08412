"""Tables with typed columns, wherever they are held. Only the columns that are used are read in full."""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning.columns import choose_columns
from oocsimrank.ingest.readers.meaning.margins import find_margins
from oocsimrank.ingest.readers.meaning.names import MAX_COLUMNS
from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS, Sample, as_cells
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.small.matrices import MATRIX_FORMATS, as_entries, dense_batches
from oocsimrank.ingest.readers.typed.sparse import BATCH_ROWS
from oocsimrank.ingest.readers.values import arrow
from oocsimrank.ingest.readers.values.labels import Labels, edge_batches, labels_of_array
from oocsimrank.ingest.readers.values.weights import row_places
from oocsimrank.runtime.sizes import MIB

Values = Any
"""A NumPy or an Arrow array."""
CHUNK_ROWS = 1 << 15
"""As Python strings, this many labels take a few mebibytes."""
_MAX_SAMPLE_CELLS = 50_000


@dataclass(frozen=True)
class Table:
    names: Sequence[str]
    width: int
    height: int | None
    head: Callable[[int], Any]
    """The first values of a column, or none if they are costly or of no use."""
    chunks: Callable[[list[int]], Iterator[list[Values]]]
    """The given columns, some rows at a time."""
    measures: Collection[int] = ()
    outer: int = 0
    is_full_product: bool = False
    """These three are as in `Sample`."""

    def sample(self) -> Sample:
        count = max(3, min(SAMPLE_ROWS, _MAX_SAMPLE_CELLS // max(1, self.width)))
        skipped = range(MAX_COLUMNS, self.width - self.outer)
        columns = [
            () if index in skipped else as_cells(self.head(index)[:count]) for index in range(self.width)
        ]
        count = max(map(len, columns[: self.width - self.outer]), default=0)
        rows = list(itertools.zip_longest(*columns, fillvalue=""))[:count]
        return Sample(
            self.names, rows, self.width, self.height, self.measures, self.outer, False, self.is_full_product
        )

    def with_columns(self, added: Mapping[str, Callable[[range], npt.NDArray[Any]]]) -> "Table":
        """With more outer columns that are not stored. Each is a function of the rows' numbers."""
        own, makers = self.width, list(added.values())

        def head(column: int) -> Any:
            count = min(SAMPLE_ROWS, self.height or 0)
            return self.head(column) if column < own else makers[column - own](range(count))

        def chunks(columns: list[int]) -> Iterator[list[Values]]:
            stored, rows = [column for column in columns if column < own] or [0], range(0)
            for chunk in self.chunks(stored):
                rows = range(rows.stop, rows.stop + len(chunk[0]))
                yield [chunk[stored.index(i)] if i < own else makers[i - own](rows) for i in columns]

        width, outer = own + len(added), self.outer + len(added)
        return replace(self, names=[*self.names, *added], width=width, head=head, chunks=chunks, outer=outer)


def table_batches(table: Table, origin: Origin) -> Batches:
    """The columns are chosen at once, and read on demand."""
    if origin.options.format in MATRIX_FORMATS:
        return matrix_batches(table, origin)
    if origin.options.format == "transposed" and table.names:
        raise InputError(
            f"{origin.name} has named columns, so it cannot be read transposed: save it as an array"
        )
    return _edges(table.chunks(choose_columns(table.sample(), origin).used), origin)


def _edges(chunks: Iterator[list[Values]], origin: Origin) -> Batches:
    done = 0
    for sources, targets, *rest in chunks:
        weights = origin.weights.checked(_as_numpy(rest[0]), row_places(origin.name, done)) if rest else None
        try:
            yield from edge_batches(
                origin.options, _labels(sources, origin), _labels(targets, origin), weights
            )
        except UnicodeDecodeError:
            raise InputError(
                f"{origin.name} has labels that are not UTF-8: convert them to integers or text"
            ) from None
        done += len(sources)


def matrix_batches(table: Table, origin: Origin) -> Batches:
    """The rows are labelled by a frame's index, or by a first column that does not belong to the matrix."""
    own = table.width - table.outer
    labelled = bool(table.names) and find_margins([table.names, *table.sample().rows], None, True)[1]
    label_column = [0] if labelled else [own] if table.outer else []
    labels, blocks = list[Any](), [np.empty((0, own - labelled))]
    for chunk in table.chunks([*range(labelled, own), *label_column]):
        origin.reserve_whole("a dense matrix", 8 * own * (len(chunk[0]) + sum(map(len, blocks))), 0)
        origin.reserve_whole("a dense matrix", 8 * own * len(chunk[0]), 2)
        columns = list(map(_as_numpy, chunk))
        labels += columns.pop().tolist() if label_column else []
        blocks.append(np.column_stack([_entries(column, origin) for column in columns]))
    return dense_batches(origin, table.names[labelled:own], labels, np.concatenate(blocks))


def array_batches(array: npt.NDArray[Any], origin: Origin) -> Batches:
    """An edge in each row, a row of sources above a row of targets, or a matrix."""
    options, (rows, width) = origin.options, array.shape if array.ndim == 2 else (0, 0)
    if array.dtype.names and array.ndim == 1:
        return columns_batches({name: array[name] for name in array.dtype.names}, origin)
    problem = f"{origin.name} has the shape {array.shape}, but edges have the shape (m, 2)"
    if array.ndim != 2 or array.dtype.names:
        raise InputError(problem)
    if options.format in MATRIX_FORMATS:
        origin.reserve_whole("a dense matrix", array.nbytes, 1)
        return dense_batches(origin, (), (), _entries(array, origin))
    is_upright = (
        options.columns or width == 2 or (width == 3 and (rows > 3 or rows < 2 or options.needs_weights))
    )
    if rows in (2, 3) and (options.format == "transposed" or (rows == 2 and width != 3 and not is_upright)):
        origin.notes.append("the array's first two rows are read as sources and targets")
        array = array.T
    elif not is_upright or options.format == "transposed":
        remedy = "--format matrix --bipartite if it links its rows to its columns"
        remedy = "--format transposed if its rows are sources and targets" if rows in (2, 3) else remedy
        remedy = (
            "--format matrix if it is an adjacency matrix that is not sparse" if rows == width else remedy
        )
        raise InputError(f"{problem}: pass {remedy}; or pass --columns 1,2 if each row is an edge")
    return _columns_batches((), array.T, origin)


def columns_batches(columns: Mapping[str, npt.NDArray[Any]], origin: Origin) -> Batches:
    return _columns_batches(list(columns), list(columns.values()), origin)


def _columns_batches(names: Sequence[str], columns: Any, origin: Origin) -> Batches:
    def chunks(used: list[int]) -> Iterator[list[Values]]:
        if len({columns[index].shape for index in used}) > 1:
            raise InputError(
                f"the arrays of {origin.name} differ in length: name two of one length with --columns"
            )
        step = max(
            1,
            min(
                BATCH_ROWS if columns[used[0]].dtype.kind in "iuf" else CHUNK_ROWS,
                2 * MIB // max(columns[i].itemsize for i in used),
            ),
        )
        return (
            [columns[i][start : start + step] for i in used]
            for start in range(0, len(columns[used[0]]), step)
        )

    height = max(map(len, columns[:MAX_COLUMNS]), default=0)
    return table_batches(Table(names, len(columns), height, columns.__getitem__, chunks), origin)


def _entries(values: npt.NDArray[Any], origin: Origin) -> npt.NDArray[Any]:
    try:
        return values if values.dtype.kind in "biuf" else as_entries(values)
    except ValueError as error:
        raise InputError(f"{origin.name} has an entry that is no number ({error!s:.100}): mend it") from None


def _as_numpy(values: Values) -> npt.NDArray[Any]:
    return values if isinstance(values, np.ndarray) else arrow.values_of_arrow(arrow.decoded(values))


def _labels(values: Values, origin: Origin) -> Labels:
    if isinstance(values, np.ndarray):
        return labels_of_array(values, origin.name)
    return arrow.labels_of_arrow(arrow.decoded(values), origin.name)
