import numba
import numpy as np
import pytest

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.simrank.walks import neighbours

DRAWS = 200_000


@numba.njit
def mean_mass(mass, degree):
    arrived = np.zeros(degree)
    for draw in range(DRAWS):
        key = mix(7, draw)
        count, share = neighbours.branch(mass, degree, key)
        for number in range(count):
            arrived[neighbours.spread_position(number, count, degree, key)] += share
    return arrived / DRAWS


@numba.njit
def first_two_positions(degree):
    counts = np.zeros((degree, degree))
    for draw in range(DRAWS):
        key = mix(7, draw)
        counts[
            neighbours.shuffled_position(0, degree, key), neighbours.shuffled_position(1, degree, key)
        ] += 1
    return counts / DRAWS


@pytest.mark.parametrize("mass", [0.3, 1.0, 2.7, 6.5, 7.0, 100.0])
def test_every_neighbour_expects_its_exact_share(mass):
    assert mean_mass(mass, 7) == pytest.approx(np.full(7, mass / 7), rel=0.03)


@pytest.mark.parametrize("degree", [3, 4, 5, 8, 12, 17])
def test_shuffled_pairs_are_distinct_and_about_equally_likely(degree):
    shares = first_two_positions(degree)
    assert not np.trace(shares)
    assert shares[~np.eye(degree, dtype=bool)] == pytest.approx(1 / degree / (degree - 1), rel=0.3)
