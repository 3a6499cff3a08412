"""`.npy` and `.npz` files, streamed. Nothing is ever unpickled."""

import contextlib
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import Error, InputError
from oocsimrank.ingest.readers import names as naming
from oocsimrank.ingest.readers.arrays import array_ends
from oocsimrank.ingest.readers.labels import edge_batches, labels_of_array
from oocsimrank.ingest.readers.sparse import BATCH_ROWS, matrix_batches, square_size
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.source import Edges, ReadOptions, Vertices
from oocsimrank.runtime.sizes import MIB

_RESERVED_BYTES = 16 * MIB
_DAMAGE = (
    *(ValueError, TypeError, SyntaxError, tokenize.TokenError, KeyError, IndexError, OverflowError),
    *(EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error),
)


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is truncated, damaged or no NumPy file ({error!s:.200}): save or copy it again"
        ) from error


class _Array:
    """The items of a `.npy` stream in the order they are stored."""

    def __init__(self, stream: Any, name: str) -> None:
        self._stream, self._name = stream, name
        with _explained(name), warnings.catch_warnings(action="ignore"):
            version = np.lib.format.read_magic(stream)
            read = (
                np.lib.format.read_array_header_1_0
                if version == (1, 0)
                else np.lib.format.read_array_header_2_0
            )
            if version != (1, 0) and int.from_bytes(stream.peek(4)[:4], "little") > MIB:
                raise ValueError("its header is too long")
            self.shape, self.fortran_order, self.dtype = read(stream)
            if min(self.shape, default=0) < 0 or not 0 < self.dtype.itemsize <= 4 * MIB:
                raise ValueError("its header is out of range")
        if self.dtype.hasobject:
            raise InputError(
                f"{name} holds pickled objects, which are never loaded: save integers or strings"
            )
        self._left = math.prod(self.shape)
        self.step = max(1, min(BATCH_ROWS, MIB // self.dtype.itemsize))

    def take(self, count: int) -> npt.NDArray[Any]:
        count = min(count, self._left)
        self._left -= count
        with _explained(self._name):
            content = self._stream.read(count * self.dtype.itemsize)
            if len(content) < count * self.dtype.itemsize:
                raise EOFError("it ends early")
            # Reading past the end also makes a decompressor verify its checksum.
            if not self._left and self._stream.read(1):
                raise ValueError("more data follows the array")
            return np.frombuffer(content, self.dtype)

    def skip(self, count: int) -> None:
        for left in range(min(count, self._left), 0, -self.step):
            self.take(min(left, self.step))

    def finish(self) -> None:
        self.skip(self._left)


def read_npy(file: Input, options: ReadOptions) -> Iterator[Edges]:
    file.reserved_bytes += _RESERVED_BYTES
    array = _Array(file.stream, file.name)

    @contextlib.contextmanager
    def reopen() -> Iterator[_Array]:
        with contextlib.closing(Input(str(file.path))) as again:
            again.decompress()
            yield _Array(again.stream, file.name)

    if array.fortran_order or array.shape[1:] != (2,):
        file.reserved_bytes += file.reserved_bytes - _RESERVED_BYTES  # a second decompressor
    return _dense(array, reopen if file.regular else None, file, options)


def _dense(
    array: _Array, reopen: Callable[[], Any] | None, file: Input, options: ReadOptions
) -> Iterator[Edges]:
    ends, transposed = array_ends(array.shape, array.dtype, options, file.name, file.notes)
    if array.dtype.names or transposed == array.fortran_order:
        width = 1 if array.dtype.names else array.shape[0 if transposed else 1]
        if width * array.dtype.itemsize > 4 * MIB:
            raise InputError(f"the rows of {file.name} are over 4 MiB long: save only the two columns")
        return _interleaved(array, width, ends, file.name)
    if reopen is None:
        raise InputError(
            f"{file.name} stores all sources before all targets, so it must be a file, not a pipe"
        )

    def apart() -> Iterator[Edges]:
        count = array.shape[1 if transposed else 0]
        with reopen() as other:
            array.skip(ends[0] * count)
            other.skip(ends[1] * count)
            yield from _paired(array, other, count, file.name)

    return apart()


def _interleaved(array: _Array, width: int, ends: tuple[Any, Any], name: str) -> Iterator[Edges]:
    while len(items := array.take(max(1, array.step // width) * width)):
        columns = items if array.dtype.names else items.reshape(-1, width).T
        yield from edge_batches(
            labels_of_array(columns[ends[0]], name), labels_of_array(columns[ends[1]], name)
        )


def _paired(sources: _Array, targets: _Array, count: int, name: str) -> Iterator[Edges]:
    step = min(sources.step, targets.step)
    for left in range(count, 0, -step):
        tails, heads = sources.take(min(left, step)), targets.take(min(left, step))
        yield from edge_batches(labels_of_array(tails, name), labels_of_array(heads, name))
    targets.finish()
    sources.finish()


def read_npz(file: Input, options: ReadOptions) -> Iterator[Edges | Vertices]:
    file.require_plain_file("an .npz archive")
    file.reserved_bytes += _RESERVED_BYTES
    with _explained(file.name):
        archive = zipfile.ZipFile(file.file)
    names = [name.removesuffix(".npy") for name in archive.namelist()]

    def member(name: str) -> _Array:
        with _explained(file.name):
            return _Array(archive.open(f"{name}.npy"), file.name)

    if {"data", "shape"} <= set(names):
        with _explained(file.name):
            layout = member("format").take(1).astype(str)[0] if "format" in names else "csr"
            size = square_size(tuple(map(int, member("shape").take(3))), file.name)
        if layout not in ("csr", "csc", "coo"):
            raise InputError(f"{file.name} holds a {layout!s:.20} matrix: save it again after .tocsr()")
        file.notes.append("read as a SciPy sparse matrix")
        batches = matrix_batches(layout, size, lambda name: member(name).take, file.name, file.notes)
    elif len(names) == 1:
        batches = _dense(member(names[0]), lambda: contextlib.nullcontext(member(names[0])), file, options)
    else:
        ends = naming.choose_ends(names, options, file.name)
        sources, targets = (member(names[end]) for end in ends)
        if len(sources.shape) != 1 or sources.shape != targets.shape:
            raise InputError(
                f"{file.name} has the arrays {naming.listed(names)}, which are not sources and targets of "
                "one length: save one (m, 2) array, or name two with --columns"
            )
        file.notes += naming.column_notes(names, len(names), ends)
        batches = _paired(sources, targets, sources.shape[0], file.name)
    return batches
