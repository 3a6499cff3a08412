"""Batches of edges as lines `source<TAB>target`, or with a weight, fast enough to feed a pipe.

Memory: 3 MiB.
"""

import argparse
import contextlib
import fcntl
import signal
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import numpy.typing as npt
from numba import int64

from oocsimrank.runtime.compiled.bits import trailing_zeros
from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Address, Int64s, UInt8s, UInt32s, Word
from oocsimrank.runtime.compiled.raw_memory import poke

EdgeArray = npt.NDArray[np.int64]

BATCH_EDGES = 1 << 18  # 4 MiB, enough to hide the cost of a call
_ROWS = 1 << 15  # their text is about what a pipe holds
_LIMIT = 10**16  # a number is written by two stores of eight digits
_MAX_DECIMALS = 8
_ZEROS = 0x3030303030303030  # eight times the character 0
_FOUR_DIGITS = (np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10) @ [1, 1 << 8, 1 << 16, 1 << 24]


@dataclass(frozen=True)
class Weights:
    """Log-uniform weights up to `greatest`, down to one unit of the last of `decimals` places."""

    greatest: int
    decimals: int = 0

    def __post_init__(self) -> None:
        if not (
            0 <= self.decimals <= _MAX_DECIMALS and 1 <= self.greatest * 10**self.decimals < _LIMIT // 10
        ):
            raise ValueError(f"weights need 1 to 15 digits, of which at most {_MAX_DECIMALS} are decimals")

    def units(self, edges: EdgeArray) -> npt.NDArray[np.int64]:
        """Each edge's weight, in units of the last place. It is a hash of the edge, whatever the batch."""
        units = np.empty(len(edges), np.int64)
        _draw_weights(edges, self.greatest * 10**self.decimals, units)
        return units

    @staticmethod
    def add_options(parser: argparse.ArgumentParser) -> None:
        text = "add a column of weights up to MAX, spread evenly over the orders of magnitude"
        parser.add_argument("--weights", type=integer_argument, metavar="MAX", help=text)
        parser.add_argument("--decimals", type=int, default=0, help="the weights' decimal places")

    @classmethod
    def from_options(cls, arguments: argparse.Namespace) -> "Weights | None":
        return None if arguments.weights is None else cls(arguments.weights, arguments.decimals)


def write_edges(batches: Iterable[EdgeArray], file: BinaryIO, weights: Weights | None = None) -> None:
    text, digits = np.empty(3 * _ROWS * 18 + 8, np.uint8), _FOUR_DIGITS.astype(np.uint32)
    for batch in batches:
        for start in range(0, len(batch), _ROWS):
            rows = np.require(batch[start : start + _ROWS], np.int64, ["C", "W"])
            if rows.view(np.uint64).max() >= _LIMIT:
                raise ValueError(f"labels must be from 0 to {_LIMIT - 1}")
            units = weights.units(rows) if weights else np.empty(0, np.int64)
            file.write(text[: _spell(rows, units, weights.decimals if weights else 0, digits, text)].data)


def print_edges(batches: Iterable[EdgeArray], weights: Weights | None = None) -> None:
    """Write to standard output, and end quietly if its reader does."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    with contextlib.suppress(OSError, AttributeError):  # not a pipe, or not Linux
        fcntl.fcntl(sys.stdout, fcntl.F_SETPIPE_SZ, 1 << 20)
    # Under PYTHONUNBUFFERED, `sys.stdout` loses the rest of a write that Ctrl-Z cuts short.
    with open(sys.stdout.fileno(), "wb", closefd=False) as output:
        write_edges(batches, output, weights)


def run_generator(generate: Callable[[int, int, int], Iterable[EdgeArray]], description: str | None) -> None:
    """The command line of a generator that takes vertices, edges and a seed."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--vertices", type=integer_argument, required=True)
    parser.add_argument("--edges", type=integer_argument, required=True)
    parser.add_argument("--seed", type=int, default=0)
    Weights.add_options(parser)
    arguments = parser.parse_args()
    try:
        weights = Weights.from_options(arguments)
        batches = generate(arguments.vertices, arguments.edges, arguments.seed)
    except ValueError as error:
        parser.error(str(error))
    print_edges(batches, weights)


def integer_argument(text: str) -> int:
    """A count such as `41000000`, `41M` or `1.15B`."""
    scale = {"K": 10**3, "M": 10**6, "B": 10**9, "G": 10**9}.get(text[-1:].upper())
    return round(float(text[:-1]) * scale) if scale else int(text)


@kernel
def _draw_weights(edges: Int64s, greatest: int, units: Int64s) -> None:
    span = np.log(greatest + 1.0)
    for i in range(len(units)):
        units[i] = min(greatest, int(np.exp(span * uniform(mix(mix(0, edges[i, 0]), edges[i, 1])))))


@inline
def _put_eight(value: Word, digits: UInt32s, end: Address, padded: bool) -> Address:
    """Write a number below 10^8 with one 8-byte store, and return the address after it."""
    high = value // np.uint64(10_000)
    word = int64(digits[high]) | int64(digits[value - high * np.uint64(10_000)]) << 32
    zeros = 0 if padded else trailing_zeros(word | 1 << 56) >> 3
    poke(end, 0, (word | _ZEROS) >> 8 * zeros)
    return end + 8 - zeros


@inline
def _put(value: int, digits: UInt32s, end: Address, separator: int) -> Address:
    number, eight = np.uint64(value), np.uint64(10**8)
    if number < eight:
        end = _put_eight(number, digits, end, False)
    else:
        end = _put_eight(number % eight, digits, _put_eight(number // eight, digits, end, False), True)
    poke(end, 0, np.uint8(separator))
    return end + 1


@kernel
def _spell(edges: Int64s, units: Int64s, decimals: int, digits: UInt32s, text: UInt8s) -> int:
    start = end = int64(text.ctypes.data)
    unit, padding = 10**decimals, 10 ** (_MAX_DECIMALS - decimals)
    for i in range(len(edges)):
        end = _put(edges[i, 1], digits, _put(edges[i, 0], digits, end, ord("\t")), ord("\t"))
        if len(units):
            end = _put(units[i] // unit, digits, end, ord("."))
            if decimals:
                _put_eight(np.uint64(units[i] % unit * padding), digits, end, True)
                end += decimals + 1
        poke(end - 1, 0, np.uint8(ord("\n")))
    return end - start
