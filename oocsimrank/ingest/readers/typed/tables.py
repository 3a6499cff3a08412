"""Tables with typed columns, wherever they are held. Only the columns that are used are read in full."""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice.columns import choose_columns
from oocsimrank.ingest.readers.choice.sample import SAMPLE_ROWS, Sample, as_cells
from oocsimrank.ingest.readers.matrices import dense
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.values import arrow
from oocsimrank.ingest.readers.values.labels import Labels, edge_batches, labels_of_array
from oocsimrank.ingest.readers.values.weights import checked_weights, row_places

Values = Any
"""A NumPy or an Arrow array."""
CHUNK_ROWS = 1 << 15
"""As Python strings, this many labels take a few mebibytes."""
_MAX_SAMPLE_CELLS = 50_000
_MAX_SAMPLE_COLUMNS = 256
"""Of a table as wide as a matrix, the corner shows enough."""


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
    """As in `Sample`."""

    def sample(self) -> Sample:
        count = max(3, min(SAMPLE_ROWS, _MAX_SAMPLE_CELLS // max(1, self.width)))
        skipped = range(_MAX_SAMPLE_COLUMNS, self.width - self.outer)
        columns = [
            () if index in skipped else as_cells(self.head(index)[:count]) for index in range(self.width)
        ]
        count = max(map(len, columns[: self.width - self.outer]), default=0)
        rows = list(itertools.zip_longest(*columns, fillvalue=""))[:count]
        return Sample(self.names, rows, self.width, self.height, self.measures, self.outer)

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
    if origin.options.format in dense.MATRIX_FORMATS:
        return matrix_batches(table, origin)
    if origin.options.format == "transposed" and table.names:
        raise InputError(
            f"{origin.name} has named columns, so it cannot be read transposed: save it as an array"
        )
    return _edges(table.chunks(choose_columns(table.sample(), origin).used), origin)


def _edges(chunks: Iterator[list[Values]], origin: Origin) -> Batches:
    done = 0
    for sources, targets, *rest in chunks:
        weights = checked_weights(_as_numpy(rest[0]), row_places(origin.name, done)) if rest else None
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
    sample, own = table.sample(), table.width - table.outer
    labelled = (
        bool(table.names) and dense.find_margins([table.names, *sample.rows], None, True).has_row_labels
    )
    entries = list(range(labelled, own))
    label_column = [0] if labelled else [own] if table.outer else []

    def blocks() -> Iterator[dense.RowBlock]:
        step = max(1, dense.BLOCK_CELLS // max(1, own))
        for chunk in table.chunks(entries + label_column):
            columns = list(map(_as_numpy, chunk))
            for start in range(0, len(columns[0]), step):
                parts = [column[start : start + step] for column in columns]
                labels = parts.pop().tolist() if label_column else None
                yield dense.RowBlock(labels, np.column_stack([_entries(part, origin) for part in parts]))

    return dense.dense_batches(origin, table.names[labelled:own], blocks())


def _entries(values: npt.NDArray[Any], origin: Origin) -> dense.Cells:
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    try:
        return np.array([dense.entry_value(str(value)) for value in values])
    except ValueError as error:
        raise InputError(f"{origin.name} has an entry that is no number ({error!s:.100}): mend it") from None


def _as_numpy(values: Values) -> npt.NDArray[Any]:
    return values if isinstance(values, np.ndarray) else arrow.values_of_arrow(arrow.decoded(values))


def _labels(values: Values, origin: Origin) -> Labels:
    if isinstance(values, np.ndarray):
        return labels_of_array(values, origin.name)
    return arrow.labels_of_arrow(arrow.decoded(values), origin.name)
