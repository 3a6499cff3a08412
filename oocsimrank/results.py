"""What queries return in Python: NumPy arrays of the user's labels and their scores."""

import html
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.output.arrow import arrow_stream
from oocsimrank.output.table import Columns
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.text_column import TextColumn

Label = int | str
LabelArray = npt.NDArray[Any]
"""Of int64, or of `str` objects."""
Names = npt.NDArray[np.object_] | None
"""Of `str`, which is empty for a vertex without a name. None if the store has no names."""
Cells = tuple[npt.NDArray[Any], npt.NDArray[Any]]
"""The row and the column of each score in the matrix that `to_scipy` gives."""

_SHOWN_ROWS = 10
_ARROW_ROWS = 1 << 16
"""A batch of Arrow strings holds under 2 GiB, which allows 32 KiB for each label."""


@dataclass(frozen=True, eq=False, repr=False)
class _Result:
    caveats: tuple[str, ...] = field(default=(), kw_only=True)
    """Why the error that was asked for is not promised. There are usually none."""

    def _columns(self) -> dict[str, npt.NDArray[Any]]:
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """Make a data frame, which needs the `frames` extra.

        Returns
        -------
        pandas.DataFrame
            With the columns that the command line writes.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").topk("Alien").to_pandas()
          source      target  score
        0  Alien      Brazil   0.30
        1  Alien  Casablanca   0.15
        """
        return require("pandas", "to_pandas").DataFrame(self._columns())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        columns = self._columns()

        def batch(rows: slice) -> Columns:
            return {name: _for_arrow(values, rows) for name, values in columns.items()}

        starts = range(0, max(map(len, columns.values())), _ARROW_ROWS)
        batches = (batch(slice(first, first + _ARROW_ROWS)) for first in starts)
        return arrow_stream(batch(slice(0)), batches, requested_schema)

    def __len__(self) -> int:
        raise NotImplementedError

    def _head(self) -> list[list[str]]:
        columns = self._columns()
        values = zip(*(column[:_SHOWN_ROWS].tolist() for column in columns.values()), strict=True)
        return [list(columns), *([repr(value) for value in row] for row in values)]

    def _caption(self) -> str:
        return f"{type(self).__name__} of {len(self):,}" + (
            f", the first {_SHOWN_ROWS}" if len(self) > _SHOWN_ROWS else ""
        )

    def __repr__(self) -> str:
        head = self._head()
        widths = [max(map(len, column)) for column in zip(*head, strict=True)]
        lines = (
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
            for row in head
        )
        return "\n".join([self._caption(), *lines, *self.caveats])

    def _repr_html_(self) -> str:
        rows = (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th"] + ["td"] * _SHOWN_ROWS, self._head(), strict=False)
        )
        caveats = "".join(f"<p>{html.escape(caveat)}</p>" for caveat in self.caveats)
        return f"<table><caption>{self._caption()}</caption>{''.join(rows)}</table>{caveats}"


def _present(**columns: npt.NDArray[Any] | None) -> dict[str, npt.NDArray[Any]]:
    return {name: values for name, values in columns.items() if values is not None}


def _for_arrow(values: npt.NDArray[Any], rows: slice) -> TextColumn | npt.NDArray[Any] | None:
    if values.dtype != object:
        return values[rows]
    return None if len(values) and values[0] is None else TextColumn.of(values[rows])


@dataclass(frozen=True, eq=False, repr=False)
class _Scores(_Result):
    _cells: Cells = field(kw_only=True)
    _shape: tuple[int, int] = field(kw_only=True)

    def __len__(self) -> int:
        return len(self._cells[0])

    def to_scipy(self) -> Any:
        """Make a sparse matrix, which needs the `frames` extra.

        Returns
        -------
        scipy.sparse.coo_array
            One row for a `Row`, and square for `Pairs`. Its indices are positions in `vertices()` of the
            graph or side that was asked.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").topk("Alien").to_scipy().toarray().tolist()
        [[0.0, 0.3, 0.15, 0.0, 0.0, 0.0]]
        """
        return sparse_scores(self._columns()["score"], self._cells, self._shape)


def sparse_scores(scores: npt.NDArray[np.float64], cells: Cells, shape: tuple[int, int]) -> Any:
    """A COO array. A pair that was asked for twice counts once, where SciPy would add its scores up."""
    keys = cells[0].astype(np.uint64) * np.uint64(shape[1]) + cells[1].astype(np.uint64)
    kept = np.sort(np.unique(keys, return_index=True)[1])
    index_type = np.int32 if max(shape) < 2**31 else np.int64  # scikit-learn refuses wider ones
    rows, columns = (indices[kept].astype(index_type) for indices in cells)
    return require("scipy.sparse", "to_scipy").coo_array((scores[kept], (rows, columns)), shape)


