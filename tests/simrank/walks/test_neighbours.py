import numba
import numpy as np
import pytest

from oocsimrank.runtime.compiled.hashing import mix
from oocsimrank.simrank.walks import batch_search, neighbours
from oocsimrank.simrank.walks.batch_state import RUN
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import BlockCache

DRAWS = 200_000
WEIGHTS = {
    "none": None,
    "mixed": np.array([1, 30, 0.5, 0.5, 12, 1e-12, 3]),
    "last tiny": np.array([4, 1, 1, 1, 1, 1, 1e-12]),
}


def star(folder, weights, degree=7):
    """A reader of a graph in which all vertices link to vertex 1, and the shares of that list."""
    arrays = {
        layout.IN_OFFSETS: np.array([0, 0] + [degree] * (degree - 1)),
        layout.IN_IDS: np.arange(degree, dtype=np.uint32),
    }
    shares = np.full(degree, 1 / degree) if weights is None else weights / weights.sum()
    if weights is not None:
        sums = np.minimum(2**32 - 1, np.round(2**32 * np.cumsum(shares)))
        arrays[layout.IN_CUMULATIVE] = sums.astype(np.uint32)
    for name, values in arrays.items():
        writer = ArrayWriter(folder / name, values.dtype, "none")
        writer.append(values)
        writer.finish()
    return BlockCache({name: ArrayFile(folder / name) for name in arrays}, 1 << 24, 1).reader(), shares


@numba.njit
def arrivals(reader, mass, degree):
    """The mean mass at each in-neighbour of vertex 1, and how often it was called exact."""
    arrived, exact = np.zeros(degree), np.zeros(degree)
    for draw in range(DRAWS):
        split, pick, previous = neighbours.split_mass(reader, 1, mass, mix(7, draw)), 0, -1
        while pick < split.picks:
            child = neighbours.child_at(reader, split, pick)
            if child.vertex <= previous:
                raise ValueError("out of order")
            arrived[child.vertex] += child.mass
            exact[child.vertex] += child.is_exact
            pick, previous = child.next_pick, child.vertex
    return arrived / DRAWS, exact / DRAWS


@numba.njit
def random_neighbours(reader, vertex):
    return np.array([neighbours.random_neighbour(reader, vertex, mix(7, draw)) for draw in range(DRAWS)])


@numba.njit
def positions_at(reader, degree, points):
    return np.array([neighbours.position_at(reader.in_cumulative, 0, degree, point) for point in points])


@numba.njit
def searched_together(sums, searches, degree):
    """The points that a run of walkers draw, and the positions that they end on."""
    positions = np.zeros(RUN, np.int64)
    for walker in range(RUN):
        batch_search.open_search(searches, walker, 0, degree, walker, walker)
    batch_search.finish_searches(sums, searches, RUN, positions, 0)
    return np.array([neighbours.any_position(neighbours.WHOLE, walker) for walker in range(RUN)]), positions


@numba.njit
def scanned_masses(sums, start, degree, mass):
    masses = np.zeros((DRAWS // 4, degree))
    for draw in range(len(masses)):
        position = before = 0
        while position < degree:
            picks = neighbours.scanned_picks(
                sums, start + position, start + degree, before, mass, mix(7, draw)
            )
            for entry in range(picks.entries):
                if picks.drawn >> entry & 1:
                    masses[draw, position + entry] = neighbours.picked_mass(picks, entry, mass)[0]
            position, before = position + picks.entries, picks.high
    return masses


@numba.njit
def first_two_positions(degree):
    counts = np.zeros((degree, degree))
    for draw in range(DRAWS):
        key = mix(7, draw)
        order = np.array([neighbours.shuffled_position(i, degree, key) for i in range(2 * degree)])
        first, second = order[order < degree][:2]
        counts[first, second] += 1
    return counts / DRAWS


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("mass", [0.3, 1.0, 2.7, 6.5, 7.0, 100.0])
def test_every_neighbour_expects_its_exact_share(tmp_path, mass, weights):
    reader, shares = star(tmp_path, WEIGHTS[weights])
    arrived, exact = arrivals(reader.record, mass, 7)
    assert arrived == pytest.approx(mass * shares, abs=0.004)
    is_heavy = (mass >= 7) | (shares * int(mass) >= 1)
    assert np.array_equal(exact, is_heavy)
    assert arrived[is_heavy] == pytest.approx(mass * shares[is_heavy], abs=1e-7)


@pytest.mark.parametrize("weights", WEIGHTS)
def test_a_random_neighbour_is_drawn_by_its_share(tmp_path, weights):
    reader, shares = star(tmp_path, WEIGHTS[weights])
    assert np.bincount(random_neighbours(reader.record, 1), minlength=7) / DRAWS == pytest.approx(
        shares, abs=0.004
    )
    assert set(random_neighbours(reader.record, 0)) == {neighbours.NO_NEIGHBOUR}


@pytest.mark.parametrize("order", [np.asarray, np.sort, lambda weights: np.sort(weights)[::-1]])
@pytest.mark.parametrize("degree", [2, 3, 33, 34, 5000])
def test_the_search_of_a_weighted_list_agrees_with_numpy(tmp_path, degree, order):
    random = np.random.default_rng(degree)
    reader, _ = star(tmp_path, order(10 ** random.uniform(-6, 6, degree)), degree)
    sums = reader.read(layout.IN_CUMULATIVE, range(degree - 1)).astype(np.int64)
    points = np.concatenate([random.integers(2**32, size=1000), sums, np.maximum(0, sums - 1)])
    assert np.array_equal(positions_at(reader.record, degree, points), np.searchsorted(sums, points, "right"))
    searches = batch_search.room_for_searches()
    points, positions = searched_together(reader.cursor(layout.IN_CUMULATIVE), searches, degree)
    assert np.array_equal(positions, np.searchsorted(sums, points, "right"))


@pytest.mark.parametrize("start", [0, 1000, 1023])
def test_scanned_picks_are_independent_also_across_the_end_of_a_chunk(tmp_path, start):
    shares = np.random.default_rng(0).uniform(0.2, 1, 70) + 9 * np.isin(np.arange(70), [0, 24, 69])
    shares /= shares.sum()
    writer = ArrayWriter(tmp_path, np.uint32, "none")
    sums = np.minimum(2**32 - 1, np.round(2**32 * np.cumsum(shares)))
    writer.append(np.append(np.full(start, 2**32 - 1), sums).astype(np.uint32))
    writer.finish()
    reader = BlockCache({layout.IN_CUMULATIVE: ArrayFile(tmp_path)}, 1 << 24, 1).reader()
    masses = scanned_masses(reader.cursor(layout.IN_CUMULATIVE), start, 70, 30.0)
    assert masses.mean(axis=0) == pytest.approx(30 * shares, abs=0.01)
    assert np.cov(masses.T)[~np.eye(70, dtype=bool)] == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("degree", [3, 4, 5, 8, 12, 17])
def test_shuffled_pairs_are_distinct_and_about_equally_likely(degree):
    shares = first_two_positions(degree)
    assert not np.trace(shares)
    assert shares[~np.eye(degree, dtype=bool)] == pytest.approx(1 / degree / (degree - 1), rel=0.3)
