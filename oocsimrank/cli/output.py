"""Where results go: standard output, or a file that appears whole or not at all."""

import itertools
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from oocsimrank.cli import text_formats
from oocsimrank.errors import ResourceError, UsageError
from oocsimrank.runtime import system
from oocsimrank.runtime.extras import check_installed, require
from oocsimrank.runtime.files import (
    atomic_write,
    explained_disk_errors,
    remove_abandoned_temporary_files,
    require_folder_of,
)
from oocsimrank.runtime.progress import Advance, Progress
from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.scores import PairArray, rebatch, round_scores
from oocsimrank.store.labels import Labels

_PARQUET = ".parquet"
_PARQUET_BYTES = 32 * MIB


class Output:
    """Made before the work starts, so that a wrong name costs no time."""

    def __init__(self, path: Path | None) -> None:
        self._path = None if path is None or str(path) == "-" else path
        self._suffix = self._path.suffix.lower() if self._path else ".tsv"
        self.memory = _PARQUET_BYTES if self._suffix == _PARQUET else 0
        if self._suffix == _PARQUET:
            check_installed("pyarrow", "writing Parquet")
        elif self._suffix not in text_formats.BY_SUFFIX:
            raise UsageError(
                f"cannot tell the format of {path}: end its name with .tsv, .csv, .jsonl or .parquet"
            )
        if self._path:
            self._path = writable_file(self._path)
        self.folder = self._path.parent if self._path else None

    def line_bytes(self, labels: Labels) -> float:
        """About what one result takes."""
        if self._suffix == _PARQUET:
            return 8 + labels.typical_length() / 2
        return text_formats.BY_SUFFIX[self._suffix].overhead + 2 * labels.typical_length()

    def is_finished(self, receipt: str, progress: Progress) -> bool:
        """Whether the file is the untouched result of this very job. If so, say that."""
        finished = bool(
            self._path and self._path.exists() and system.read_tag(self._path) == self._tag(receipt)
        )
        if finished:
            progress.notice(f"{self._path} is already finished; delete it to make it again")
        return finished

    def write(
        self, results: Iterator[PairArray], labels: Labels, progress: Progress, receipt: str | None = None
    ) -> None:
        # A query that is going to fail mostly does so at once, and should not print a header first.
        batches = rebatch(results)
        batches = itertools.chain(list(itertools.islice(batches, 1)), batches)
        if self._path is None:
            form = text_formats.TERMINAL if sys.stdout.isatty() else text_formats.BY_SUFFIX[".tsv"]
            with explained_disk_errors(Path("standard output")):
                text_formats.write_text(sys.stdout.buffer, form, batches, labels)
                sys.stdout.buffer.flush()
            return
        with (
            explained_disk_errors(self._path),
            progress.stage(f"writing {self._path.name}", None, "pairs") as advance,
            atomic_write(self._path) as file,
        ):
            counted = _counted(batches, advance)
            if self._suffix == _PARQUET:
                _write_parquet(file, counted, labels)
            else:
                text_formats.write_text(file, text_formats.BY_SUFFIX[self._suffix], counted, labels)
        if receipt:
            system.write_tag(self._path, self._tag(receipt))

    def _tag(self, receipt: str) -> str:
        status = Path(str(self._path)).stat()
        return f"{receipt} {self._suffix} {status.st_size} {status.st_mtime_ns}"


def writable_file(path: Path) -> Path:
    """The file to replace, behind any links, in a folder that takes new files."""
    path = Path(os.path.realpath(path))
    require_folder_of(path)
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "a pipe or a device"
        raise ResourceError(f"cannot write {path}: it is {kind}; choose another name, or leave out -o")
    with explained_disk_errors(path.parent), tempfile.TemporaryFile(dir=path.parent):
        remove_abandoned_temporary_files(path)
    return path


def _counted(batches: Iterator[PairArray], advance: Advance) -> Iterator[PairArray]:
    for batch in batches:
        yield batch
        advance(len(batch))


def _write_parquet(file: BinaryIO, batches: Iterator[PairArray], labels: Labels) -> None:
    system.trim_heap()
    arrow, parquet = require("pyarrow", "writing Parquet"), require("pyarrow.parquet", "writing Parquet")
    kind = arrow.string() if labels.are_text else arrow.int64()
    schema = arrow.schema([("source", kind), ("target", kind), ("score", arrow.float64())])

    def column(kind: object, count: int, *buffers: object) -> object:
        # `pyarrow.array` would import pandas, if it is there, which costs 40 MiB.
        return arrow.Array.from_buffers(kind, count, [None, *map(arrow.py_buffer, buffers)])

    def label_column(ids: PairArray) -> object:
        if not labels.are_text:
            return column(kind, len(ids), labels.of(ids))
        text, offsets = labels.text_of(ids)
        return column(kind, len(ids), offsets.astype("int32"), text)

    with parquet.ParquetWriter(
        file, schema, compression="zstd", memory_pool=arrow.system_memory_pool()
    ) as writer:
        for batch in batches:
            for pairs in text_formats.within_memory(batch, labels):
                scores = column(arrow.float64(), len(pairs), round_scores(pairs["score"]))
                columns = [label_column(pairs["source"]), label_column(pairs["target"]), scores]
                writer.write_batch(arrow.RecordBatch.from_arrays(columns, schema=schema))
