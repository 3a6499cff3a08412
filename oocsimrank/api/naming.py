"""Names for labels, such as the titles of numbered films."""

import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.api.listed_labels import Finder, is_several, remark
from oocsimrank.api.session import View, check_side
from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers import Format
from oocsimrank.results import Label
from oocsimrank.runtime import files
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.runtime.wording import worded_errors
from oocsimrank.store.labels import Labels, plain_label
from oocsimrank.store.layout import Store

_BATCH_ROWS = 1 << 8  # 16 MiB, even if each name is as long as it may be
_SORT_SHARE = 1 / 4  # beside the reader, the labels and the store's writers


class Naming(View):
    def set_names(
        self,
        names: Any,
        *,
        side: str | None = None,
        replace: bool = False,
        format: Format | None = None,
        columns: tuple[str | int, str | int] | None = None,
        table: str | None = None,
        delimiter: str | None = None,
        header: bool | None = None,
        encoding: str | None = None,
        skip_lines: int = 0,
        comment: str | None = None,
        quote: str | None = None,
    ) -> int:
        """Keep a name for each label. Results then have the names too, and the index stays as it is.

        Parameters
        ----------
        names
            The path of a table, a data frame, a mapping, a pandas Series, or pairs of a label and a name.
            Labels that are not in the graph are passed over. An empty name removes the one that was there.
        side
            The side that the labels are on, if this is not a side already.
        replace
            First drop all of the store's names. Otherwise, a label that is not listed keeps its name.
        columns
            The label's and the name's, as names or as numbers from 1. The default is the first two.
        format, table, delimiter, header, encoding, skip_lines, comment, quote
            As for `convert`.

        Returns
        -------
        int
            How many vertices of the graph were listed.

        Examples
        --------
        >>> graph = oocsimrank.open("films.zarr")
        >>> graph.set_names({"Alien": "Alien (1979)", "Brazil": "Brazil (1985)"})
        2
        >>> graph.topk("Alien").names.tolist()
        ['Brazil (1985)', '']
        """
        given = locals()
        from oocsimrank.ingest.record import SYNTAX_OPTIONS
        from oocsimrank.store.writing import sole_writer

        if columns is not None and (not is_several(columns) or len(columns) != 2):
            raise UsageError(f"columns must be two, the label's and the name's, not {columns!r}")
        side, job = self._chosen_side(side), self._session.long_job()
        check_side(job.store, side)
        options = {name: given[name] for name in ("table", *SYNTAX_OPTIONS)}
        path, rows = job.store.path, _rows(names, columns or (1, 2), options)
        try:
            with worded_errors(), files.explained_disk_errors(path), sole_writer(path):
                return _keep(Store.open(path), rows, side, replace, job.runner)
        finally:
            self._session.follow_store()

    def names_of(self, labels: Iterable[Label]) -> npt.NDArray[np.object_]:
        """Give the names that `set_names` has kept.

        Parameters
        ----------
        labels
            Several labels.

        Returns
        -------
        numpy.ndarray
            Of `str`, which is empty for a vertex without a name.

        Examples
        --------
        >>> graph = oocsimrank.open("films.zarr")
        >>> graph.set_names([("ann", "Ann Smith")])
        1
        >>> graph.names_of(["ann", "bob"]).tolist()
        ['Ann Smith', '']
        """
        _, known = self._local()
        ids = known.find(labels)
        return np.full(len(ids), "", object) if (names := known.names_of(ids)) is None else names


def _keep(store: Store, rows: Iterator[Any], side: str | None, replace: bool, runner: Runner) -> int:
    from oocsimrank.store.names import named, writing_names

    store.remove_unused_groups()
    # Names that are to be replaced are not opened, since they may be damaged.
    labels = Labels(
        Store(store.path, {**store.document, "names": None}) if replace else store, runner.budget, side
    )
    finder, listed, distinct = Finder(labels, "skip", runner.progress, "the names"), 0, 0
    scratch, memory = runner.tmp_dir or store.work_folder, int(runner.budget.working * _SORT_SHARE)
    scratch.mkdir(parents=True, exist_ok=True)
    with Workers(1) as workers, writing_names(store, scratch, memory, workers) as writer:
        with runner.progress.stage("reading names", None, "rows") as advance:
            while batch := [_checked(row) for row in itertools.islice(rows, _BATCH_ROWS)]:
                ids, found = finder.look_up([label for label, _ in batch])
                texts = [name for _, name in itertools.compress(batch, found)]
                distinct += writer.add(ids[found], TextColumn.of_bytes(texts))
                listed += len(texts)
                advance(len(batch))
        finder.sum_up()
        if not listed:
            place = "in the graph" if side is None else f"on side {side!r}"
            raise InputError(
                f"none of the labels is {place}, so nothing was changed: "
                "pass --columns with the label's column and then the name's"
            )
        for ids in named(labels.names) if labels.names else ():
            writer.add(ids, labels.names.text(ids))  # type: ignore[union-attr]
        count = (writer.publish().names or {}).get("count", 0)
    if listed > distinct:
        remark(
            runner.progress, f"rows that repeat a label, which keeps its first name: {listed - distinct:,}"
        )
    runner.progress.notice(f"{count:,} of the {store.vertices:,} vertices of {store.path} have a name")
    return distinct


def _checked(row: Any) -> tuple[Any, bytes]:
    from oocsimrank.store.names import MAX_NAME_BYTES

    if not is_several(row) or len(row := list(row)) != 2:
        raise InputError(f"{row!r:.80} is not a label and a name: give pairs")
    label, name = row
    is_missing = name is None or (not isinstance(name, str) and str(name) in ("nan", "<NA>", "NaT"))
    text = b"" if is_missing else str(plain_label(name, True)).encode(errors="replace")
    if len(text) > MAX_NAME_BYTES:
        raise InputError(f"the name of {label!r:.80} has over {MAX_NAME_BYTES:,} bytes: shorten it")
    return label, text


def _rows(names: Any, columns: tuple[str | int, ...], options: dict[str, Any]) -> Iterator[Any]:
    from oocsimrank.ingest.readers.meaning.columns import find_column
    from oocsimrank.ingest.readers.meaning.sample import Sample
    from oocsimrank.ingest.readers.vertex_lists import read_rows
    from oocsimrank.ingest.source import ReadOptions

    def chosen(header: list[Any]) -> list[Any]:
        sample = Sample(list(map(str, header)), [], len(header))
        return [header[find_column(column, sample, "the table of names")] for column in columns]

    if isinstance(names, str | os.PathLike):
        if options["format"] == "parquet" or (not options["format"] and Path(names).suffix == ".parquet"):
            with _parquet(names) as file:
                wanted = chosen(file.schema_arrow.names)
                for batch in file.iter_batches(_BATCH_ROWS, columns=wanted, use_threads=False):
                    yield from zip(*(batch[name].to_pylist() for name in wanted), strict=True)
        else:
            with Workers(1) as workers:
                yield from read_rows(os.fspath(names), ReadOptions(columns=columns, **options), workers)
    elif hasattr(names, "columns"):
        yield from zip(*(names[name] for name in chosen(list(names.columns))), strict=True)
    elif is_several(names):
        yield from names.items() if hasattr(names, "items") else names
    else:
        raise UsageError(f"names must be a path, a data frame, a mapping or pairs, not {names!r}")


@contextlib.contextmanager
def _parquet(path: Any) -> Iterator[Any]:
    from oocsimrank.runtime.extras import require

    parquet = require("pyarrow.parquet", "reading Parquet")
    try:
        with parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
            yield file
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as Parquet ({error}): check the path and the file") from error
