"""Results as Arrow record batches, and as a Parquet file of those."""

from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from oocsimrank.output.table import WEIGHT, Columns, Table
from oocsimrank.runtime import system
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.simrank.scores import round_scores

_ROW_GROUP_BYTES = 4 * MIB
"""The writer keeps every row group's metadata until the end, so small groups would add up in memory."""
_DICTIONARY_BYTES = MIB // 16
"""A column with more distinct values goes on without a dictionary, which was measured to be quicker."""


def arrow_stream(empty: Columns, batches: Iterable[Columns], requested_schema: object) -> object:
    """A capsule of the Arrow C stream interface. `batches` are read only as the consumer asks for them."""
    arrow = require("pyarrow", "an Arrow stream")
    schema = _record_batch(arrow, empty).schema
    reader = arrow.RecordBatchReader.from_batches(schema, (_record_batch(arrow, batch) for batch in batches))
    return reader.__arrow_c_stream__(requested_schema)


def write_parquet(file: BinaryIO, table: Table, batches: Iterable[Columns]) -> None:
    system.trim_heap()
    arrow, parquet = require("pyarrow", "writing Parquet"), require("pyarrow.parquet", "writing Parquet")
    schema = _record_batch(arrow, table.empty_columns()).schema
    with parquet.ParquetWriter(
        file,
        schema,
        compression="zstd",
        dictionary_pagesize_limit=_DICTIONARY_BYTES,
        memory_pool=arrow.system_memory_pool(),
    ) as writer:
        for group in _row_groups(_record_batch(arrow, columns) for columns in batches):
            writer.write_table(arrow.Table.from_batches(group))


def _row_groups(batches: Iterable[Any]) -> Iterator[list[Any]]:
    group, size = [], 0
    for batch in batches:
        group.append(batch)
        if (size := size + batch.nbytes) >= _ROW_GROUP_BYTES:
            yield group
            group, size = [], 0
    if group:
        yield group


def _record_batch(arrow: Any, columns: Columns) -> Any:
    arrays = {name: _array(arrow, name, values) for name, values in columns.items() if values is not None}
    target = next(iter(arrays.values()))
    ordered = [arrays[name] if name in arrays else arrow.nulls(len(target), target.type) for name in columns]
    return arrow.RecordBatch.from_arrays(ordered, names=list(columns))


def _array(arrow: Any, name: str, values: Any) -> Any:
    # `pyarrow.array` would import pandas, if it is there, which costs 40 MiB.
    if isinstance(values, TextColumn):
        kind, buffers = arrow.string(), [values.offsets.astype(np.int32), values.text]
    elif values.dtype.kind == "f":
        kind, buffers = (
            arrow.float64(),
            [np.ascontiguousarray(values) if name == WEIGHT else round_scores(values)],
        )
    else:
        kind, buffers = arrow.int64(), [np.ascontiguousarray(values, np.int64)]
    return arrow.Array.from_buffers(kind, len(values), [None, *map(arrow.py_buffer, buffers)])
