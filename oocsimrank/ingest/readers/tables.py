"""Parquet files and data frames. Only the two columns with the ends are read."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers import arrow
from oocsimrank.ingest.readers import names as naming
from oocsimrank.ingest.readers.labels import edge_batches, labels_of_array
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.source import Edges, ReadOptions
from oocsimrank.runtime.sizes import MIB

_BATCH_ROWS = 1 << 15
_BATCH_BYTES = 2 * MIB
_PARQUET_BUFFER_BYTES = 20 * MIB


def read_parquet(file: Input, options: ReadOptions) -> Iterator[Edges]:
    file.require_plain_file("a Parquet file")
    pyarrow, parquet = (arrow.load(module, "reading Parquet") for module in ("pyarrow", "pyarrow.parquet"))
    file.reserved_bytes += arrow.PACKAGE_BYTES + _PARQUET_BUFFER_BYTES

    @contextlib.contextmanager
    def explained() -> Iterator[None]:
        try:
            yield
        except (pyarrow.ArrowException, OSError, UnicodeDecodeError) as error:
            raise InputError(
                f"{file.name} is truncated, damaged or not Parquet ({error!s:.200}): write or copy it again"
            ) from error

    with explained():
        table = parquet.ParquetFile(
            file.file, buffer_size=MIB, pre_buffer=False, page_checksum_verification=True
        )
        names = table.schema_arrow.names
        wanted = [names[end] for end in _arrow_ends(table.schema_arrow, options, file.name, file.notes)]
        if any(names.count(name) > 1 for name in wanted):
            raise InputError(
                f"{file.name} has several columns of one name: write it again with distinct names"
            )
        if kinds := [name for name in names if name.lower() == "type"]:
            for first in itertools.islice(table.iter_batches(200, columns=kinds, use_threads=False), 1):
                file.notes += naming.undirected_notes(kinds[:1], list(zip(first[0].to_pylist())), options)

    def batches() -> Iterator[Edges]:
        size, total, done = file.path.stat().st_size, table.metadata.num_rows, 0
        with explained():
            # A reader for each row group: one for the whole file holds on to what it has read.
            for group in range(table.num_row_groups):
                rows = _rows_per_batch(table, group, wanted)
                for batch in table.iter_batches(rows, [group], wanted, use_threads=False):
                    done += batch.num_rows
                    file.position = size * done // max(total, done, 1)
                    yield from _arrow_edges(batch.column(wanted[0]), batch.column(wanted[1]), file.name)
            if done != total:
                raise OSError(f"it has {done:,} rows where {total:,} are declared")

    return batches()


def _rows_per_batch(table: Any, group: int, wanted: list[str]) -> int:
    """Labels are measured on the first rows, since dictionary encoding hides their size."""
    if not any(str(table.schema_arrow.field(name).type).endswith(("string", "binary")) for name in wanted):
        return _BATCH_ROWS
    first = next(table.iter_batches(64, [group], wanted, use_threads=False), None)
    return max(1, min(_BATCH_ROWS, _BATCH_BYTES * first.num_rows // max(1, first.nbytes))) if first else 1


def _arrow_ends(schema: Any, options: ReadOptions, origin: str, notes: list[str]) -> tuple[int, int]:
    measures = ("float", "double", "halffloat", "timestamp", "date", "bool")
    unfit = [index for index, field in enumerate(schema) if str(field.type).startswith(measures)]
    unfit += [index for index, name in enumerate(schema.names) if name.startswith("__index_level_")]
    ends = naming.choose_ends(schema.names, options, origin, unfit)
    notes += naming.column_notes(schema.names, len(schema.names), ends)
    return ends


def _arrow_edges(sources: Any, targets: Any, origin: str) -> Iterator[Edges]:
    for start in range(0, len(sources), _BATCH_ROWS):
        tails, heads = (
            arrow.labels_of_arrow(end.slice(start, _BATCH_ROWS), origin) for end in (sources, targets)
        )
        try:
            yield from edge_batches(tails, heads)
        except UnicodeDecodeError:
            raise InputError(
                f"{origin} has labels that are not UTF-8: convert them to integers or text"
            ) from None


def arrow_batches(table: Any, options: ReadOptions, notes: list[str]) -> Iterator[Edges]:
    """Anything that exports an Arrow stream: pyarrow's tables and readers, Polars, DuckDB."""
    origin = "the table"
    reader: Iterable[Any] = arrow.load("pyarrow", "reading Arrow tables").RecordBatchReader.from_stream(table)
    schema = reader.schema  # type: ignore[attr-defined]
    source, target = _arrow_ends(schema, options, origin, notes)

    def batches() -> Iterator[Edges]:
        for index, batch in enumerate(reader):
            for name, column in zip(schema.names, batch.columns, strict=True):
                if index == 0 and name.lower() == "type":
                    notes.extend(
                        naming.undirected_notes([name], list(zip(column[:200].to_pylist())), options)
                    )
            yield from _arrow_edges(batch.column(source), batch.column(target), origin)

    return batches()


def pandas_batches(frame: Any, options: ReadOptions, notes: list[str]) -> Iterator[Edges]:
    origin = "the data frame"
    names = [str(name) for name in frame.columns]
    if list(frame.columns) == list(range(len(names))) and (options.columns or len(names) in (2, 3)):
        names, ends = [], naming.asked_ends((), len(names), options, origin)
    else:
        unfit = [index for index, dtype in enumerate(frame.dtypes) if dtype.kind in "fMmb"]
        ends = naming.choose_ends(names, options, origin, unfit)
    notes += naming.column_notes(names, frame.shape[1], ends)
    notes += naming.undirected_notes(names, list(frame.head(200).itertuples(index=False)), options)

    def batches() -> Iterator[Edges]:
        for start in range(0, len(frame), _BATCH_ROWS):
            sources, targets = (frame.iloc[start : start + _BATCH_ROWS, end] for end in ends)
            if sources.isna().any() or targets.isna().any():
                raise InputError(f"{origin} has a missing value: drop the rows that lack an end")
            yield from edge_batches(
                labels_of_array(sources.to_numpy(), origin), labels_of_array(targets.to_numpy(), origin)
            )

    return batches()
