"""Where results go: standard output, or a file that appears whole or not at all."""

import itertools
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from oocsimrank.errors import ResourceError, UsageError
from oocsimrank.output import text_formats
from oocsimrank.output.table import Rows, Table
from oocsimrank.runtime import system
from oocsimrank.runtime.extras import check_installed
from oocsimrank.runtime.files import (
    OutputSpace,
    atomic_write,
    explained_disk_errors,
    remove_abandoned_temporary_files,
    require_folder_of,
)
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.sizes import MIB
from oocsimrank.simrank.scores import rebatch

_PARQUET, _NPZ = ".parquet", ".npz"
_PARQUET_MEMORY = 32 * MIB
"""For pyarrow itself and a row group."""
_NPZ_ROW_BYTES = 16
"""Two indices and a score, one of which is on the disk twice while it is copied into the archive."""


def writer_memory(path: Path | None) -> int:
    """What a query that runs while its results are written must leave to the writer."""
    return _PARQUET_MEMORY if path and path.suffix.lower() == _PARQUET else 0


def write_table(table: Table, path: Path | None) -> None:
    """Run the query and write its rows. A wrong name is refused before the work starts."""
    if path is None or str(path) == "-":
        with table.open_rows(None) as rows:
            _print(table, _started(rows))
        return
    suffix = _checked_suffix(table, path)
    path = writable_file(path)
    if table.fingerprint and path.exists() and system.read_tag(path) == _tag(table, path, suffix):
        table.progress.notice(f"{path} is already finished; delete it to make it again")
        return
    # A job's work is removed when this block ends, so the file must be whole before that.
    with table.open_rows(OutputSpace(path.parent, _row_bytes(table, suffix))) as rows:
        batches = _started(rows)
        with (
            explained_disk_errors(path),
            table.progress.stage(f"writing {path.name}", None, "rows") as advance,
            atomic_write(path) as file,
        ):
            _write_file(file, path.parent, suffix, table, _counted(batches, advance))
        if table.fingerprint:
            system.write_tag(path, _tag(table, path, suffix))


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


def _checked_suffix(table: Table, path: Path) -> str:
    suffix, tables = path.suffix.lower(), ".tsv, .csv, .jsonl or .parquet"
    if suffix == _PARQUET:
        check_installed("pyarrow", "writing Parquet")
    elif suffix == _NPZ and not table.sparse_format:
        raise UsageError(
            f"only the pairs of `topk --all`, `recommend --all`, `all-pairs` and `join` make a sparse "
            f"matrix: end {path} with {tables}"
        )
    elif suffix != _NPZ and suffix not in text_formats.BY_SUFFIX:
        matrix = ", or with .npz for a sparse matrix" if table.sparse_format else ""
        raise UsageError(f"cannot tell the format of {path}: end its name with {tables}{matrix}")
    return suffix


def _row_bytes(table: Table, suffix: str) -> float:
    if suffix == _PARQUET:
        return 8 + table.labels.typical_length() / 2
    return _NPZ_ROW_BYTES if suffix == _NPZ else text_formats.BY_SUFFIX[suffix].row_bytes(table)


def _tag(table: Table, path: Path, suffix: str) -> str:
    """Equal only for the untouched result of this very job."""
    status = path.stat()
    return f"{table.fingerprint} {suffix} {status.st_size} {status.st_mtime_ns}"


def _started(rows: Iterator[Rows]) -> Iterator[Rows]:
    """A query that is going to fail mostly does so at once, and should not write a header first."""
    batches = rebatch(rows)
    return itertools.chain(list(itertools.islice(batches, 1)), batches)


def _counted(batches: Iterator[Rows], advance: Advance) -> Iterator[Rows]:
    for batch in batches:
        yield batch
        advance(len(batch))


def _print(table: Table, batches: Iterator[Rows]) -> None:
    sys.stdout.flush()
    with explained_disk_errors(Path("standard output")):
        if sys.stdout.isatty():
            from oocsimrank.output.terminal import write_aligned

            write_aligned(sys.stdout.buffer, table, table.in_columns(batches))
        else:
            form = text_formats.BY_SUFFIX[".tsv"]
            text_formats.write_text(sys.stdout.buffer, form, table, table.in_columns(batches))
        sys.stdout.buffer.flush()


def _write_file(file: BinaryIO, folder: Path, suffix: str, table: Table, batches: Iterator[Rows]) -> None:
    if suffix == _NPZ:
        from oocsimrank.output.sparse_matrix import write_npz

        write_npz(file, folder, table, batches)
    elif suffix == _PARQUET:
        from oocsimrank.output.arrow import write_parquet

        write_parquet(file, table, table.in_columns(batches))
    else:
        text_formats.write_text(file, text_formats.BY_SUFFIX[suffix], table, table.in_columns(batches))
