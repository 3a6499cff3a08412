"""`.npy` files and `.npz` archives, mapped into memory a batch at a time. Nothing is ever unpickled."""

import contextlib
import functools
import math
import mmap
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.meaning import names as naming
from oocsimrank.ingest.readers.meaning.sample import listed
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.streams import Input, explained
from oocsimrank.ingest.readers.typed.sparse import sparse_batches
from oocsimrank.ingest.readers.typed.tables import array_batches, columns_batches
from oocsimrank.runtime.sizes import MIB

_RESERVED_BYTES = 24 * MIB
_is_edge_array = re.compile(r"edge(s|_?index|_?list)").fullmatch


def read_npy(file: Input) -> Batches:
    maps: list[mmap.mmap] = []
    return _unmapping(array_batches(_mapped(file.seekable(), maps, file), file), maps, file)


def read_npz(file: Input, archive: zipfile.ZipFile) -> Batches:
    """A sparse matrix, one array of edges, or an array for each column."""
    names, maps = [name.removesuffix(".npy") for name in archive.namelist()], list[mmap.mmap]()

    @functools.cache
    def member(name: str) -> npt.NDArray[Any]:
        with explained(file.name, "a NumPy file"), file.shared.spool(archive.open(f"{name}.npy")) as copy:
            return _mapped(copy, maps, file)

    lists = [name for name in names if _is_edge_array(name) and not file.options.columns]
    if (prefix := _matrix_prefix(names, file)) is not None:
        batches = _sparse(
            {name.removeprefix(prefix) for name in names}, lambda name: member(prefix + name), file
        )
    elif len(names) == 1 or len(lists) == 1:
        if names[1:] and file.options.weighted is not False and any("weight" in name for name in names):
            remedy = "save them as its third column, or pass --no-weighted"
            raise InputError(f"{file.name} has its weights apart from {lists[0]!r}: {remedy}")
        file.notes.append(f"the edges are the array {(lists or names)[0]!r}")
        batches = array_batches(member((lists or names)[0]), file)
    else:
        columns: dict[str, npt.NDArray[Any]] = {}
        for name in names:
            with (
                contextlib.suppress(Exception),
                archive.open(f"{name}.npy") as stream,
            ):  # it may hold anything
                shape, _, dtype = _header(stream)
                columns |= {name: member(name)} if len(shape) == 1 and not dtype.hasobject else {}
        batches = columns_batches(columns, file)
    return _unmapping(batches, maps, file)


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    with warnings.catch_warnings(action="ignore"):
        is_first_version = np.lib.format.read_magic(stream) == (1, 0)
        return (
            np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        )(stream)


def _mapped(stored: IO[bytes], maps: list[mmap.mmap], file: Input) -> npt.NDArray[Any]:
    with explained(file.name, "a NumPy file"):
        shape, fortran_order, dtype = _header(stored)
        if dtype.hasobject:
            raise InputError(
                f"{file.name} holds pickled objects, which are never loaded: save integers or strings"
            )
        maps.append(mmap.mmap(stored.fileno(), 0, access=mmap.ACCESS_READ))
        if not dtype.itemsize or stored.tell() + math.prod(shape) * dtype.itemsize != len(maps[-1]):
            raise ValueError("its size is not what its header says")
        return np.ndarray(shape, dtype, maps[-1], stored.tell(), order="F" if fortran_order else "C")


def _unmapping(batches: Batches, maps: list[mmap.mmap], file: Input) -> Batches:
    """Pages that were read are given back, so that they do not count as the process's memory."""
    file.reserved_bytes += _RESERVED_BYTES

    def released() -> Iterator[Any]:
        for batch in batches:
            for pages in maps:
                pages.madvise(mmap.MADV_DONTNEED)
            yield batch

    return released()


def _matrix_prefix(names: list[str], file: Input) -> str | None:
    """What the names of a sparse matrix's arrays start with: nothing for SciPy, `adj_` in many data sets."""
    groups = (("indptr", "indices"), ("row", "col", "shape"))
    starts = {name.removesuffix(group[0]) for name in names for group in groups if name.endswith(group[0])}
    prefixes = sorted(p for p in starts if any(all(p + part in names for part in group) for group in groups))
    if {"data", "shape"} <= set(names) or "" in prefixes:
        return ""
    if not prefixes or file.options.columns or naming.named_ends(names) or any(map(_is_edge_array, names)):
        return None
    prefixes = [prefix for prefix in prefixes if re.match(r"(?i)adj|a[._]|graph", prefix)] or prefixes
    if len(prefixes) > 1:
        raise InputError(f"{file.name} holds several sparse matrices ({listed(prefixes)}): save one alone")
    return prefixes[0]


def _sparse(parts: set[str], member: Callable[[str], npt.NDArray[Any]], file: Input) -> Batches:
    with explained(file.name, "a sparse matrix"):
        layout = (
            member("format").astype(str).item() if "format" in parts else "coo" if "row" in parts else "csr"
        )
        shape = tuple(map(int, member("shape")[:3])) if "shape" in parts else 2 * (len(member("indptr")) - 1,)
        if layout not in ("csr", "csc", "coo"):
            raise InputError(f"{file.name} holds a {layout!s:.20} matrix: save it again after .tocsr()")
        major, minor = map(member, ("row", "col") if layout == "coo" else ("indptr", "indices"))
        data = member("data") if parts & {"data", "format"} else np.broadcast_to(1, minor.shape)
    file.notes.append("read as a sparse matrix")
    return sparse_batches(layout, shape, major, minor, data, file)
