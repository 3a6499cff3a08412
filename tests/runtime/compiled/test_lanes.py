import numpy as np
import pytest
from numba import int64, njit

from oocsimrank.runtime.compiled import lanes


@njit
def apply_all(given, results, lane):
    first, out = int64(given.ctypes.data), int64(results.ctypes.data)
    one, other = lanes.load(first, 0), lanes.load(first, 1)
    lanes.store(out, 0, lanes.minus(lanes.plus(one, one), lanes.times(one, other)))
    lanes.store(out, 1, lanes.larger(one, other))
    lanes.store(out, 2, lanes.smaller(one, other))
    lanes.store(out, 3, lanes.where_above(one, other, lanes.filled(7.0), lanes.scaled(other, 0.3)))
    lanes.store(out, 4, lanes.with_lane(one, lane, -2.5))
    lanes.store(out, 5, one)
    lanes.add_to(out, 5, other)
    return lanes.above(one, other), lanes.largest(one), lanes.lane_of(other, lane)


@pytest.mark.parametrize("lane", range(lanes.COUNT))
def test_lanes_compute_as_numpy_does_to_the_last_bit(lane):
    given = np.random.default_rng(lane).normal(size=(2, lanes.COUNT)).astype(np.float32)
    given[:, lane] = 9  # a tie, and the largest
    (one, other), results = given, np.zeros((6, lanes.COUNT), np.float32)
    above, largest, picked = apply_all(given, results, lane)
    wanted = [
        (one + one) - one * other,
        np.maximum(one, other),
        np.minimum(one, other),
        np.where(one > other, 7, other * np.float32(0.3)),
        np.where(np.arange(lanes.COUNT) == lane, -2.5, one),
        one + other,
    ]
    assert np.array_equal(results, wanted)
    assert (above, largest, picked) == (sum(1 << np.flatnonzero(one > other)), 9, 9)
