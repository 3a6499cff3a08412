"""Sorts a batch of walkers by vertex and walk, by a least-significant-digit radix sort of four digits.

It leaves out the bits of the mass, and its last pass puts the walkers where the step wants them. NumPy's
sort measured four times as slow on an AMD processor with AVX-512, where it was half of the index's time.
Keys are taken four at a time. In a crawl most have the same upper digits, and one at a time each would wait
for the last one's count.
"""

from numba import uint64

from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, UInt32s

DIGITS = 4


@kernel
def sort_walkers(keys: Int64s, spare: Int64s, target: Int64s, places: UInt32s, low: int, bits: int) -> None:
    """Sort by the four digits of `bits` bits from bit `low`. `target` may overlap `keys`.

    `places` has a row of zeros for each digit.
    """
    mask = (1 << bits) - 1
    for i in range(len(keys)):
        key = keys[i] >> low
        for digit in range(DIGITS):
            places[digit, uint64(key >> digit * bits & mask)] += 1
    for digit in range(DIGITS):
        total = 0
        for value in range(mask + 1):
            places[digit, value], total = total, total + places[digit, value]
    _distribute(keys, spare, places[0], low, mask)
    _distribute(spare, keys, places[1], low + bits, mask)
    _distribute(keys, spare, places[2], low + 2 * bits, mask)
    _distribute(spare, target, places[3], low + 3 * bits, mask)


@helper
def _distribute(source: Int64s, target: Int64s, places: UInt32s, shift: int, mask: int) -> None:
    for i in range(len(source) >> 2):
        keys = source[4 * i], source[4 * i + 1], source[4 * i + 2], source[4 * i + 3]
        first, second = _take(places, keys[0] >> shift & mask), _take(places, keys[1] >> shift & mask)
        third, fourth = _take(places, keys[2] >> shift & mask), _take(places, keys[3] >> shift & mask)
        target[first], target[second], target[third], target[fourth] = keys
    for i in range(len(source) & ~3, len(source)):
        target[_take(places, source[i] >> shift & mask)] = source[i]


@inline
def _take(places: UInt32s, digit: int) -> int:
    place = places[uint64(digit)]
    places[uint64(digit)] = place + 1
    return place
