"""The walker: a parcel of probability mass that follows in-links. Index, queries and join all use it.

Mass is counted in units of the lightest share worth keeping. A walker hands its mass to all
in-neighbours while each gets a unit, else to as many as can get one. Below one unit it survives, as one
unit, with a probability equal to its mass. The mass expected at each vertex is exact in every case.
"""

from oocsimrank.runtime.compiled.bits import leading_zeros
from oocsimrank.runtime.compiled.hashing import mix, uniform
from oocsimrank.runtime.compiled.jit import inline


@inline
def branch(mass: float, degree: int, key: int) -> tuple[int, float]:
    """How many in-neighbours a walker goes to, and the mass each gets. `degree` is at least 1."""
    count = min(int(mass), degree)
    return count | int(uniform(key) < mass) * (count == 0), max(1.0, mass) / max(1, count)  # without a branch


@inline
def any_position(degree: int, key: int) -> int:
    """A uniform position in a list, independent of what `branch` drew from the same key."""
    return int(uniform(mix(key, 1)) * degree)


@inline
def spread_position(number: int, count: int, degree: int, key: int) -> int:
    """Position `number` of `count` that are evenly spaced: the least noise for a sum over the list."""
    return (number * degree + any_position(degree, key)) // count


@inline
def shuffled_position(number: int, degree: int, key: int) -> int:
    """Position `number` in a random order of the list, so that every pair of positions is equally likely.

    Even spacing would never pick two adjacent links, and in a crawl those are the most alike.
    """
    bits = max(2, 64 - leading_zeros(degree - 1))
    mask, half, keys = (1 << bits) - 1, (bits + 1) >> 1, mix(key, 0)
    while True:  # a bijection of [0, 2^bits), applied until it lands inside the list
        for shift in (0, 16, 32):
            number = (number * (keys >> shift | 1) + (key >> shift)) & mask
            number ^= number >> half
        if number < degree:
            number += any_position(degree, key)
            return number if number < degree else number - degree
