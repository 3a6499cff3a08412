"""Graphs that are already in memory. A package's types are recognised without importing it."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers import arrow, tables
from oocsimrank.ingest.readers.arrays import array_ends
from oocsimrank.ingest.readers.labels import as_column, edge_batches, labels_of_array, labels_of_values
from oocsimrank.ingest.readers.sparse import BATCH_ROWS, Take, matrix_batches, square_size
from oocsimrank.ingest.source import Edges, EdgeSource, ReadOptions, Vertices
from oocsimrank.runtime.sizes import MIB

Batches = Iterator[Edges | Vertices]
_BATCH_OBJECTS = 1 << 14
_ACCEPTED = (
    "pass paths, an (m, 2) array, a list of pairs, a data frame, a SciPy sparse matrix, a NetworkX graph "
    "or an iterator of arrays"
)


def open_object(graph: Any, options: ReadOptions) -> EdgeSource:
    source = EdgeSource(iter(()), reserved_bytes=16 * MIB)
    if "scipy" in _packages(graph) and hasattr(graph, "tocsr"):
        if graph.format not in ("csr", "csc", "coo"):
            source.reserved_bytes += 48 * graph.nnz  # SciPy converts it as a whole
        batches = _sparse(graph, source.notes)
    elif "networkx" in _packages(graph) and hasattr(graph, "is_directed"):
        batches = _networkx(graph, source.notes)
    elif _is_table(graph):
        if hasattr(graph, "__arrow_c_stream__") and not _packages(graph) & {"pandas", "pyarrow"}:
            source.reserved_bytes += arrow.PACKAGE_BYTES
        batches = _table(graph, options, source.notes)
    elif isinstance(graph, Iterable) and (
        not isinstance(graph, Mapping | bytes) or "networkx" in _packages(graph)
    ):
        batches = _items(iter(graph), options, source.notes)
    else:
        raise UsageError(f"cannot read edges from a {type(graph).__name__}: {_ACCEPTED}")
    source.batches = itertools.chain(list(itertools.islice(batches, 1)), batches)  # to fail early
    return source


def _packages(value: object) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def _is_table(value: Any) -> bool:
    if hasattr(value, "__array__") and getattr(value, "ndim", 0) == 1:
        return bool(getattr(value.dtype, "names", None))
    return hasattr(value, "__array__") or hasattr(value, "__arrow_c_stream__")


def _table(table: Any, options: ReadOptions, notes: list[str]) -> Batches:
    if "pandas" in _packages(table):
        return tables.pandas_batches(table, options, notes)
    if hasattr(table, "__arrow_c_stream__"):
        return tables.arrow_batches(table, options, notes)
    if np.ma.is_masked(table):
        raise InputError("the array has masked values: drop the rows that lack an end")
    return _array(np.asarray(table), options, notes)


def _array(array: npt.NDArray[Any], options: ReadOptions, notes: list[str]) -> Batches:
    ends, transposed = array_ends(array.shape, array.dtype, options, "the array", notes)
    columns = array if transposed or array.dtype.names else array.T
    step = BATCH_ROWS if array.dtype.kind in "iuf" else max(1, min(_BATCH_OBJECTS, 2 * MIB // array.itemsize))
    for start in range(0, len(columns[ends[0]]), step):
        sources, targets = (labels_of_array(columns[end][start : start + step], "the array") for end in ends)
        yield from edge_batches(sources, targets)


def _items(items: Iterator[Any], options: ReadOptions, notes: list[str]) -> Batches:
    """Pairs, or tables of them."""
    for are_tables, run in itertools.groupby(items, lambda item: type(item) is not tuple and _is_table(item)):
        if not are_tables:
            yield from _pairs(run, options, notes)
            continue
        for table in run:
            found: list[str] = []
            shape = getattr(table, "shape", ())
            if isinstance(table, np.ndarray) and shape[1:] not in ((), (2,)) and not options.columns:
                raise InputError(
                    f"one of the arrays has the shape {shape}, not (m, 2): transpose it, or pass columns"
                )
            yield from _table(table, options, found)
            notes += [note for note in found if note not in notes]


def _pairs(pairs: Iterator[Any], options: ReadOptions, notes: list[str]) -> Batches:
    columns = [int(column) - 1 for column in options.columns or (1, 2) if str(column).isdigit()]
    if len(columns) != 2 or min(columns) < 0 or columns[0] == columns[1]:
        raise UsageError("pairs have no column names: give columns as two different numbers from 1")
    weighted = False
    while chunk := list(itertools.islice(pairs, _BATCH_OBJECTS)):
        for pair in chunk:
            ordered = isinstance(pair, tuple | Sequence | np.ndarray) and not isinstance(pair, str | bytes)
            if not ordered or len(pair) <= max(columns) or not (options.columns or _is_edge(pair)):
                raise InputError(f"{pair!r:.80} is not a (source, target) pair: {_ACCEPTED}")
            weighted = weighted or len(pair) > 2
        sources, targets = (labels_of_values([pair[end] for pair in chunk], "the list") for end in columns)
        yield from edge_batches(sources, targets)
    if weighted:
        notes.append("further items of each pair are ignored (weights do not count in SimRank)")


def _is_edge(pair: Any) -> bool:
    return len(pair) == 2 or (len(pair) == 3 and isinstance(pair[2], Number | Mapping))


def _sparse(matrix: Any, notes: list[str]) -> Batches:
    size = square_size(matrix.shape, "the matrix")
    if matrix.format not in ("csr", "csc", "coo"):
        matrix = matrix.tocoo()

    def reader(name: str) -> Take:
        rest = getattr(matrix, name)[: None if name == "indptr" else matrix.nnz]

        def take(count: int) -> npt.NDArray[Any]:
            nonlocal rest
            items, rest = rest[:count], rest[count:]
            return items

        return take

    return matrix_batches(matrix.format, size, reader, "the matrix", notes)


def _networkx(graph: Any, notes: list[str]) -> Batches:
    origin = "the NetworkX graph"
    nodes = iter(graph)
    while chunk := list(itertools.islice(nodes, _BATCH_OBJECTS)):
        for node in chunk:
            if isinstance(node, str) and re.fullmatch(r"0|-?[1-9][0-9]{0,99}", node) and int(node) in graph:
                raise InputError(
                    f"{origin} has both {node} and {node!r}, which would be one label: rename one"
                )
        yield Vertices(as_column(labels_of_values(chunk, origin)))
    edges, weighted = iter(graph.edges(data="weight")), False
    while chunk := list(itertools.islice(edges, _BATCH_OBJECTS)):
        sources, targets, weights = zip(*chunk, strict=True)
        weighted = weighted or any(weight is not None for weight in weights)
        yield from edge_batches(
            labels_of_values(sources, origin), labels_of_values(targets, origin), not graph.is_directed()
        )
    if not graph.is_directed():
        notes.append("the graph is undirected, so each edge goes both ways")
    if weighted:
        notes.append("the `weight` attributes are ignored (weights do not count in SimRank)")
