"""Sparse matrices, in memory or mapped from `.npz`: entry (i, j) is an edge from i to j."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.values.weights import entry_places
from oocsimrank.ingest.source import Edges, Vertices
from oocsimrank.store.layout import MAX_VERTICES

Array = npt.NDArray[Any]
BATCH_ROWS = 1 << 16
"""Half a mebibyte a column: NumPy's cost for each call is slight, and a batch stays in a core's cache."""
NOT_SQUARE = "an adjacency matrix is square, so pass --bipartite if rows and columns are two kinds of thing"


def check_size(vertices: int, origin: str) -> int:
    if vertices > MAX_VERTICES:
        raise InputError(
            f"{origin} declares {vertices:,} vertices, but a store holds at most {MAX_VERTICES:,}: "
            "check the size, or convert the edges alone as an edge list"
        )
    return vertices


def declared_vertices(shape: tuple[int, ...], origin: Origin, first: int = 0) -> list[Vertices]:
    """The vertices of a matrix, numbered from `first`: its rows, and with two sides also its columns."""
    if len(shape) != 2 or min(shape) < 0 or (shape[0] != shape[1] and not origin.options.bipartite):
        raise InputError(f"{origin.name} has the shape {shape}: {NOT_SQUARE}")
    sizes = shape if origin.options.bipartite else shape[:1]
    check_size(sum(sizes), origin.name)
    return [Vertices(range(first, first + size), side) for side, size in enumerate(sizes)]


def expand_rows(
    offsets: npt.NDArray[np.int64], first_row: int, start: int, stop: int
) -> npt.NDArray[np.int64]:
    """The row of each entry from `start` to `stop`, given the rows' offsets."""
    return np.repeat(np.arange(first_row, first_row + len(offsets) - 1), np.diff(offsets.clip(start, stop)))


def sparse_batches(
    layout: str, shape: tuple[int, ...], major: Array, minor: Array, data: Array, origin: Origin
) -> Batches:
    """From SciPy's arrays for csr, csc or coo. An entry that is 0 or NaN is no edge, though it is stored."""
    vertices, order = declared_vertices(shape, origin), slice(None, None, -1 if layout == "csc" else 1)
    misfit = InputError(
        f"the index arrays of {origin.name} do not fit its shape or each other: make the matrix again"
    )
    size = minor.size if layout == "coo" else shape[order][0] + 1
    has_kinds = major.dtype.kind in "iu" and minor.dtype.kind in "iu" and data.dtype.kind in "biufc"
    if not has_kinds or major.shape != (size,) or not data.shape == minor.shape == (minor.size,):
        raise misfit
    has_values = origin.options.needs_weights or not np.isin(data[:BATCH_ROWS], (0, 1)).all()
    with_values = origin.offer_weights("the matrix's values" if has_values else None)

    def compressed_rows() -> Iterator[Array]:
        for first in range(0, size - 1, BATCH_ROWS):
            offsets = major[first : first + BATCH_ROWS + 1].astype(np.int64)
            if (
                (np.diff(offsets) < 0).any()
                or major[0] != 0
                or major[-1] != len(minor)
                or offsets[-1] > len(minor)
            ):
                raise misfit
            for start in range(offsets[0], offsets[-1], BATCH_ROWS):
                yield expand_rows(offsets, first, start, min(start + BATCH_ROWS, int(offsets[-1])))

    def batches() -> Batches:
        yield from vertices
        part, absent = slice(0), 0
        for firsts in (
            (major[i : i + BATCH_ROWS] for i in range(0, size, BATCH_ROWS))
            if layout == "coo"
            else compressed_rows()
        ):
            part = slice(part.stop, part.stop + len(firsts))
            ends, values = (firsts, minor[part])[order], data[part]
            if any(end.min() < 0 or end.max() >= limit for end, limit in zip(ends, shape, strict=True)):
                raise misfit
            present = (values != 0) & (values == values)
            sources, targets = (end[present].astype(np.int64, copy=False) for end in ends)
            absent += len(present) - len(sources)
            places = entry_places(sources, targets, origin.name)
            yield Edges(
                sources,
                targets,
                False,
                origin.weights.checked(values[present], places) if with_values else None,
            )
        origin.notes += [f"stored zeros and missing values are no edges: {absent:,} left out"] * bool(absent)

    return batches()