@dataclass(frozen=True, eq=False, repr=False)
class Row(_Scores):
    """Scores from one source, highest first. Equal scores are in label order.

    Attributes
    ----------
    source
        Its label, or None for a ranking of several sources together.
    vertices, scores
        An array of labels, and one of their scores.
    source_name, names
        If the store has names, that of the source and an array of those of `vertices`. Otherwise None.
    caveats
        Sentences that say why the error is not promised. There are usually none.
    """

    source: Label | None
    vertices: LabelArray
    scores: npt.NDArray[np.float64]
    source_name: str | None = None
    names: Names = None

    def _columns(self) -> dict[str, npt.NDArray[Any]]:
        return _present(
            source=np.full(len(self), self.source, np.int64 if isinstance(self.source, int) else object),
            target=self.vertices,
            score=self.scores,
            source_name=None if self.names is None else np.full(len(self), self.source_name, object),
            target_name=self.names,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Pairs(_Scores):
    """A batch of scored pairs.

    Attributes
    ----------
    sources, targets, scores
        Arrays with an entry for each pair.
    source_names, target_names
        Likewise, if the store has names. Otherwise None.
    caveats
        Sentences that say why the error is not promised. There are usually none.
    """

    sources: LabelArray
    targets: LabelArray
    scores: npt.NDArray[np.float64]
    source_names: Names = None
    target_names: Names = None

    def _columns(self) -> dict[str, npt.NDArray[Any]]:
        names = _present(source_name=self.source_names, target_name=self.target_names)
        return {"source": self.sources, "target": self.targets, "score": self.scores, **names}


@dataclass(frozen=True, eq=False, repr=False)
class Edges(_Result):
    """A batch of a graph's edges.

    Attributes
    ----------
    sources, targets
        Arrays of labels, with an entry for each edge.
    weights
        An array of their weights, or None if the graph has none.
    """

    sources: LabelArray
    targets: LabelArray
    weights: npt.NDArray[np.float64] | None

    def __len__(self) -> int:
        return len(self.sources)

    def _columns(self) -> dict[str, npt.NDArray[Any]]:
        return _present(source=self.sources, target=self.targets, weight=self.weights)


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(_Result):
    """Where the walks from two vertices meet, largest share first.

    Attributes
    ----------
    source, target, score
        The two labels and their score.
    vertices, steps, shares
        Arrays with an entry for each meeting: where it is, after how many steps, and what it adds to the
        score.
    sides
        In a bipartite graph, an array of the side that each of `vertices` is on. Otherwise None.
    names
        If the store has names, an array of those of `vertices`. Otherwise None.
    caveats
        Sentences that say why the error is not promised. There are usually none.
    """

    source: Label
    target: Label
    score: float
    vertices: LabelArray
    steps: npt.NDArray[np.int64]
    shares: npt.NDArray[np.float64]
    sides: npt.NDArray[np.object_] | None = None
    names: Names = None

    def __len__(self) -> int:
        return len(self.vertices)

    def _columns(self) -> dict[str, npt.NDArray[Any]]:
        columns = {"vertex": self.vertices, "steps": self.steps, "share": self.shares}
        return columns | _present(side=self.sides, vertex_name=self.names)


@dataclass(frozen=True, eq=False, repr=False)
class Groups(_Result):
    """Vertices that are connected by similar pairs, with a row for each vertex, in order of group.

    Attributes
    ----------
    groups, vertices
        Arrays of labels. A group is named by its least label.
    group_names, names
        If the store has names, arrays of those of `groups` and of `vertices`. Otherwise None.
    caveats
        Sentences that say why the error is not promised. There are usually none.
    """

    groups: LabelArray
    vertices: LabelArray
    group_names: Names = None
    names: Names = None

    def __len__(self) -> int:
        return len(self.vertices)

    def to_dict(self) -> dict[Label, list[Label]]:
        """List each group's members.

        Returns
        -------
        dict
            From a group's name to its vertices, in label order.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").groups(0.2).to_dict()
        {'Alien': ['Alien', 'Brazil']}
        """
        rows = zip(self.groups.tolist(), self.vertices.tolist(), strict=True)
        by_group = itertools.groupby(rows, lambda row: row[0])
        return {group: [vertex for _, vertex in members] for group, members in by_group}

    def _columns(self) -> dict[str, npt.NDArray[Any]]:
        return _present(
            group=self.groups, vertex=self.vertices, group_name=self.group_names, vertex_name=self.names
        )
