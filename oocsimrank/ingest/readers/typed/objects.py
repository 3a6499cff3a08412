"""Graphs that are already in memory. A package's types are recognised without importing it."""

import collections
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.meaning.columns import choose_columns
from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS, Sample, as_cells
from oocsimrank.ingest.readers.origin import LATE_WEIGHTS, Batches, Origin, Shared
from oocsimrank.ingest.readers.report import Report
from oocsimrank.ingest.readers.small.matrices import ARRAY_SHAPES
from oocsimrank.ingest.readers.typed import frames, sparse
from oocsimrank.ingest.readers.typed.networkx_graphs import networkx_batches
from oocsimrank.ingest.readers.typed.tables import array_batches
from oocsimrank.ingest.readers.values import arrow
from oocsimrank.ingest.readers.values.labels import BATCH_OBJECTS, edge_batches, labels_of_values
from oocsimrank.ingest.readers.values.weights import row_places
from oocsimrank.ingest.source import EdgeSource
from oocsimrank.runtime.sizes import MIB

_ACCEPTED = (
    "pass paths, an (m, 2) array, a list of pairs, a data frame, a SciPy sparse matrix, a NetworkX graph "
    "or an iterator of arrays"
)


def open_object(graph: Any, shared: Shared) -> EdgeSource:
    options, packages, report = shared.options, _packages(graph), Report(shared)
    origin = Origin("the list", shared)
    origin.reserved_bytes = 16 * MIB
    if "networkx" in packages and type(graph).__name__.endswith("EdgeView"):  # a multigraph's would give keys
        graph = graph(data=options.needs_weights)
    if "scipy" in packages and hasattr(graph, "tocsr"):
        origin.name, batches = "the matrix", _sparse(graph, origin)
    elif "networkx" in packages and hasattr(graph, "is_directed"):
        origin.name, batches = "the NetworkX graph", networkx_batches(graph, origin)
    elif _is_table(graph):
        if hasattr(graph, "__arrow_c_stream__") and not packages & {"pandas", "pyarrow"}:
            origin.reserved_bytes += arrow.PACKAGE_BYTES
        batches = _table(graph, origin)
    elif isinstance(graph, list | tuple) and options.format in ARRAY_SHAPES:
        batches = _table(np.array(graph, object), origin)
    elif isinstance(graph, Iterable) and (not isinstance(graph, Mapping | bytes) or "networkx" in packages):
        batches = _items(iter(graph), origin)
    else:
        raise UsageError(f"cannot read edges from a {type(graph).__name__}: {_ACCEPTED}")
    first = list(itertools.islice(batches, 1))  # to fail early, and to learn the sides
    report.settle(origin)

    def reported() -> Batches:
        yield from report.watch(itertools.chain(first, batches), origin)
        report.finish()

    report.source.batches = reported()
    return report.source


def _packages(value: object) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def _is_table(value: Any) -> bool:
    if hasattr(value, "__array__") and getattr(value, "ndim", 0) == 1:
        levels = getattr(getattr(value, "index", None), "nlevels", 1)  # a series of values by their two ends
        return bool(getattr(value.dtype, "names", None)) or levels > 1
    return hasattr(value, "__array__") or hasattr(value, "__arrow_c_stream__")


def _table(table: Any, origin: Origin) -> Batches:
    packages = _packages(table)
    if packages & {"pandas", "polars"} and origin.options.format == "transposed":
        table = table.to_numpy()
    elif "pandas" in packages:
        origin.name = "the data frame"
        return frames.pandas_batches(
            table if table.ndim == 2 else table.to_frame(table.name or "value"), origin
        )
    elif "polars" in packages and hasattr(table, "to_series"):
        origin.name = "the data frame"
        return frames.polars_batches(table, origin)
    elif hasattr(table, "__arrow_c_stream__"):
        origin.name = "the table"
        return frames.arrow_batches(table, origin)
    origin.name = "the array"
    if np.ma.is_masked(table):
        raise InputError("the array has masked values: drop the rows that lack an end")
    return array_batches(np.asarray(table), origin)


