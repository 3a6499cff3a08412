"""What the index knows of one vertex while it works, in 64 bits.

`kinship` is G = 1 - c/d - D: how alike the vertex's distinct in-neighbours are. `doubt` is how far off
that may still be. `level` sets the mass of its next walk, and is 0 once it is settled. `shield` is the
least in-degree among its out-neighbours: an error in its D reaches a score divided by at least that.
"""

import numpy as np

from oocsimrank.runtime.compiled.intrinsics import bits_float
from oocsimrank.runtime.compiled.jit import inline

ESTIMATE = np.dtype(
    [("kinship", np.float32), ("doubt", np.uint16), ("level", np.uint8), ("shield", np.uint8)]
)
"""`doubt` holds the upper half of a float32."""

LEVELS_PER_DOUBLING = 8


@inline
def kinship_of(state: int) -> float:
    return np.float64(bits_float(np.uint32(state)))


@inline
def doubt_of(state: int) -> float:
    return np.float64(bits_float(np.uint32((state >> 32) << 16)))
