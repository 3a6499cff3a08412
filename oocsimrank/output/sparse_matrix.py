"""Pairs as the `.npz` archive that `scipy.sparse.load_npz` reads, with the labels beside the matrix.

An archive's arrays follow each other, and each starts with its length. So they wait in unnamed
temporary files until the last pair is known, and memory holds only a batch.
"""

import contextlib
import functools
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
import numpy.typing as npt

from oocsimrank.output.table import Rows, Table
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.simrank.scores import round_scores

_BLOCK = 1 << 16
_VERTEX = np.dtype([("vertex", np.uint32)])
_MAX_PADDED_BYTES = 1024 * MIB
"""NumPy pads every string to the longest. Beyond this size, one long label could make them unloadable."""

Array = npt.NDArray[Any]


def write_npz(file: BinaryIO, folder: Path, table: Table, batches: Iterable[Rows]) -> None:
    shape, by_row = (table.labels_of("source").count, table.labels.count), table.sparse_format == "csr"
    size, index_type = shape[0], np.int32 if max(shape) < 2**31 else np.int64
    with contextlib.ExitStack() as stack:
        rows, columns, scores = (stack.enter_context(tempfile.TemporaryFile(dir=folder)) for _ in range(3))
        count, next_row = 0, 0
        for pairs in batches:
            sources, targets = (
                (pairs[end] - table.labels_of(end).ids.start).astype(index_type)
                for end in ("source", "target")
            )
            if by_row:
                _write_row_starts(rows, range(next_row, int(sources[-1]) + 1), sources, count)
                next_row = int(sources[-1]) + 1
            else:
                rows.write(sources.data)
            columns.write(targets.data)
            scores.write(round_scores(pairs["score"]).astype(np.float32).data)
            count += len(pairs)

        archive = stack.enter_context(zipfile.ZipFile(file, "w"))
        if by_row:
            _write_row_starts(rows, range(next_row, size + 1), np.empty(0, index_type), count)
            # SciPy gives its matrices the narrowest indices, and scikit-learn refuses others.
            pointer_type = index_type if count < 2**31 else np.int64
            _add(archive, "indptr", pointer_type, size + 1, _read_back(rows, np.int64))
        else:
            _add(archive, "row", index_type, count, _read_back(rows, index_type))
        _add(archive, "indices" if by_row else "col", index_type, count, _read_back(columns, index_type))
        _add(archive, "data", np.float32, count, _read_back(scores, np.float32))
        small = {"format": str(table.sparse_format).encode(), "shape": shape, "_is_array": True}
        for name, value in small.items():
            with _member(archive, name) as member:
                np.save(member, np.array(value))
        _add_labels(archive, table, "label")
        if table.source_labels:
            _add_labels(archive, replace(table, labels=table.source_labels), "source_label")


def _write_row_starts(file: IO[bytes], rows: range, sources: Array, earlier: int) -> None:
    for first in rows[::_BLOCK]:
        block = np.arange(first, min(first + _BLOCK, rows.stop))
        file.write((earlier + np.searchsorted(sources, block)).data)


def _read_back(file: IO[bytes], dtype: npt.DTypeLike) -> Iterator[Array]:
    """It closes the file, which frees its disk for the next array."""
    with file:
        file.seek(0)
        while data := file.read(MIB):
            yield np.frombuffer(data, dtype)


def _member(archive: zipfile.ZipFile, name: str, compression: int = zipfile.ZIP_STORED) -> IO[bytes]:
    entry = zipfile.ZipInfo(f"{name}.npy")  # without a date, so equal results are equal files
    entry.compress_type = compression
    return archive.open(entry, "w", force_zip64=True)


def _add(
    archive: zipfile.ZipFile, name: str, kind: npt.DTypeLike, length: int, blocks: Iterable[Array]
) -> None:
    dtype = np.dtype(kind)
    with _member(archive, name, zipfile.ZIP_DEFLATED if dtype.kind == "U" else zipfile.ZIP_STORED) as member:
        header = {"descr": dtype.str, "fortran_order": False, "shape": (length,)}
        np.lib.format.write_array_header_1_0(member, header)
        for block in blocks:
            member.write(block.astype(dtype, copy=False).tobytes())


def _add_labels(archive: zipfile.ZipFile, table: Table, name: str) -> None:
    ids, labels = table.labels.ids, table.labels
    blocks = functools.partial(_blocks, ids)
    if not labels.are_text:
        return _add(archive, f"{name}s", np.int64, len(ids), map(labels.of, blocks(_BLOCK)))
    longest, total = 1, 0
    for texts in _texts(table):
        longest, total = max(longest, int(np.diff(texts.offsets).max())), total + len(texts.text)
    padded = np.dtype(f"U{longest}")
    if padded.itemsize * len(ids) <= _MAX_PADDED_BYTES:
        return _add(archive, f"{name}s", padded, len(ids), map(labels.of, blocks(MIB // padded.itemsize + 1)))
    _add(archive, f"{name}_text", np.uint8, total, (texts.text for texts in _texts(table)))
    _add(archive, f"{name}_offsets", np.int64, len(ids) + 1, _offsets(_texts(table)))


def _blocks(ids: range, size: int) -> Iterator[Array]:
    return (np.arange(first, min(first + size, ids.stop), dtype=np.uint32) for first in ids[::size])


def _texts(table: Table) -> Iterator[Any]:
    batches = (block.view(_VERTEX) for block in _blocks(table.labels.ids, _BLOCK))
    return (columns["vertex"] for columns in table.in_columns(batches))


def _offsets(batches: Iterable[TextColumn]) -> Iterator[Array]:
    end = 0
    yield np.zeros(1, np.int64)
    for texts in batches:
        yield end + texts.offsets[1:]
        end += len(texts.text)
