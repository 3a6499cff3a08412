"""What queries return in Python: NumPy arrays of the user's labels and their scores."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.extras import require

_SHOWN_ROWS = 10


@dataclass(frozen=True, eq=False, repr=False)
class _Table:
    _cells: tuple[npt.NDArray[Any], npt.NDArray[Any]] = field(kw_only=True)
    """The row and the column of each score in the matrix that `to_scipy` gives."""
    _shape: tuple[int, int] = field(kw_only=True)

    def _columns(self) -> dict[str, npt.NDArray[Any]]:
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self._cells[0])

    def to_pandas(self) -> Any:
        return require("pandas", "to_pandas").DataFrame(self._columns())

    def to_scipy(self) -> Any:
        """A sparse COO array, whose indices are positions in `Graph.vertices()`."""
        return require("scipy.sparse", "to_scipy").coo_array(
            (self._columns()["score"], self._cells), self._shape
        )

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
        return "\n".join([self._caption(), *lines])

    def _repr_html_(self) -> str:
        rows = (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th"] + ["td"] * _SHOWN_ROWS, self._head(), strict=False)
        )
        return f"<table><caption>{self._caption()}</caption>{''.join(rows)}</table>"


@dataclass(frozen=True, eq=False, repr=False)
class Row(_Table):
    """Scores from one source, highest first. Equal scores are in label order."""

    source: int | str
    vertices: npt.NDArray[Any]
    scores: npt.NDArray[np.float64]

    def _columns(self) -> dict[str, npt.NDArray[Any]]:
        return {
            "source": np.full(len(self), self.source, self.vertices.dtype),
            "target": self.vertices,
            "score": self.scores,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Pairs(_Table):
    """A batch of scored pairs."""

    sources: npt.NDArray[Any]
    targets: npt.NDArray[Any]
    scores: npt.NDArray[np.float64]

    def _columns(self) -> dict[str, npt.NDArray[Any]]:
        return {"source": self.sources, "target": self.targets, "score": self.scores}
