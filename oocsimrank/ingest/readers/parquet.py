"""Parquet files, with the columns that their folders' names add."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import arrow, frames
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.partitions import partition_values
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.tables import CHUNK_ROWS, Table, Values, table_batches
from oocsimrank.runtime.sizes import MIB

_CHUNK_BYTES = 2 * MIB
_BUFFER_BYTES = 20 * MIB
"""For pages, dictionaries and batches."""
_FIRST_ROWS = 64
"""Few enough to be read before the size of a row is known."""


def read_parquet(file: Input) -> Batches:
    file.require_plain_file("a Parquet file")
    parquet = arrow.load("pyarrow.parquet", "reading Parquet")
    file.reserved_bytes += arrow.PACKAGE_BYTES + _BUFFER_BYTES
    with _explained(file):
        stored = parquet.ParquetFile(
            file.file, buffer_size=MIB, pre_buffer=False, page_checksum_verification=True
        )
        schema, height = stored.schema_arrow, stored.metadata.num_rows
        names = schema.names
        folders = {key: value for key, value in partition_values(file).items() if key not in names}
        constants = list(folders.values())

        def head(column: int) -> Sequence[Any]:
            if column >= len(names):
                return [constants[column - len(names)]] * min(height, _FIRST_ROWS)
            if not frames.is_sampled(schema[column].type) and column not in frames.arrow_measures(schema):
                return ()
            first = next(stored.iter_batches(_FIRST_ROWS, columns=[names[column]], use_threads=False), None)
            return frames.arrow_head(first[0]) if first else ()

        def chunks(columns: list[int]) -> Iterator[list[Values]]:
            wanted = [names[column] for column in columns if column < len(names)]
            if any(names.count(name) > 1 for name in wanted):
                raise InputError(
                    f"{file.name} has several columns of one name: write it again with distinct names"
                )
            return (
                [
                    batch[names[i]] if i < len(names) else np.full(len(batch), constants[i - len(names)])
                    for i in columns
                ]
                for batch in _record_batches(stored, wanted, file)
            )

        outer = frames.index_columns(schema) + len(folders)
        measures, width = frames.arrow_measures(schema), len(names) + len(folders)
        return table_batches(Table([*names, *folders], width, height, head, chunks, measures, outer), file)


@contextlib.contextmanager
def _explained(file: Input) -> Iterator[None]:
    try:
        yield
    except (arrow.load("pyarrow", "reading Parquet").ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(
            f"{file.name} is truncated, damaged or not Parquet ({error!s:.200}): write or copy it again"
        ) from error


def _record_batches(stored: Any, wanted: list[str], file: Input) -> Iterator[Any]:
    size, total, done = file.path.stat().st_size, stored.metadata.num_rows, 0
    with _explained(file):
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
