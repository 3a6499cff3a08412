import numpy as np
import pytest
from numba import njit

from oocsimrank.runtime.compiled import lanes


def record_of(count):
    return np.zeros(1, [("lanes", np.float32, (count,))])[0]


@njit
def apply_all(record, given, results, lane):
    zero = lanes.zeros_like(record.lanes)
    one, other = lanes.read(given, 0, zero), lanes.read(given, 1, zero)
    lanes.write(results, 0, (one + one) - one * other / (other + 20))
    lanes.write(results, 1, lanes.larger(one, other))
    lanes.write(results, 2, lanes.smaller(one, other))
    lanes.write(results, 3, lanes.where(lanes.above(one, other), zero + 7.0, other * 0.3))
    lanes.write(results, 4, lanes.root(one * one))
    return lanes.above(one, other), lanes.largest(one), lanes.lane_of(other, lane), lanes.count(one)


@pytest.mark.parametrize(("count", "lane"), [(1, 0), *((16, lane) for lane in range(16))])
def test_lanes_compute_as_numpy_does_to_the_last_bit(count, lane):
    given = np.random.default_rng(lane).normal(size=(2, count)).astype(np.float32)
    given[:, lane] = 9  # a tie, and the largest
    (one, other), results = given, np.zeros((5, count), np.float32)
    found = apply_all(record_of(count), given, results, lane)
    wanted = [
        (one + one) - one * other / (other + 20),
        np.maximum(one, other),
        np.minimum(one, other),
        np.where(one > other, 7, other * np.float32(0.3)),
        np.sqrt(one * one),
    ]
    assert np.array_equal(results, wanted)
    assert found == (sum(1 << np.flatnonzero(one > other)), 9, 9, count)


@njit
def sum_equal_terms(record, terms):
    total = zero = lanes.zeros_like(record.lanes)
    for _ in range(terms):
        total = lanes.sum_by_chance(total, zero + 0.1)
    return lanes.largest(total)


def test_a_long_sum_does_not_drift():
    assert sum_equal_terms(record_of(1), 10_000_000) == pytest.approx(1e6, rel=0.001)
