"""Integers as decimal text, for kernels."""

import numpy as np

from oocsimrank.runtime.compiled.jit import helper
from oocsimrank.runtime.compiled.kernel_types import UInt8s

_MINUS, _ZERO = b"-0"


@helper
def put_integer(text: UInt8s, end: int, value: int, min_digits: int) -> int:
    """Write it from `end` on, and return where it stops."""
    if value < 0:
        text[end] = _MINUS
        end += 1
    ten, size = np.uint64(10), np.uint64(abs(value))
    digits, rest = 1, size // ten
    while rest:
        digits, rest = digits + 1, rest // ten
    digits = max(digits, min_digits)
    for position in range(end + digits - 1, end - 1, -1):
        text[position] = np.uint64(_ZERO) + size % ten
        size //= ten
    return end + digits
