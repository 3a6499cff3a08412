"""Whether a reader has lately needed the disk, and the advice to the system that is then worth its cost.

The system counts the blocks that a thread has had read and the times that it has slept. Neither count moves
over a read from the page cache, however busy the machine is. No result depends on anything here.
"""

import os
import resource

import numpy as np
from numba import int64

from oocsimrank.runtime.compiled.intrinsics import call_c
from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.runtime.compiled.raw_memory import peek
from oocsimrank.runtime.system import ADVICE_BYTES

PATIENCE = 1024
"""Asking goes on for so many steps after the last use of the disk, which is a few queries."""
SAMPLED_FETCHES = 31
"""One in so many is watched, for a hundredth of their time. It is odd, as long reads are powers of two."""
_NEAR_BYTES = 8 << 10
"""A request takes about as long as two more pages do, so a smaller gap is read too."""
_WILL_NEED, _THIS_THREAD = getattr(os, "POSIX_FADV_WILLNEED", 0), getattr(resource, "RUSAGE_THREAD", 0)
_BLOCKS_READ, _SLEEPS = 11, 16
"""The places of `ru_inblock` and `ru_nvcsw` among the words of a `struct rusage`."""

DISK = np.dtype([(name, np.int64) for name in ("patience", "fetches", "descriptor", "start", "stop")])
"""What the cursors of one reader share. The last three are the bytes of a file that are yet to be advised."""


@inline
def disk_uses(native: Record) -> int:
    """A count that grows when this thread uses the disk."""
    call_c(native.usage, (_THIS_THREAD, native.scratch))
    return peek(native.scratch, _BLOCKS_READ, np.int64) + peek(native.scratch, _SLEEPS, np.int64)


@inline
def judge(native: Record, disk: Record, uses_before: int) -> None:
    disk.patience = PATIENCE if disk_uses(native) != uses_before else max(0, disk.patience - 1)


@helper
def advise(native: Record, disk: Record, descriptor: int, start: int, stop: int) -> None:
    """Have the system start reading some bytes. They are held back until a call that cannot extend them."""
    if descriptor != disk.descriptor or not disk.start <= start < disk.stop + _NEAR_BYTES:
        for first in range(disk.start, disk.stop, ADVICE_BYTES):
            call_c(native.advise, (disk.descriptor, first, min(ADVICE_BYTES, disk.stop - first), _WILL_NEED))
        disk.descriptor, disk.start = descriptor, start
    disk.stop = stop


@inline
def finish_advice(native: Record, disk: Record) -> None:
    advise(native, disk, int64(-1), int64(0), int64(0))
