"""What a reader gives the converter: a stream of edge batches, and what it learnt on the way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.text_column import TextColumn

Column = npt.NDArray[np.int64] | TextColumn
"""Labels. A batch is text only if one of its labels is not a plainly written 64-bit integer."""


def select_labels(labels: Column, chosen: npt.NDArray[np.bool_]) -> Column:
    if not isinstance(labels, TextColumn):
        return labels[chosen]
    lengths = np.diff(labels.offsets)
    text = labels.text[: labels.offsets[-1]][np.repeat(chosen, lengths)]
    return TextColumn(text, np.concatenate([[0], np.cumsum(lengths[chosen])]))


@dataclass(frozen=True)
class Edges:
    """Edges as the input states them: two columns of one length, at most about 16 MiB.

    The columns are of one kind, unless the input is bipartite. Then the sources are on the first side
    and the targets on the second, and each column is text only if one of its own labels needs that.
    """

    sources: Column
    targets: Column
    both_ways: bool = False
    """The format itself declares these edges symmetric. Never set for a bipartite input."""
    weights: npt.NDArray[np.float64] | None = None
    """Finite and at least 0; a row of weight 0 names two vertices but is no edge. None: each weighs 1."""

    def select(self, rows: npt.NDArray[np.bool_]) -> "Edges":
        weights = None if self.weights is None else self.weights[rows]
        return Edges(
            select_labels(self.sources, rows), select_labels(self.targets, rows), self.both_ways, weights
        )


@dataclass(frozen=True)
class Vertices:
    """Labels that are vertices even if no edge has them. A range is not limited in size."""

    labels: Column | range
    side: int = 0
    """0 or 1 in a bipartite input."""


@dataclass(frozen=True)
class Reading:
    """What an input was taken to mean. `asdict` gives JSON, and `Reading(**that)` takes it back."""

    undirected: bool = False
    """As the option says. Edges that a format itself declares symmetric have `both_ways`."""
    weighted: bool = False
    count_rows: bool = False
    min_weight: float | None = None
    sides: Sequence[str] | None = None
    columns: Sequence[str | int] | None = None
    """A table's source, target and any weight: their names, or without a header their numbers from 1."""
    width: int = 0
    """How many columns that table had."""

    def options(self) -> "ReadOptions":
        """How to read more edges of the same graph. They may come in any format."""
        return ReadOptions(
            undirected=self.undirected,
            weighted=self.weighted and not self.count_rows,
            count_rows=self.count_rows,
            min_weight=self.min_weight,
            bipartite=bool(self.sides),
            sides=(self.sides[0], self.sides[1]) if self.sides else None,
            earlier=self,
        )


@dataclass(frozen=True)
class ReadOptions:
    format: str | None = None
    columns: tuple[str | int, ...] | None = None
    """The source, the target and perhaps the weight: names, or numbers from 1."""
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    skip_lines: int = 0
    undirected: bool = False
    """For notices only: the converter, not the reader, adds the opposite edges."""
    weighted: bool | None = None
    """None uses only what is named `weight`. Three `columns` imply True, and `count_rows` False."""
    count_rows: bool = False
    min_weight: float | None = None
    bipartite: bool | None = None
    """None leaves it to the header. `sides` imply True."""
    sides: tuple[str, str] | None = None
    comment: str | None = None
    """The characters that start a comment line. Empty or `none` for no comments; None to detect them."""
    quote: str | None = None
    """The character that encloses a field. Empty or `none` for no quoting; None to detect it."""
    table: str | None = None
    """The file inside an archive, or the sheet of a workbook."""
    earlier: Reading | None = None
    """A table that has the columns of this reading is read by them, unless `columns` names others."""
    holds_queries: bool = False
    """The rows are pairs to score, so they need not look like a graph."""

    @property
    def needs_weights(self) -> bool:
        return bool(self.weighted) or self.min_weight is not None

    @property
    def takes_named_weights(self) -> bool:
        """Whether it is left to the input to have weights or not."""
        return self.weighted is None and not self.holds_queries

    def __post_init__(self) -> None:
        names_a_weight = isinstance(self.columns, tuple | list) and len(self.columns) == 3
        if self.count_rows or (names_a_weight and self.weighted is None):
            object.__setattr__(self, "weighted", not self.count_rows)
        if self.sides is not None and self.bipartite is None:
            object.__setattr__(self, "bipartite", True)


@dataclass
class EdgeSource:
    """An opened input. The same input and options give the same batches whatever the threads."""

    batches: Iterator[Edges | Vertices]
    total_bytes: int | None = None
    """The input's size on disk, where it has one."""
    bytes_read: int = 0
    """How much of `total_bytes` the batches so far came from."""
    fingerprint: Any = None
    """JSON that changes when the input does; None for streams and objects, which cannot be resumed."""
    reserved_bytes: int = 0
    """The most memory reading takes: buffers, batches in flight and optional packages."""
    notes: list[str] = field(default_factory=list)
    """What was guessed or ignored. Complete once the batches are exhausted."""
    weighted: bool = False
    """The store gets weights, and a batch without any weighs 1 a row. If not, no batch has any."""
    sides: tuple[str, str] | None = None
    """The distinct names of a bipartite input's first and second side."""
    reading: Reading = Reading()
    """Settled when the input is opened, like `weighted` and `sides`."""
    hints: list[str] = field(default_factory=list)
    """Notes that matter even to a caller who shows no progress. They join `notes` at the end."""

    def close(self) -> None:
        """Give back the files of batches that have not been read."""
        getattr(self.batches, "close", lambda: None)()
