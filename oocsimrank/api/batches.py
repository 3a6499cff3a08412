"""Results that come a batch at a time, because they may not fit in memory."""

import contextlib
import weakref
from collections.abc import Generator, Iterator

import numpy as np

from oocsimrank.api.session import PathLike, check_path
from oocsimrank.errors import UsageError
from oocsimrank.output.arrow import arrow_stream
from oocsimrank.output.table import Rows, Table
from oocsimrank.results import Pairs
from oocsimrank.simrank.scores import rebatch, round_scores

_Reader = Generator[Rows, None, None]

_readers: weakref.WeakValueDictionary[str, _Reader] = weakref.WeakValueDictionary()
"""Of the long jobs whose results are being read, by fingerprint. Each holds the lock on its job's folder."""


class Batches(Iterator[Pairs]):
    """An iterator of `Pairs`, which can also write them to a file or hand them on as an Arrow stream.

    The work starts at the first batch. If a loop over a long job is left early, for whatever reason, the
    job's work folder stays and the same call resumes from it. `write` and an Arrow stream always give the
    whole result, however much of it a loop has taken.
    """

    def __init__(self, table: Table) -> None:
        self._table = table
        self._reader: _Reader | None = None

    def __next__(self) -> Pairs:
        self._reader = self._reader or _start_reading(self._table)
        return as_pairs(self._table, next(self._reader))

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
    labels, first, size = table.labels, table.labels.ids.start, table.labels.count
    sources, targets = pairs["source"], pairs["target"]
    unnamed = "source" in table.more_columns(pairs)
    return Pairs(
        np.full(len(pairs), None) if unnamed else labels.of(sources),
        labels.of(targets),
        round_scores(pairs["score"]),
        caveats=table.caveats(),
        _cells=(np.zeros_like(sources) if unnamed else sources - first, targets - first),
        _shape=(1 if unnamed else size, size),
    )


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
