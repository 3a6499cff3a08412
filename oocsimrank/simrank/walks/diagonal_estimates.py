"""What the index knows of one vertex while it works, in 64 bits.

`correction` is the correction term G = 1 - c/d - D: how alike the vertex's distinct in-neighbours are.
`error_bound` is how far off that may still be. `log_mass` sets the sample size of its next walk, and is 0
once it has converged. `dilution` is the least in-degree among its out-neighbours: an error in its D reaches
a score divided by at least that.
"""

import numpy as np

from oocsimrank.runtime.compiled.intrinsics import bits_float
from oocsimrank.runtime.compiled.jit import inline

ESTIMATE = np.dtype(
    [("correction", np.float32), ("error_bound", np.uint16), ("log_mass", np.uint8), ("dilution", np.uint8)]
)
"""`error_bound` holds the upper half of a float32."""

LOG_MASS_PER_DOUBLING = 8  # steps of 9%, and a byte still reaches 2^31


@inline
def correction_of(estimate: int) -> float:
    return np.float64(bits_float(np.uint32(estimate)))


@inline
def error_bound_of(estimate: int) -> float:
    return np.float64(bits_float(np.uint32((estimate >> 32) << 16)))
