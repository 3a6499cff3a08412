"""`.npy` files, streamed. Nothing is ever unpickled."""

import contextlib
import itertools
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import Error, InputError
from oocsimrank.ingest.readers.choice.sample import SAMPLE_ROWS
from oocsimrank.ingest.readers.matrices import dense
from oocsimrank.ingest.readers.matrices.sparse import BATCH_ROWS
from oocsimrank.ingest.readers.origin import Batches
from oocsimrank.ingest.readers.streams import Input
from oocsimrank.ingest.readers.typed.arrays import has_edges_in_columns
from oocsimrank.ingest.readers.typed.tables import Table, table_batches
from oocsimrank.runtime.sizes import MIB

RESERVED_BYTES = 16 * MIB
_DAMAGE = (
    *(ValueError, TypeError, SyntaxError, tokenize.TokenError, KeyError, IndexError, OverflowError),
    *(EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error),
)


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is truncated, damaged or no NumPy file ({error!s:.200}): save or copy it again"
        ) from error


class StoredArray:
    """The items of a `.npy` stream in the order they are stored."""

    def __init__(self, stream: Any, name: str) -> None:
        self._stream, self._name = stream, name
        with explained(name), warnings.catch_warnings(action="ignore"):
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
        with explained(self._name):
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


_Reopen = Callable[[], contextlib.AbstractContextManager[StoredArray]]


def read_npy(file: Input) -> Batches:
    array = StoredArray(file.stream, file.name)
    if array.fortran_order or array.shape[1:] != (2,):
        file.reserved_bytes *= 3 + bool(file.options.weighted)  # a decompressor for each column
    file.reserved_bytes += RESERVED_BYTES

    @contextlib.contextmanager
    def reopen() -> Iterator[StoredArray]:
        with contextlib.closing(file.reopened()) as again:
            yield StoredArray(again.stream, file.name)

    return stored_batches(array, reopen if file.regular else None, file)


def stored_batches(array: StoredArray, reopen: _Reopen | None, file: Input) -> Batches:
    if file.options.format in dense.MATRIX_FORMATS and len(array.shape) == 2:
        if array.fortran_order or array.dtype.kind not in "biuf" or array.shape[1] > MIB:
            raise InputError(
                f"{file.name} is not a matrix of numbers in rows: load it and pass it to convert()"
            )
        rows = _whole_rows(array, max(1, array.shape[1]))
        return dense.dense_batches(
            file, (), (dense.RowBlock(None, block.astype(np.float64)) for block in rows)
        )
    transposed = has_edges_in_columns(array.shape, array.dtype, file)
    names = array.dtype.names or ()
    height, width = (array.shape[0], len(names)) if names else array.shape[:: -1 if transposed else 1]
    if names or transposed == array.fortran_order:
        if (1 if names else width) * array.dtype.itemsize > 4 * MIB:
            raise InputError(f"the rows of {file.name} are over 4 MiB long: save only the two columns")
        return table_batches(_interleaved(array, width, height), file)
    if reopen is None:
        raise InputError(
            f"{file.name} stores all sources before all targets, so it must be a file, not a pipe"
        )

    @contextlib.contextmanager
    def column(index: int) -> Iterator[StoredArray]:
        with reopen() as again:
            again.skip(index * height)
            yield again

    return table_batches(columns_apart((), width, height, column), file)


def _whole_rows(array: StoredArray, width: int) -> Iterator[npt.NDArray[Any]]:
    while len(items := array.take(max(1, array.step // width) * width)):
        yield items.reshape(-1, width)


def _interleaved(array: StoredArray, width: int, height: int) -> Table:
    names = array.dtype.names or ()
    blocks = _whole_rows(array, 1 if names else width)
    first = list(itertools.islice(blocks, 1))

    def column(block: npt.NDArray[Any], index: int) -> npt.NDArray[Any]:
        return block[names[index]][:, 0] if names else block[:, index]

    def chunks(columns: list[int]) -> Iterator[list[Any]]:
        return ([column(block, index) for index in columns] for block in itertools.chain(first, blocks))

    return Table(
        names, width, height, lambda index: column(first[0], index)[:SAMPLE_ROWS] if first else (), chunks
    )


def columns_apart(
    names: Sequence[str],
    width: int,
    height: int,
    column: Callable[[int], contextlib.AbstractContextManager[StoredArray]],
) -> Table:
    """A table whose columns are stored one after another, and are read side by side."""

    def head(index: int) -> Sequence[Any]:
        if not names and height > BATCH_ROWS:  # reaching a column means reading all before it
            return ()
        with column(index) as array:
            return array.take(min(SAMPLE_ROWS, array.step, height)).tolist()

    def chunks(columns: list[int]) -> Iterator[list[Any]]:
        with contextlib.ExitStack() as stack:
            arrays = [stack.enter_context(column(index)) for index in columns]
            step = min(array.step for array in arrays)
            for left in range(height, 0, -step):
                yield [array.take(min(left, step)) for array in arrays]
            for array in arrays if names else arrays[-1:]:
                array.finish()

    return Table(names, width, height, head, chunks)
