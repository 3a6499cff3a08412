"""Graphs on which the index once missed its error without saying so."""

import numpy as np
import pytest

import oocsimrank
from oocsimrank.simrank.index import update_rule
from oocsimrank.store.layout import Store
from tests.awkward_graphs import FAMILIES
from tests.graphs import both_ways, exact_simrank, random_graph
from tests.simrank.index.stored import diagonal_of, make_store, scores_of
from tools.exact import transitions


@pytest.mark.slow
def test_a_hub_of_a_million_and_a_half_meets_the_least_error(tmp_path):
    """Half of the hub's in-neighbours share one parent."""
    fans = 2 + np.arange(1_500_000)
    edges = np.concatenate([np.stack([fans, 0 * fans], 1), np.stack([1 + 0 * fans, fans], 1)[::2]])
    oocsimrank.open(make_store(tmp_path / "g", edges), memory="340MiB").build_index(error=1e-6)
    squared_norm = 0.6 / len(fans) + 0.36 * (len(fans) / 2 - 1) / len(fans) / 2
    assert float(diagonal_of(tmp_path / "g")[0]) == pytest.approx(1 - squared_norm, abs=5e-7)
    assert Store.open(tmp_path / "g").index["unsettled"] == 0


def test_vertices_that_reach_the_cap_on_walkers_are_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(update_rule, "MAX_INDEX_MASS", 256)
    edges = random_graph(1, 200)
    with pytest.warns(oocsimrank.AccuracyWarning, match="cap on walkers"):
        oocsimrank.open(make_store(tmp_path / "g", edges)).build_index(error=1e-4)
    index = Store.open(tmp_path / "g").index
    assert index["unsettled"] == index["capped"] > 100
    missed = np.abs(scores_of(tmp_path / "g", transitions(edges)[1]) - exact_simrank(edges)).max()
    assert 1e-4 < missed < index["capped_error"]


def test_a_light_in_neighbour_that_a_walk_misses_is_not_taken_for_unlike(tmp_path):
    """Each of 200 vertices has a heavy and a light in-neighbour, with one parent, and a follower."""
    ends, light = np.arange(200), np.linspace(0.005, 0.03, 200)
    links = [(200, 0), (400, 0), (600, 200), (600, 400), (0, 800)]
    edges = np.concatenate([ends[:, None] + link for link in links])
    oocsimrank.open(make_store(tmp_path / "g", edges, np.r_[1 - light, light, np.ones(600)])).build_index()
    alike = 2 * light * (1 - light)
    assert diagonal_of(tmp_path / "g")[ends] == pytest.approx(1 - 0.6 * (1 - 0.4 * alike), abs=0.005)


def test_errors_that_cancel_are_not_parted_at_the_least_diagonal(tmp_path):
    """Two vertices lean on each other, and the D of one is within 0.001 of 1 - c."""
    edges = random_graph(5, 120)
    weights = 10 ** np.random.default_rng(5).uniform(-6, 6, len(edges))
    oocsimrank.open(make_store(tmp_path / "g", edges, weights)).build_index(decay=0.9, seed=1)
    found = scores_of(tmp_path / "g", transitions(edges, weights)[1], 0.9)
    assert np.abs(found - exact_simrank(edges, 0.9, weights, 1e-6)).max() < 0.003


def test_walks_that_keep_coming_back_are_within_the_error_at_a_high_decay(tmp_path):
    """In each of 100 pairs, the two vertices have nine tenths of their in-weight from each other.

    So a score counts the error in their D about three times, and one must not converge while the other is
    about to move. Two leaves of one vertex score c exactly.
    """
    ends, core, random = np.arange(200), 600 + np.arange(60), np.random.default_rng(0)
    links = np.stack([np.repeat(ends, 3), random.choice(core, 600)], 1), random.choice(core, (300, 2))
    leaves = np.stack([np.tile(ends, 2), 200 + np.arange(400)], 1)
    edges = np.concatenate([np.stack([ends, ends ^ 1], 1), leaves, both_ways(np.concatenate(links))])
    weights = np.where(np.arange(len(edges)) < len(ends), 27.0, 1.0)
    oocsimrank.open(make_store(tmp_path / "g", edges, weights)).build_index(decay=0.9)
    rows = scores_of(tmp_path / "g", transitions(edges, weights)[1], 0.9, 200 + ends)
    assert np.abs(rows[ends, 400 + ends] - 0.9).max() < 0.003


@pytest.mark.parametrize(
    ("family", "seed", "decay"), [("wild_weights", 0, 0.9), ("wild_weights", 1, 0.8), ("tiny_side", 1, 0.8)]
)
def test_walks_that_end_early_on_a_heavy_edge_leave_half_the_error_to_queries(tmp_path, family, seed, decay):
    """All walkers are soon in one place, so a walk does not see how often they would come back."""
    graph = FAMILIES[family](seed)
    graph.convert(tmp_path / "g").build_index(decay=decay)
    found = scores_of(tmp_path / "g", transitions(*graph.links())[1], decay)
    assert np.abs(found - graph.exact(decay)).max() < 0.0025


def test_a_vertex_walks_again_if_the_one_value_that_it_leans_on_has_moved(tmp_path, monkeypatch):
    """Each of 400 vertices has nearly all its in-weight from a vertex with 12 in-neighbours.

    In every other case four of those share a parent, which a pilot often misses, and the rest have G = 0.
    """
    links = [(1, 0, 19.0), (2, 0, 1.0), (0, 3, 1.0), *((4 + i, 1, 1.0) for i in range(12))]
    shared = [(16, 4 + i, 1.0) for i in range(4)]
    rows = np.array([(20 * n + u, 20 * n + v, w) for n in range(400) for u, v, w in links + shared * (n % 2)])
    walked, improve = [], update_rule.improve

    def counted(rule, statistics, updates):
        walked.extend(updates["vertex"])
        improve(rule, statistics, updates)

    monkeypatch.setattr(update_rule, "improve", counted)
    graph = oocsimrank.open(make_store(tmp_path / "g", rows[:, :2].astype(int), rows[:, 2]))
    graph.build_index()
    leaning = np.flatnonzero(graph.vertices() % 20 == 0)
    assert diagonal_of(tmp_path / "g")[leaning] == pytest.approx(1 - 0.6 * (0.95**2 + 0.05**2), abs=0.0025)
    assert set(np.bincount(walked)[leaning[::2]]) == {2}