def _items(items: Iterator[Any], origin: Origin) -> Batches:
    """Pairs, or tables of them."""
    options = origin.options
    for are_tables, run in itertools.groupby(items, lambda item: type(item) is not tuple and _is_table(item)):
        if not are_tables:
            yield from _pairs(run, origin)
            continue
        for table in run:
            shape = getattr(table, "shape", ())
            widths = ((), (2,), (3,)) if options.needs_weights else ((), (2,))
            if isinstance(table, np.ndarray) and shape[1:] not in widths and not options.columns:
                raise InputError(
                    f"one of the arrays has the shape {shape}, not (m, 2): transpose it, or pass columns"
                )
            yield from _table(table, origin)
            origin.notes[:], origin.hints[:] = dict.fromkeys(origin.notes), dict.fromkeys(origin.hints)


def _pairs(pairs: Iterator[Any], origin: Origin) -> Batches:
    options, columns, done = origin.options, None, 0
    if not all(str(column).isdigit() and int(column) > 0 for column in options.columns or ()):
        raise UsageError("pairs have no column names: give columns as different numbers from 1")
    least = max(map(int, options.columns or (2,)))
    while chunk := list(itertools.islice(pairs, BATCH_OBJECTS)):
        for pair in chunk:
            ordered = isinstance(pair, tuple | Sequence | np.ndarray) and not isinstance(pair, str | bytes)
            if not ordered or len(pair) < least or not (options.columns or _is_edge(pair)):
                raise InputError(f"{pair!r:.80} is not a (source, target) pair: {_ACCEPTED}")
        has_attributes = any(_has_weight(pair[-1]) for pair in chunk)
        if columns is None:
            rows = [
                as_cells("{}" if isinstance(cell, Mapping) else cell for cell in pair)
                for pair in chunk[:SAMPLE_ROWS]
            ]
            rows[0][2:3] = ["{'weight'"] if has_attributes and len(chunk[0]) <= 3 else rows[0][2:3]
            table = Sample((), rows, max(map(len, rows)), len(chunk) if len(chunk) < BATCH_OBJECTS else None)
            if options.weighted and not options.columns and _are_keys(chunk):
                problem = "has the keys of a multigraph's edges, and no weights"
                raise table.refusal(origin.name, problem, "pass --count-rows instead, or the graph itself")
            columns = choose_columns(table, origin)
        if has_attributes and columns.weight is None and options.takes_named_weights:
            raise InputError(f"{origin.name} {LATE_WEIGHTS}")
        sources, targets = (
            labels_of_values([pair[end] for pair in chunk], origin.name) for end in columns[:2]
        )
        weights = None
        if columns.weight is not None:
            values = [_weight(pair, columns.weight) for pair in chunk]
            weights = origin.weights.checked(values, row_places(origin.name, done))
        yield from edge_batches(origin.options, sources, targets, weights)
        done += len(chunk)


def _has_weight(value: Any) -> bool:
    return type(value) is dict and "weight" in value


def _are_keys(edges: Sequence[Any]) -> bool:
    """Whether each edge's third item counts the earlier ones between its ends."""
    seen: dict[str, Iterator[int]] = collections.defaultdict(itertools.count)
    return all(
        len(edge) == 3 and type(edge[2]) is int and edge[2] == next(seen[str(edge[:2])]) for edge in edges
    )


def _is_edge(pair: Any) -> bool:
    return len(pair) == 2 or (len(pair) == 3 and isinstance(pair[2], Number | Mapping))


def _weight(pair: Any, column: int) -> Any:
    value = pair[column] if column < len(pair) else 1
    return value.get("weight", 1) if isinstance(value, Mapping) else value


def _sparse(matrix: Any, origin: Origin) -> Batches:
    if matrix.format not in ("csr", "csc", "coo"):
        origin.reserved_bytes += 48 * matrix.nnz  # SciPy converts it as a whole
        matrix = matrix.tocoo()
    is_coo = matrix.format == "coo"
    major, minor = (matrix.row, matrix.col) if is_coo else (matrix.indptr, matrix.indices[: matrix.nnz])
    yield from sparse.sparse_batches(
        matrix.format, matrix.shape, major, minor, matrix.data[: matrix.nnz], origin
    )
