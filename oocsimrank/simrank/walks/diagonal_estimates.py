"""What the index knows of one vertex while it works, in 64 bits.

D = 1 - c * (sum of the squared shares of the in-neighbours) - G. The middle term is the chance that two walks
meet at their first step, discounted, and is exact. The correction term G is what they add by meeting later.
"""

import numpy as np

from oocsimrank.runtime.compiled.intrinsics import bits_float
from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.simrank.walks.batch_state import pack_mass, unpack_mass

ESTIMATE = np.dtype(
    [
        ("correction", np.float32),  # G
        ("error_bound", np.uint8),  # how far off G may still be, by `pack_fraction`
        ("mass", np.uint8),  # of the next walk, by `pack_mass`; 0 if there is to be none
        ("dilution", np.uint8),  # an error in this D reaches a score divided by at least this many sixths
        ("first_meeting", np.uint8),  # the middle term, by `pack_fraction`
    ]
)

DILUTION_UNITS = 6
"""A largest share of 0.6 is common with weights, and whole units would count it as 1."""
DILUTION_MASK, IN_A_CROWD, HAS_TWINS = 0x3F, 0x40, 0x80
"""The value of `dilution` leaves room for two flags."""

_SMALLEST = 2.0**-31


@inline
def pack_fraction(value: float) -> int:
    """A number from 0 to 1 as a byte, to within 6%."""
    return pack_mass(max(1.0, min(1.0, value) / _SMALLEST), 8)


@inline
def unpack_fraction(packed: int) -> float:
    return unpack_mass(packed, 8) * _SMALLEST * (packed > 0)


@inline
def correction_of(estimate: int) -> float:
    return np.float64(bits_float(np.uint32(estimate)))


@inline
def error_byte_of(estimate: int) -> int:
    return estimate >> 32 & 0xFF


def byte_mass(packed: int) -> float:
    """`unpack_mass` of an estimate's `mass`, outside kernels."""
    return (1 + packed % 8 / 8) * 2.0 ** (packed // 8)
