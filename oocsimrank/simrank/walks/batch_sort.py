"""Sorts a batch of walkers by vertex and walk, by a least-significant-digit radix sort of four digits.

It leaves out the bits of the mass, and its last pass puts the walkers where the step wants them. NumPy's
sort measured four times as slow on an AMD processor with AVX-512, where it was half of the index's time.
Keys are taken four at a time. In a crawl most have the same upper digits, and one at a time each would wait
for the last one's count.
"""

from numba import uint64

from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Records, UInt32s
from oocsimrank.simrank.walks.batch_state import Rules

DIGITS = 4


@kernel
def line_up(
    spare: Int64s,
    places: UInt32s,
    bits: int,
    rules: Rules,
    batches: Records,
    starts: Int64s,
    keys: Int64s,
    states: Records,
    first: int,
    threads: int,
) -> None:
    """Sort a thread's batches, each up against its `stop`, so that its children fit in front of it.

    `places` has a row for each digit, and a digit has `bits` bits.
    """
    for i in range(first, len(batches), threads):
        counters, own = batches[i], keys[starts[i] : starts[i + 1]]
        count, stop = counters.written, counters.stop
        if count:
            _sort(own[:count], spare[:count], own[stop - count : stop], places, rules.mass_bits + 1, bits)
        counters.read, counters.peak = stop - count, count
        counters.written = counters.mass = counters.block = 0
        if counters.sweep != rules.sweep:
            counters.sweep = rules.sweep
            for slot in range(min(counters.admitted, states.shape[1])):
                states[i, slot].emitted[~rules.sweep & 1] = 0


@kernel
def count_walkers(batches: Records, starts: Int64s, keys: Int64s, bounds: Int64s, counts: Int64s) -> None:
    """Add to `counts` how many walkers of these sorted batches lie below each of `bounds`."""
    for i in range(len(batches)):
        first = low = starts[i] + batches[i].read
        for number in range(len(bounds)):
            high = starts[i] + batches[i].stop
            while low < high:
                middle = low + high >> 1
                low, high = (middle + 1, high) if keys[middle] < bounds[number] else (low, middle)
            counts[number] += low - first


@helper
def _sort(keys: Int64s, spare: Int64s, target: Int64s, places: UInt32s, low: int, bits: int) -> None:
    """Sort by the digits from bit `low`. `target` may overlap `keys`."""
    mask = (1 << bits) - 1
    for digit in range(DIGITS):
        for value in range(mask + 1):
            places[digit, value] = 0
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
