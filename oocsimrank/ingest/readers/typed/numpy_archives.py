"""`.npz` archives: a sparse matrix, one array of edges, or an array for each column."""

import contextlib
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.choice import names as naming
from oocsimrank.ingest.readers.choice.columns import find_column
from oocsimrank.ingest.readers.choice.sample import Sample
from oocsimrank.ingest.readers.matrices.sparse import Take, matrix_batches
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.typed.numpy_files import (
    RESERVED_BYTES,
    StoredArray,
    columns_apart,
    explained,
    stored_batches,
)
from oocsimrank.ingest.readers.typed.tables import table_batches

_is_edge_array = re.compile(r"edge(s|_?index|_?list)").fullmatch


def read_npz(file: Input) -> Batches:
    file.require_plain_file("an .npz archive")
    file.reserved_bytes += RESERVED_BYTES
    with explained(file.name):
        archive = zipfile.ZipFile(file.file)
    names = [name.removesuffix(".npy") for name in archive.namelist()]

    def member(name: str) -> StoredArray:
        with explained(file.name):
            return StoredArray(archive.open(f"{name}.npy"), file.name)

    if not names:
        raise InputError(f"{file.name} has no arrays, or is damaged: save or copy it again")
    if (prefix := _matrix_prefix(names, file)) is not None:
        return _sparse_batches(
            {name[len(prefix) :] for name in names if name.startswith(prefix)},
            lambda name: member(prefix + name),
            file,
        )
    lists = [name for name in names if _is_edge_array(name) and not file.options.columns]
    if len(names) == 1 or len(lists) == 1:
        (name,) = lists or names
        if len(names) > 1:
            file.notes.append(f"only the array {name!r} is read")
            if file.options.weighted and any("weight" in other for other in names):
                raise InputError(
                    f"{file.name} has its weights apart from {name!r}: save them as its third column"
                )
        return stored_batches(member(name), lambda: contextlib.nullcontext(member(name)), file)
    return _columns_batches(names, member, file)


def _matrix_prefix(names: list[str], file: Input) -> str | None:
    """What the names of a sparse matrix's arrays start with: nothing for SciPy, `adj_` in many data sets."""
    groups = (("indptr", "indices"), ("row", "col", "shape"))
    starts = {name.removesuffix(group[0]) for name in names for group in groups if name.endswith(group[0])}
    prefixes = sorted(p for p in starts if any(all(p + part in names for part in group) for group in groups))
    prefixes = [""] if {"data", "shape"} <= set(names) else prefixes
    has_list = file.options.columns or naming.named_ends(names) or any(map(_is_edge_array, names))
    if has_list and "" not in prefixes:
        return None
    adjacent = [prefix for prefix in prefixes if re.match(r"(?i)adj|a[._]|graph|$", prefix)]
    if len(adjacent or prefixes) > 1:
        raise InputError(
            f"{file.name} holds several sparse matrices ({naming.listed(prefixes)}): save one alone"
        )
    if not prefixes:
        return None
    prefix = (adjacent or prefixes)[0]
    file.notes.append(
        "read as a sparse matrix" + (f", from the arrays whose names start with {prefix!r}" * bool(prefix))
    )
    return prefix


def _sparse_batches(parts: set[str], member: Callable[[str], StoredArray], file: Input) -> Batches:
    with explained(file.name):
        usual = "coo" if "row" in parts else "csr"
        layout = member("format").take(1).astype(str)[0] if "format" in parts else usual
        shape = (
            tuple(map(int, member("shape").take(3)))
            if "shape" in parts
            else 2 * (member("indptr").shape[0] - 1,)
        )
    if layout not in ("csr", "csc", "coo"):
        raise InputError(f"{file.name} holds a {layout!s:.20} matrix: save it again after .tocsr()")

    def take(name: str) -> Take | None:
        return member(name).take if name in parts or "format" in parts else None

    return matrix_batches(layout, shape, take, file)


def _columns_batches(names: list[str], member: Callable[[str], StoredArray], file: Input) -> Batches:
    """An archive with an array for each column, and perhaps others."""

    def column(index: int) -> contextlib.AbstractContextManager[StoredArray]:
        return contextlib.nullcontext(member(names[index]))

    shapes = []
    for name in names:
        with contextlib.suppress(InputError):  # an array that is not used may hold anything
            shapes.append((name, member(name).shape))
    lengths = {name: shape[0] for name, shape in shapes if len(shape) == 1}
    asked = [
        find_column(column, Sample(names, (), len(names)), file.name) for column in file.options.columns or ()
    ]
    ends = (
        asked or naming.named_ends(names, loosely=True) or [names.index(name) for name in lengths][:1] or [0]
    )
    height = lengths.get(names[ends[0]])
    table = columns_apart(names, len(names), height or 0, column)

    def chunks(columns: list[int]) -> Iterator[list[Any]]:
        if height is None or any(lengths.get(names[index]) != height for index in columns):
            raise InputError(
                f"{file.name} has the arrays {naming.listed(names)}, which are not sources and targets of "
                "one length: save one (m, 2) array, or name two with --columns"
            )
        return table.chunks(columns)

    def head(index: int) -> Sequence[Any]:
        return table.head(index) if height and lengths.get(names[index]) == height else ()

    return table_batches(replace(table, head=head, chunks=chunks), file)
