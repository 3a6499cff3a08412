"""A weighted top k where hubs have so many close followers that their lists are left out."""

import numpy as np
import pytest

import oocsimrank
from tests.simrank.index.stored import diagonal_of, make_store
from tools.edge_text import Weights
from tools.exact import series_rows, transitions
from tools.social import social

SOURCE, HUB, OTHER_HUB, PARENT, UNCLE, AUNT, OUTSIDER, COUSIN = range(8)
SIBLINGS = np.arange(10, 610)
CROWD = np.arange(1000, 81_000)
FOLLOWERS = CROWD[::50]
"""They lie too far apart to share a chunk."""


def links(sources, targets, weight=1.0):
    return np.stack(np.broadcast_arrays(np.atleast_1d(sources), targets, weight), axis=1)


def open_graph(folder, *parts):
    """FOLLOWERS follow only HUB and are followed in turn. The rest of CROWD hardly depends on it."""
    others = np.setdiff1d(CROWD, FOLLOWERS)
    crowd = (
        links(HUB, FOLLOWERS),
        links(HUB, others, 1e-3),
        links(OUTSIDER, others),
        links(FOLLOWERS, FOLLOWERS + 1, 0.1),
    )
    rows = np.concatenate([*crowd, *parts])
    graph = oocsimrank.open(make_store(folder / "graph", rows[:, :2].astype(np.int64), rows[:, 2]))
    graph.build_index()
    return graph


@pytest.mark.parametrize("place", [0, len(FOLLOWERS) // 2, -1])
def test_a_vertex_wins_by_a_follower_whose_list_was_left_out(tmp_path, place):
    graph = open_graph(
        tmp_path,
        links([PARENT, UNCLE, AUNT], SOURCE, [0.4, 0.25, 0.35]),
        links(HUB, [PARENT]),
        links(UNCLE, SIBLINGS),
        links([AUNT, FOLLOWERS[place]], COUSIN, [0.4, 0.6]),
    )
    best = graph.topk(SOURCE, 5)
    assert best.vertices.tolist() == [COUSIN, *SIBLINGS[:4]]
    assert best.scores == pytest.approx([0.4 * 0.6 * 0.35 + 0.6 * 0.36 * 0.4, *[0.6 * 0.25] * 4], abs=0.002)


@pytest.mark.parametrize("has_siblings", [True, False])
def test_a_hub_that_gains_from_lists_left_out_passes_that_on(tmp_path, has_siblings):
    """OTHER_HUB's sole followers tie with UNCLE's, but for its share of HUB. Without them COUSIN must win."""
    graph = open_graph(
        tmp_path,
        links([PARENT, UNCLE, OTHER_HUB], SOURCE, [0.2, 0.4, 0.4]),
        links([HUB, AUNT], [AUNT, PARENT]),
        links(UNCLE, SIBLINGS + 100_000),
        links(FOLLOWERS[-300:], OTHER_HUB),
        links(OTHER_HUB, SIBLINGS),
        links(OTHER_HUB, CROWD[2::25], 1e-3),
        links([OTHER_HUB, OUTSIDER], COUSIN, [0.99, 0.01]),
    )
    gained = 0.6 * 0.4 + 0.6**3 * 0.2
    best = graph.topk(SOURCE, 3, exclude=None if has_siblings else SIBLINGS)
    assert best.vertices[0] == (SIBLINGS[0] if has_siblings else COUSIN)
    assert best.scores[0] == pytest.approx(gained * (1 if has_siblings else 0.99), abs=0.002)


def test_a_follower_graph_agrees_with_sweeps(tmp_path):
    edges = np.concatenate([batch.copy() for batch in social(100_000, 1_000_000)])
    weights = Weights(1000, 3).units(edges).astype(float)
    graph = oocsimrank.open(make_store(tmp_path / "graph", edges, weights))
    graph.build_index()
    sources = np.random.default_rng(0).integers(100_000, size=48)
    rows = series_rows(transitions(edges, weights)[1], diagonal_of(tmp_path / "graph"), sources, terms=14)
    for source, row in zip(sources, rows, strict=True):
        row[source], best = 0, graph.topk(int(source))
        assert best.scores == pytest.approx(row[best.vertices], abs=0.004)
        assert np.delete(row, best.vertices).max() <= best.scores[19:].sum() + 0.004
