"""The index and the plain walks on weighted stores."""

import numpy as np
import pytest

import oocsimrank
from oocsimrank.simrank.walks import independent_walks
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache
from tests.graphs import both_ways, exact_simrank, random_graph
from tests.simrank.index.stored import diagonal_of, make_store, scores_of
from tools.exact import transitions


def weighted_graph(seed, magnitudes):
    edges = random_graph(seed, 120)
    return edges, 10 ** np.random.default_rng(seed).uniform(-magnitudes / 2, magnitudes / 2, len(edges))


@pytest.mark.parametrize("decay", [0.6, 0.9])
@pytest.mark.parametrize(("seed", "magnitudes"), [(0, 1), (1, 1), (2, 12), (3, 12), (5, 3)])
def test_the_diagonal_gives_weighted_simrank_within_its_share(tmp_path, seed, magnitudes, decay):
    edges, weights = weighted_graph(seed, magnitudes)
    oocsimrank.open(make_store(tmp_path / "g", edges, weights)).build_index(decay=decay, seed=seed)
    found = scores_of(tmp_path / "g", transitions(edges, weights)[1], decay)
    assert np.abs(found - exact_simrank(edges, decay, weights, 1e-6)).max() < 0.003


@pytest.mark.parametrize("decay", [0.6, 0.9])
def test_les_miserables_agrees_with_networkx(tmp_path, decay):
    networkx = pytest.importorskip("networkx")
    graph = networkx.convert_node_labels_to_integers(networkx.les_miserables_graph())
    rows = np.array(list(graph.edges(data="weight")))
    edges, weights = both_ways(rows[:, :2]), np.tile(rows[:, 2], 2).astype(float)
    oocsimrank.open(make_store(tmp_path / "g", edges, weights)).build_index(decay=decay)
    wanted = networkx.simrank_similarity(graph, importance_factor=decay, tolerance=1e-6)
    found = scores_of(tmp_path / "g", transitions(edges, weights)[1], decay)
    assert np.abs(found - [[wanted[u][v] for v in graph] for u in graph]).max() < 0.003


def test_equal_weights_give_the_unweighted_diagonal(tmp_path):
    edges = np.unique(random_graph(1), axis=0)
    for name, weights in (("plain", None), ("equal", np.full(len(edges), 2.5))):
        oocsimrank.open(make_store(tmp_path / name, edges, weights)).build_index(error=1e-4)
    assert diagonal_of(tmp_path / "equal") == pytest.approx(diagonal_of(tmp_path / "plain"), abs=1e-4)


@pytest.mark.parametrize(
    ("hubs", "fans"), [(3000, 12), (3000, 400), (600, 2700)], ids=["one vector", "scanned", "skipped"]
)
def test_light_walks_from_a_list_of_heavy_and_light_shares_are_unbiased(tmp_path, hubs, fans):
    """Each hub has the same fans, with shares that differ by a hair so that no two are twins.

    The first half of the fans share one parent, and so do the others. Neighbours in a list are thus alike.
    """
    random = np.random.default_rng(0)
    shares = random.uniform(0.2, 1, fans)
    shares[[1, 2, -1]] = shares.sum() * np.array([0.5, 0.06, 0.3])
    shares /= shares.sum()
    parents = [(hubs + fans + 2 * fan // fans, hubs + fan) for fan in range(fans)]
    edges = np.concatenate(
        [parents, np.stack(np.meshgrid(hubs + np.arange(fans), range(hubs)), 2).reshape(-1, 2)]
    )
    weights = np.append(np.ones(fans), np.tile(shares, hubs) * random.uniform(1, 1.001, hubs * fans))
    with pytest.warns(oocsimrank.AccuracyWarning):
        oocsimrank.open(make_store(tmp_path / "g", edges, weights)).build_index(samples=26, passes=1)
    found = diagonal_of(tmp_path / "g")[:hubs].astype(float)
    alike = sum(half.sum() ** 2 for half in np.split(shares, 2)) - shares @ shares
    assert found.std() > 0.01
    assert found.mean() == pytest.approx(
        1 - 0.6 * (shares @ shares + 0.6 * alike), abs=3 * found.std() / hubs**0.5
    )


def test_plain_walks_follow_the_weights(tmp_path):
    edges, weights = weighted_graph(1, 3)
    oocsimrank.open(make_store(tmp_path / "g", edges, weights)).build_index(error=0.001)
    exact = exact_simrank(edges, 0.6, weights)
    pair = np.unravel_index(np.abs(exact - exact_simrank(edges)).argmax(), exact.shape)
    names = layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE, layout.DIAGONAL
    reader = BlockCache(open_arrays(layout.Store.open(tmp_path / "g"), *names), 1 << 24, 1).reader()
    for score in (independent_walks.meeting_score, independent_walks.sampled_score):
        assert score(reader, 0.6, 0, *map(int, pair), 0.004) == pytest.approx(exact[pair], abs=0.005)
