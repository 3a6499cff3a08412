"""Data frames and Arrow streams as tables."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from oocsimrank.ingest.readers.meaning.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.origin import Batches, Origin
from oocsimrank.ingest.readers.small.matrices import MATRIX_FORMATS
from oocsimrank.ingest.readers.typed.tables import CHUNK_ROWS, Table, Values, matrix_batches, table_batches
from oocsimrank.ingest.readers.values import arrow

_MEASURE_TYPES = ("float", "double", "halffloat", "timestamp", "date", "bool")
_SAMPLED_TYPES = ("int", "uint", "decimal", "string", "large_string", "dictionary")


def pandas_batches(frame: Any, origin: Origin) -> Batches:
    """The levels of a named or a multiple index count as further columns."""
    options, index, own = origin.options, frame.index, frame.shape[1]
    names = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    numbered = list(frame.columns) == list(range(own))
    is_matrix = options.format in MATRIX_FORMATS or (
        not options.columns and (own > 2 or not numbered) and _is_labelled_alike(frame)
    )
    levels = [
        (level, f"level_{level}" if name is None else str(name))
        for level, name in enumerate(index.names)
        if (is_matrix or index.nlevels > 1 or name is not None) and (is_matrix or str(name) not in names)
    ]
    if numbered and not levels and (options.columns or own in (2, 3)):
        names = []

    def values(column: int, rows: slice) -> Values:
        if column >= own:
            return index[rows].get_level_values(levels[column - own][0]).to_numpy()
        series = frame.iloc[:, column]
        if type(series.dtype).__name__ == "ArrowDtype":
            return series.array.__arrow_array__()[rows]
        return series.iloc[rows].to_numpy()

    def chunks(columns: list[int]) -> Iterator[list[Values]]:
        step = max(1, 4 * CHUNK_ROWS // max(4, len(columns)), 256)
        for start in range(0, len(frame), step):
            yield [values(column, slice(start, start + step)) for column in columns]

    def head(column: int) -> Any:
        first = values(column, slice(SAMPLE_ROWS))
        return first if isinstance(first, np.ndarray) else arrow_head(first)

    measures = [column for column, dtype in enumerate(frame.dtypes) if dtype.kind in "fMmb"]
    names += [name for _, name in levels]
    # Grouping by categories gives every pair of them, with 0 or a missing value where none occurred.
    by_categories = index.nlevels > 1 and any(level.dtype == "category" for level in index.levels)
    is_product = by_categories and len(frame) == math.prod(map(len, index.levels))
    table = Table(names, own + len(levels), len(frame), head, chunks, measures, len(levels), is_product)
    return matrix_batches(table, origin) if is_matrix else table_batches(table, origin)


def _is_labelled_alike(frame: Any) -> bool:
    """Whether rows and columns have the same labels, which were chosen and are not pandas' own."""
    if type(frame.columns).__name__ == "RangeIndex" or frame.empty or frame.shape[0] != frame.shape[1]:
        return False
    return set(frame.index) == set(frame.columns) and all(dtype.kind in "biuf" for dtype in frame.dtypes)


def polars_batches(frame: Any, origin: Origin) -> Batches:
    """Each column is exported alone, since pyarrow refuses a whole frame for one type that it lacks."""
    arrow.load("pyarrow", "reading Polars frames")

    def values(column: int, start: int) -> Values:
        series = frame.to_series(column).slice(start, CHUNK_ROWS)
        as_text = str(series.dtype).startswith(("Categorical", "Enum", "Int128", "UInt128"))
        return (series.cast(str) if as_text else series).to_arrow()

    def chunks(columns: list[int]) -> Iterator[list[Values]]:
        return ([values(column, start) for column in columns] for start in range(0, len(frame), CHUNK_ROWS))

    def head(column: int) -> Sequence[Any]:
        series = frame.to_series(column)
        return () if series.dtype.is_nested() else series.head(SAMPLE_ROWS).to_list()

    measures = [i for i, dtype in enumerate(frame.dtypes) if str(dtype).lower().startswith(_MEASURE_TYPES)]
    return table_batches(Table(frame.columns, frame.width, len(frame), head, chunks, measures), origin)


def arrow_batches(stream: Any, origin: Origin) -> Batches:
    """Anything that exports an Arrow stream, such as pyarrow's tables and readers, and DuckDB's relations."""
    reader = arrow.load("pyarrow", "reading Arrow tables").RecordBatchReader.from_stream(stream)
    batches = (batch for batch in reader if batch.num_rows)
    first, schema = list(itertools.islice(batches, 1)), reader.schema

    def chunks(columns: list[int]) -> Iterator[list[Values]]:
        for batch in itertools.chain(first, batches):
            for start in range(0, batch.num_rows, CHUNK_ROWS):
                yield [batch.column(column).slice(start, CHUNK_ROWS) for column in columns]

    def head(column: int) -> Sequence[Any]:
        return arrow_head(first[0].column(column)) if first else ()

    height = getattr(stream, "num_rows", None) if hasattr(type(stream), "num_rows") else None
    return table_batches(arrow_table(schema, height, head, chunks), origin)


def arrow_table(
    schema: Any,
    height: int | None,
    head: Callable[[int], Any],
    chunks: Callable[[list[int]], Iterator[list[Values]]],
) -> Table:
    """With the index that pandas recorded: stored in the last columns, or as a range in the metadata."""
    try:
        index = list(schema.pandas_metadata["index_columns"])
        ranges = {i["name"]: range(i["start"], i["stop"], i["step"]) for i in index if not isinstance(i, str)}
    except (TypeError, KeyError, ValueError):
        index, ranges = [name for name in schema.names if name.startswith("__index_level_")], {}
    outer = len(index) if schema.names[len(schema) - len(index) :] == index else 0
    measures = [i for i, field in enumerate(schema) if str(field.type).startswith(_MEASURE_TYPES)]
    table = Table(schema.names, len(schema), height, head, chunks, measures, outer)
    lacking = (
        name for name, values in ranges.items() if name not in (None, *schema.names) and len(values) == height
    )
    return table.with_columns({str(name): functools.partial(_range_values, ranges[name]) for name in lacking})


def _range_values(values: range, rows: range) -> Values:
    return values.start + values.step * np.arange(rows.start, rows.stop)


def is_sampled(kind: Any) -> bool:
    return str(kind).startswith(_SAMPLED_TYPES + _MEASURE_TYPES)


def arrow_head(array: Any) -> Sequence[Any]:
    """Times are not converted, which can need pandas or a table of time zones: one date stands for them."""
    first = array[:SAMPLE_ROWS]
    if str(array.type).startswith(("timestamp", "date")):
        return ["2000-01-01"] * len(first)
    try:
        return first.to_pylist() if is_sampled(array.type) else ()
    except UnicodeDecodeError:
        return ()
