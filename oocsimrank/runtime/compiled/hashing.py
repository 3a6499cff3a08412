"""Stateless random numbers. A draw is a hash of what it is for, so no schedule can change it."""

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.jit import inline


def seed_key(seed: int) -> int:
    """A user's seed as a key that has nothing in common with that of the next seed."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]) >> 2


@inline
def mix(key: int, value: int) -> int:
    """A new 64-bit key from a key and a value, by SplitMix64's finalizer."""
    bits = uint64(key) + (uint64(value) + uint64(1)) * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return int64(bits ^ (bits >> uint64(31)))


@inline
def uniform(key: int) -> float:
    """A key's low 40 bits as a number in [0, 1)."""
    return (key & 0xFF_FFFF_FFFF) * 2.0**-40
