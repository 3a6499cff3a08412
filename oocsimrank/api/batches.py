"""Results that come a batch at a time, because they may not fit in memory."""

import contextlib
import weakref
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from oocsimrank.api.session import PathLike, check_path
from oocsimrank.errors import UsageError
from oocsimrank.output.arrow import arrow_stream
from oocsimrank.output.table import Rows, Table
from oocsimrank.results import Cells, Pairs, sparse_scores
from oocsimrank.runtime.extras import check_installed
from oocsimrank.simrank.scores import rebatch, round_scores

_Reader = Generator[Rows, None, None]

_readers: weakref.WeakValueDictionary[str, _Reader] = weakref.WeakValueDictionary()
"""Of the long jobs whose results are being read, by fingerprint. Each holds the lock on its job's folder."""


class Batches(Iterator[Pairs]):
    """An iterator of `Pairs`, which can also give them all as a file, a frame, a matrix or an Arrow stream.

    The work starts at the first batch. If a loop over a long job is left early, for whatever reason, the
    job's work folder stays and the same call resumes from it. Everything but a loop gives the whole
    result, however much of it a loop has taken.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        self._reader: _Reader | None = None
        self._taken = 0

    def __next__(self) -> Pairs:
        self._reader = self._reader or _start_reading(self._table)
        rows = next(self._reader)
        self._taken += len(rows)
        return self._labelled(rows)

    def _labelled(self, rows: Rows) -> Any:
        return as_pairs(self._table, rows)

    def __repr__(self) -> str:
        """It shows no rows, since the first may take as long as the whole job."""
        state = f"{self._taken:,} read" if self._reader else "not started"
        return (
            f"<oocsimrank.Batches of {', '.join(self._table.empty_columns())} ({state}): "
            "loop over it, or call to_pandas(), to_scipy() or write(path)>"
        )

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences that say why the error is not promised, as far as the work so far has shown."""
        return self._table.caveats()

    def write(self, path: PathLike) -> None:
        """Write all results to a file, within the memory budget, as the command line's `-o` does.

        Parameters
        ----------
        path
            Its name ends with `.tsv`, `.csv`, `.jsonl` or `.parquet`. For `topk_all`, `all_pairs` and
            `join`, `.npz` gives a matrix that `scipy.sparse.load_npz` reads. `-` is standard output.

        Returns
        -------
        None
            The file appears whole or not at all.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").join(0.2).write("similar.csv")
        >>> print(open("similar.csv").read(), end="")
        source,target,score
        Alien,Brazil,0.300000
        """
        from oocsimrank.output.destination import write_table

        target = check_path("path", path)
        take_over(self._table.fingerprint)
        write_table(self._table, target)

    def to_pandas(self) -> Any:
        """Hold all results in one data frame, outside the memory budget. It needs the `frames` extra.

        Returns
        -------
        pandas.DataFrame
            With the columns that the command line writes.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").join(0.2).to_pandas()
          source  target  score
        0  Alien  Brazil    0.3
        """
        check_installed("pandas", "to_pandas")
        return self._labelled(self._all_rows()).to_pandas()

    def to_scipy(self) -> Any:
        """Hold all results in one sparse matrix, outside the memory budget. It needs the `frames` extra.

        Returns
        -------
        scipy.sparse.csr_array
            With a row for each source. Its indices are positions in `vertices()` of the graph or side that
            was asked. `all_pairs` and `join` give each pair once, so add the transpose for both directions.

        Examples
        --------
        >>> oocsimrank.open("films.zarr").topk_all(k=1).to_scipy().toarray()[:3, :3].tolist()
        [[0.0, 0.3, 0.0], [0.3, 0.0, 0.0], [0.15, 0.0, 0.0]]
        """
        check_installed("scipy", "to_scipy")
        return self._matrix(self._all_rows())

    def _matrix(self, rows: Rows) -> Any:
        return sparse_scores(round_scores(rows["score"]), *_cells_and_shape(self._table, rows)).tocsr()

    def _all_rows(self) -> Rows:
        take_over(self._table.fingerprint)
        return self._table.all_rows()

    def close(self) -> None:
        """End the iteration and give back its files. A long job's work stays, for the same call to resume.

        Returns
        -------
        None

        Examples
        --------
        >>> batches = oocsimrank.open("films.zarr").topk_many(["Alien"])
        >>> batches.close()
        >>> list(batches)
        []
        """
        self._reader = self._reader or _read(self._table)
        self._reader.close()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        table = self._table

        def rows() -> Iterator[Rows]:  # DuckDB first opens a stream only to read its schema
            yield from _start_reading(table)

        return arrow_stream(table.empty_columns(), table.in_columns(rows()), requested_schema)


def as_pairs(table: Table, pairs: Rows) -> Pairs:
    cells, shape = _cells_and_shape(table, pairs)
    source_names = table.labels.names_of(pairs["source"])
    if table.is_mixture and source_names is not None:
        source_names[:] = ""
    return Pairs(
        np.full(len(pairs), None) if table.is_mixture else table.labels_of("source").of(pairs["source"]),
        table.labels.of(pairs["target"]),
        round_scores(pairs["score"]),
        source_names,
        table.labels.names_of(pairs["target"]),
        caveats=table.caveats(),
        _cells=cells,
        _shape=shape,
    )


def _cells_and_shape(table: Table, pairs: Rows) -> tuple[Cells, tuple[int, int]]:
    first, size = table.labels.ids.start, table.labels.count
    columns = pairs["target"] - first
    if table.is_mixture:
        return (np.zeros_like(columns), columns), (1, size)
    sources = table.labels_of("source")
    return (pairs["source"] - sources.ids.start, columns), (sources.count, size)


def take_over(fingerprint: str | None) -> None:
    """Free a job's folder from an earlier loop, which a notebook's last traceback may be keeping alive."""
    earlier = _readers.pop(fingerprint, None) if fingerprint else None
    if earlier and earlier.gi_suspended:  # type: ignore[attr-defined]
        with contextlib.suppress(ValueError):  # another thread has just resumed it, and so keeps the job
            earlier.throw(_TakenOver())


class _TakenOver(Exception):
    pass


def _start_reading(table: Table) -> _Reader:
    take_over(table.fingerprint)
    reader = _read(table)
    if table.fingerprint:
        _readers[table.fingerprint] = reader
    return reader


def _read(table: Table) -> _Reader:
    try:
        with table.open_rows(None) as rows:
            yield from rebatch(rows)
        return
    except _TakenOver:
        pass
    yield np.empty(0, table.dtype)  # to `take_over`
    raise UsageError("a later call has taken over this job: use its results, or make the call again")
