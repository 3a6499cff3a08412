"""Long jobs whose sources share sweeps, against SciPy's sweeps over the whole series."""

import numpy as np
import pytest
import scipy.sparse

import oocsimrank
from bench.baselines import load
from bench.exact_rows import exact_rows
from oocsimrank.simrank import topk_methods
from oocsimrank.simrank.bulk import groups
from oocsimrank.simrank.query import workspace
from oocsimrank.simrank.query.search import sweeps
from oocsimrank.store import layout
from tests.graphs import both_ways

BASKETS, GOODS = 600, 40


@pytest.fixture(autouse=True)
def all_is_swept(monkeypatch):
    monkeypatch.setattr(topk_methods, "MIN_JOB_SOURCES", 2)
    monkeypatch.setattr(sweeps, "sweeps_work", lambda request: 0)


def series(path, side=None):
    """The normalized scores of the whole series, with the store's D."""
    store = layout.Store.open(path)
    ids = np.array(store.sides.get(side, range(store.vertices)))
    norms = load(store, layout.NORMS)[0][ids]
    return np.minimum(1, np.array(list(exact_rows(store, ids, 60)))[:, ids] / np.outer(norms, norms))


def whole_rows(view, count):
    return sum(batch.to_scipy().tocsr() for batch in view.topk_all(count, normalize=True)).toarray()


def baskets(path, weighted):
    """Many baskets are twins, and a few goods are in most."""
    random = np.random.default_rng(0)
    owners = np.append(np.repeat(np.arange(BASKETS), 2), np.arange(GOODS))
    goods = np.append((GOODS * random.random(2 * BASKETS) ** 3).astype(int), np.arange(GOODS))
    matrix = scipy.sparse.coo_array((random.integers(1, 4, len(owners)), (owners, goods)))
    graph = oocsimrank.convert(matrix, path, sides=("basket", "good"), weighted=weighted)
    graph.build_index(normalize=True)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_side_without_vectors_gives_the_same_rows(tmp_path, monkeypatch, weighted):
    baskets(path := tmp_path / "graph.zarr", weighted)
    for side, count in ("basket", BASKETS), ("good", GOODS):
        exact = series(path, side)
        with monkeypatch.context() as patch:
            assert whole_rows(oocsimrank.open(path).side(side), count) == pytest.approx(exact, abs=0.01)
            patch.setattr(sweeps, "GROUP_ROOM_BYTES", 4 * 256 * GOODS)
            assert sweeps.group_shape(layout.Store.open(path)) == (GOODS, 64)
            wanted = whole_rows(oocsimrank.open(path).side(side), count)
            assert wanted == pytest.approx(exact, abs=0.01)

            def in_least_room(*arguments):
                swept = sweeps.Sweeps(*arguments)
                del swept._free[4:]
                return swept

            patch.setattr(groups, "Sweeps", in_least_room)
            assert np.array_equal(whole_rows(oocsimrank.open(path).side(side), count), wanted)


@pytest.mark.parametrize("decay", [0.3, 0.6, 0.9])
def test_the_forecast_of_the_tail_holds_where_walks_mix_slowly_or_never(tmp_path, decay):
    """A ring, a star, and a clique with a tail."""
    ring = [(v, (v + 1) % 60) for v in range(60)]
    star = [(60, v) for v in range(61, 90)]
    clique = [(u, v) for u in range(90, 100) for v in range(90, u)] + [(v, v + 1) for v in range(99, 110)]
    graph = oocsimrank.convert(both_ways(np.array(ring + star + clique)), path := tmp_path / "graph.zarr")
    graph.build_index(decay=decay, normalize=True)
    assert whole_rows(graph, 111) == pytest.approx(series(path), abs=0.01)


def test_a_top_k_is_selected_block_by_block(tmp_path, monkeypatch):
    baskets(path := tmp_path / "graph.zarr", False)
    monkeypatch.setattr(sweeps, "_FIRST_SELECTED", 8)
    best, exact = whole_rows(oocsimrank.open(path).side("basket"), 30), series(path, "basket")
    assert np.sort(best)[:, -30:] == pytest.approx(np.sort(exact)[:, -30:], abs=0.01)
    assert best[best > 0] == pytest.approx(exact[best > 0], abs=0.01)


def test_rows_that_are_too_long_for_a_group_are_made_one_by_one(tmp_path, monkeypatch):
    baskets(path := tmp_path / "graph.zarr", False)
    monkeypatch.setattr(workspace, "_OWN_ROOM_BYTES", 4 * 17 * 16)
    assert whole_rows(oocsimrank.open(path).side("good"), GOODS) == pytest.approx(
        series(path, "good"), abs=0.01
    )
