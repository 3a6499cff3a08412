"""Sparse matrices, in memory or streamed from `.npz`: entry (i, j) is an edge from i to j."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.source import Edges, Vertices

MAX_VERTICES = 2**32 - 1
BATCH_ROWS = 1 << 16
Take = Callable[[int], npt.NDArray[Any]]
"""Gives the next so many items of an array, or as many as are left."""


def check_size(vertices: int, origin: str) -> int:
    if vertices > MAX_VERTICES:
        raise InputError(
            f"{origin} declares {vertices:,} vertices, but a store holds at most {MAX_VERTICES:,}: "
            "check the size, or convert the edges alone as an edge list"
        )
    return vertices


def square_size(shape: tuple[int, ...], origin: str) -> int:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 0:
        raise InputError(
            f"{origin} has the shape {shape}, but an adjacency matrix is square: "
            "for a bipartite graph B, convert the block matrix [[0, B], [B.T, 0]]"
        )
    return check_size(shape[0], origin)


def expand_rows(
    offsets: npt.NDArray[np.int64], first_row: int, start: int, stop: int
) -> npt.NDArray[np.int64]:
    """The row of each entry from `start` to `stop`, given the rows' offsets."""
    return np.repeat(np.arange(first_row, first_row + len(offsets) - 1), np.diff(offsets.clip(start, stop)))


def matrix_batches(
    layout: str, size: int, take: Callable[[str], Take], origin: str, notes: list[str]
) -> Iterator[Edges | Vertices]:
    """`layout` is csr, csc or coo, and `take` opens one of its arrays by SciPy's name for it."""
    yield Vertices(range(size))
    values, minor = take("data"), take("col" if layout == "coo" else "indices")
    if layout == "coo":
        rows = take("row")
        majors: Iterator[npt.NDArray[Any]] = (rows(BATCH_ROWS) for _ in iter(int, 1))
    else:
        majors = _compressed_rows(take("indptr"), size, origin)
    zeros, weighted = 0, False
    for major in majors:
        if not len(major):
            break
        ends, weights = (major, minor(len(major))), values(len(major))
        if len(ends[1]) != len(major) or len(weights) != len(major):
            raise _inconsistent(origin)
        if any(end.dtype.kind not in "iu" or end.min() < 0 or end.max() >= size for end in ends):
            raise _inconsistent(origin)
        present = weights.astype(bool)
        zeros += len(present) - int(present.sum())
        weighted = weighted or bool((weights[present] != 1).any())
        if present.any():
            sources, targets = (end[present].astype(np.int64, copy=False) for end in ends)
            yield Edges(targets, sources) if layout == "csc" else Edges(sources, targets)
    if len(minor(1)) or len(values(1)):
        raise _inconsistent(origin)
    if weighted:
        notes.append("the matrix's values are ignored (weights do not count in SimRank)")
    if zeros:
        notes.append(f"stored zeros are not edges: {zeros:,} left out")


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
