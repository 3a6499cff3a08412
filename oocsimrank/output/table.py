"""A query that is ready to run, as the writers see it: rows in vertex ids, and how to label them."""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.files import OutputSpace
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.simrank.scores import PAIR
from oocsimrank.store.labels import Labels
from oocsimrank.store.sorted_labels import small_parts

_VERTEX_FIELDS = ("source", "target", "group", "vertex")
WEIGHT = "weight"
"""The one column of floats that is written exactly. The others are rounded as scores."""


Rows = npt.NDArray[Any]
"""A structured array, whose fields are named as the columns are."""
Columns = dict[str, TextColumn | npt.NDArray[Any] | None]
"""Text, int64 or float64 values by name. None stands for the source of a ranking that has several."""


@dataclass(frozen=True)
class Table:
    open_rows: Callable[[OutputSpace | None], AbstractContextManager[Iterator[Rows]]]
    """Runs the query. A long job keeps its work unless the block is left in the ordinary way."""
    labels: Labels
    progress: Progress
    dtype: np.dtype[Any] = PAIR
    fingerprint: str | None = None
    """Of all that a long job's results depend on."""
    sparse_format: Literal["csr", "coo"] | None = None
    """For rows that are the distinct cells of a matrix: `csr` if they come in order of source."""
    caveats: Callable[[], tuple[str, ...]] = tuple
    """Why the error is not promised, as far as the rows so far have shown."""
    more_columns: Callable[[Rows], Columns] = lambda rows: {}
    """Those beside the rows' fields."""
    is_mixture: bool = False
    """Whether the rows are one ranking from several sources, so that they have no source to show."""
    source_labels: Labels | None = None
    """Where the sources are on another side than the targets."""

    def labels_of(self, field: str) -> Labels:
        return self.source_labels if self.source_labels and field == "source" else self.labels

    def all_rows(self) -> Rows:
        """Run the query, for a result that is to be held whole."""
        with self.open_rows(None) as batches:
            return np.concatenate([np.empty(0, self.dtype), *batches])

    def empty_columns(self) -> Columns:
        return self._columns(np.empty(0, self.dtype))

    def in_columns(self, batches: Iterable[Rows]) -> Iterator[Columns]:
        """Label the rows, in batches that are small however long each label is."""
        for rows in batches:
            for part in small_parts(len(rows), functools.partial(self._text_size, rows)):
                yield self._columns(rows[part])

    def _text_size(self, rows: Rows, part: slice) -> int:
        return sum(
            self.labels_of(name).text_size(rows[name][part]) + self.labels.name_size(rows[name][part])
            for name in rows.dtype.names or ()
            if name in _VERTEX_FIELDS
        )

    def _columns(self, rows: Rows) -> Columns:
        columns: Columns = {}
        for name in rows.dtype.names or ():
            values, labels = rows[name], self.labels_of(name)
            if name not in _VERTEX_FIELDS:
                columns[name] = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
            elif labels.are_text:
                columns[name] = labels.text_of(values)
            else:
                columns[name] = labels.of(values)
        columns |= self.more_columns(rows)
        if self.is_mixture:
            columns["source"] = None
        if names := self.labels.names:  # they come last, so that the other columns keep their places
            for field in [field for field in columns if field in _VERTEX_FIELDS]:
                has_none = columns[field] is None
                columns[f"{field}_name"] = (
                    TextColumn.of([""] * len(rows)) if has_none else names.text(rows[field])
                )
        return columns
