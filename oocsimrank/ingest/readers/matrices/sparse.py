"""Sparse matrices, in memory or streamed from `.npz`: entry (i, j) is an edge from i to j."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.values.weights import checked_weights, entry_places
from oocsimrank.ingest.source import Edges, Vertices
from oocsimrank.store.layout import MAX_VERTICES

BATCH_ROWS = 1 << 16
"""Half a mebibyte a column: NumPy's cost for each call is slight, and a batch stays in a core's cache."""
NOT_SQUARE = "an adjacency matrix is square, so pass --bipartite if rows and columns are two kinds of thing"
Take = Callable[[int], npt.NDArray[Any]]
"""Gives the next so many items of an array, or as many as are left."""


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


def matrix_batches(
    layout: str, shape: tuple[int, ...], take: Callable[[str], Take | None], origin: Origin
) -> Batches:
    """`layout` is csr, csc or coo, and `take` opens one of its arrays by SciPy's name for it.

    A matrix without `data` has ones.
    """
    return _entries(declared_vertices(shape, origin), layout, shape, take, origin)


def _entries(
    vertices: list[Vertices],
    layout: str,
    shape: tuple[int, ...],
    take: Callable[[str], Take | None],
    origin: Origin,
) -> Batches:
    yield from vertices
    values, minor = take("data"), take("col" if layout == "coo" else "indices")
    major = take("row" if layout == "coo" else "indptr")
    if not major or not minor:
        raise _inconsistent(origin.name)
    order = slice(None, None, -1 if layout == "csc" else 1)
    majors = (
        (major(BATCH_ROWS) for _ in itertools.count())
        if layout == "coo"
        else _compressed_rows(major, shape[order][0], origin.name)
    )
    zeros, has_weights = 0, False
    for firsts in itertools.takewhile(len, majors):
        ends, data = (
            (firsts, minor(len(firsts)))[order],
            values(len(firsts)) if values else np.ones(len(firsts)),
        )
        if len(ends[0]) != len(ends[1]) or len(data) != len(firsts) or data.dtype.kind not in "biufc":
            raise _inconsistent(origin.name)
        if any(
            end.dtype.kind not in "iu" or end.min() < 0 or end.max() >= size
            for end, size in zip(ends, shape, strict=True)
        ):
            raise _inconsistent(origin.name)
        present = data.astype(bool)
        zeros += len(present) - int(present.sum())
        has_weights = has_weights or bool((data[present] != 1).any())
        if present.any():
            sources, targets = (end[present].astype(np.int64, copy=False) for end in ends)
            weights = (
                checked_weights(data[present], entry_places(sources, targets, origin.name))
                if origin.options.weighted
                else None
            )
            yield Edges(sources, targets, weights=weights)
    if len(minor(1)) or (values and len(values(1))):
        raise _inconsistent(origin.name)
    origin.note_weights("the matrix's values" if has_weights else None)
    if zeros:
        origin.notes.append(f"stored zeros are not edges: {zeros:,} left out")


def _compressed_rows(take: Take, size: int, origin: str) -> Iterator[npt.NDArray[np.int64]]:
    offsets = take(1)
    if offsets.tolist() != [0] or offsets.dtype.kind not in "iu":
        raise _inconsistent(origin)
    for first in range(0, size, BATCH_ROWS):
        count = min(BATCH_ROWS, size - first)
        offsets = np.concatenate([offsets[-1:], take(count)], dtype=np.int64, casting="unsafe")
        if len(offsets) != count + 1 or (np.diff(offsets) < 0).any():
            raise _inconsistent(origin)
        for start in range(offsets[0], offsets[-1], BATCH_ROWS):
            yield expand_rows(offsets, first, start, min(start + BATCH_ROWS, int(offsets[-1])))
    if len(take(1)):
        raise _inconsistent(origin)


def _inconsistent(origin: str) -> InputError:
    return InputError(
        f"the index arrays of {origin} do not fit its shape or each other: make the matrix again"
    )
