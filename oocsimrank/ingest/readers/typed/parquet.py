"""Parquet files, with the columns that their folders' names add."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.streams import Input, explained
from oocsimrank.ingest.readers.typed import frames
from oocsimrank.ingest.readers.typed.tables import CHUNK_ROWS, Values, table_batches
from oocsimrank.ingest.readers.values import arrow
from oocsimrank.runtime.sizes import MIB

_CHUNK_BYTES = 2 * MIB
_BUFFER_BYTES = 20 * MIB
"""For pages, dictionaries and batches."""
_FIRST_ROWS = 64
"""Few enough to be read before the size of a row is known."""


def read_parquet(file: Input) -> Batches:
    parquet = arrow.load("pyarrow.parquet", "reading Parquet")
    file.reserved_bytes += arrow.PACKAGE_BYTES + _BUFFER_BYTES
    with explained(file.name, "Parquet that pyarrow reads"):
        stored = parquet.ParquetFile(
            file.seekable(), buffer_size=MIB, pre_buffer=False, page_checksum_verification=True
        )
        schema = stored.schema_arrow
        names = schema.names

    def head(column: int) -> Sequence[Any]:
        with explained(file.name, "Parquet that pyarrow reads"):
            batches = stored.iter_batches(_FIRST_ROWS, columns=[names[column]], use_threads=False)
            first = next(batches, None) if frames.is_sampled(schema[column].type) else None
            return frames.arrow_head(first[0]) if first else ()

    def chunks(columns: list[int]) -> Iterator[list[Values]]:
        wanted = [names[column] for column in columns]
        if any(names.count(name) > 1 for name in wanted):
            raise InputError(
                f"{file.name} has several columns of one name: write it again with distinct names"
            )
        return ([batch[name] for name in wanted] for batch in _record_batches(stored, wanted, file))

    table = frames.arrow_table(schema, stored.metadata.num_rows, head, chunks)
    folders = {
        key: _constant(value) for key, value in file.partition_values().items() if key not in table.names
    }
    return table_batches(table.with_columns(folders), file)


def _constant(value: int | str | None) -> Callable[[range], Values]:
    return lambda rows: np.full(len(rows), value)


def _record_batches(stored: Any, wanted: list[str], file: Input) -> Iterator[Any]:
    size, total, done = (
        file.path.stat().st_size if file.regular else file.position,
        stored.metadata.num_rows,
        0,
    )
    with explained(file.name, "Parquet that pyarrow reads"):
        # A reader for each row group: one for the whole file holds on to what it has read.
        for group in range(stored.num_row_groups):
            for batch in stored.iter_batches(
                _rows_per_batch(stored, group, wanted), [group], wanted, use_threads=False
            ):
                done += batch.num_rows
                file.position = size * done // max(total, done, 1)
                yield batch
        if done != total:
            raise OSError(f"it has {done:,} rows where {total:,} are declared")


def _rows_per_batch(stored: Any, group: int, wanted: list[str]) -> int:
    """Labels are measured on the first rows, since dictionary encoding hides their size."""
    types = (str(stored.schema_arrow.field(name).type) for name in wanted)
    if len(wanted) <= 3 and not any(kind.endswith(("string", "binary")) for kind in types):
        return CHUNK_ROWS
    first = next(stored.iter_batches(_FIRST_ROWS, [group], wanted, use_threads=False), None)
    return max(1, min(CHUNK_ROWS, _CHUNK_BYTES * first.num_rows // max(1, first.nbytes))) if first else 1
