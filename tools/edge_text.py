"""Batches of edges as lines `source<TAB>target`, fast enough to feed a pipe. Memory: 3 MiB."""

import argparse
import contextlib
import fcntl
import signal
import sys
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

import numpy as np
import numpy.typing as npt
from numba import carray
from numba.cpython.unsafe.numbers import trailing_zeros

from oocsimrank.runtime.compiled.intrinsics import pointer
from oocsimrank.runtime.compiled.jit import inline, kernel

EdgeArray = npt.NDArray[np.int64]

BATCH_EDGES = 1 << 18
_ROWS = 1 << 15
_LIMIT = 10**16
_ZEROS = 0x3030303030303030
_FOUR_DIGITS = (np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10) @ [1, 1 << 8, 1 << 16, 1 << 24]


def write_edges(batches: Iterable[EdgeArray], file: BinaryIO) -> None:
    text, digits = np.empty(2 * _ROWS * 17 + 8, np.uint8), _FOUR_DIGITS.astype(np.uint32)
    for batch in batches:
        for start in range(0, len(batch), _ROWS):
            labels = np.require(batch[start : start + _ROWS], np.int64, ["C", "W"]).reshape(-1)
            if labels.view(np.uint64).max() >= _LIMIT:
                raise ValueError(f"labels must be from 0 to {_LIMIT - 1}")
            file.write(text[: _spell(labels, digits, text)].data)


def print_edges(batches: Iterable[EdgeArray]) -> None:
    """Write to standard output, and end quietly if its reader does."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    with contextlib.suppress(OSError, AttributeError):  # not a pipe, or not Linux
        fcntl.fcntl(sys.stdout, fcntl.F_SETPIPE_SZ, 1 << 20)
    write_edges(batches, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def run_generator(generate: Callable[[int, int, int], Iterable[EdgeArray]], description: str | None) -> None:
    """The command line of a generator that takes vertices, edges and a seed."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--vertices", type=integer_argument, required=True)
    parser.add_argument("--edges", type=integer_argument, required=True)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    try:
        batches = generate(arguments.vertices, arguments.edges, arguments.seed)
    except ValueError as error:
        parser.error(str(error))
    print_edges(batches)


def integer_argument(text: str) -> int:
    """A count such as `41000000`, `41M` or `1.15B`."""
    scale = {"K": 10**3, "M": 10**6, "B": 10**9, "G": 10**9}.get(text[-1:].upper())
    return round(float(text[:-1]) * scale) if scale else int(text)


@inline
def _put(value: Any, digits: Any, end: Any, padded: bool) -> Any:
    """Write a number below 10^8 with one 8-byte store, and return the address after it."""
    high = value // np.uint64(10_000)
    word = np.int64(digits[high]) | np.int64(digits[value - high * np.uint64(10_000)]) << 32
    zeros = 0 if padded else trailing_zeros(word | 1 << 56) >> 3
    carray(pointer(end), 1, np.int64)[0] = (word | _ZEROS) >> 8 * zeros
    return end + 8 - zeros


@kernel
def _spell(labels: Any, digits: Any, text: Any) -> Any:
    start = end = np.int64(text.ctypes.data)
    for i in range(len(labels)):
        label, eight = np.uint64(labels[i]), np.uint64(10**8)
        if label < eight:
            end = _put(label, digits, end, False)
        else:
            end = _put(label % eight, digits, _put(label // eight, digits, end, False), True)
        text[np.uint64(end - start)] = ord("\t") + (i & 1)  # the next character is the line feed
        end += 1
    return end - start
