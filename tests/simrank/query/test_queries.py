import itertools

import numpy as np
import pytest

from tests.graphs import both_ways, exact_simrank, random_graph, star
from tools.tile import Tiling


def dense(row, size):
    scores = np.zeros(size)
    scores[row.vertices] = row.scores
    return scores


def padded(scores, k):
    """A top k with the zeros that it leaves out, so that a short answer cannot pass for a right one."""
    return np.pad(scores, (0, k - len(scores)))


@pytest.mark.parametrize("decay", [0.6, 0.8, 0.9])
@pytest.mark.parametrize("seed", range(4))
def test_every_query_agrees_with_exact_iteration(indexed, seed, decay):
    edges, error = random_graph(seed, 60), 0.003
    graph = indexed(edges, "none" if seed > 1 else "zstd", decay=decay, error=error, seed=seed)
    exact = exact_simrank(edges, decay)
    size = len(exact)
    for source in range(size):
        row, best = graph.source(source), graph.topk(source, 5)
        assert np.abs(dense(row, size) - exact[source]).max() <= error
        assert row.scores.min() > 0
        assert list(zip(-row.scores, row.vertices, strict=True)) == sorted(
            zip(-row.scores, row.vertices, strict=True)
        )
        assert source not in best.vertices
        assert padded(best.scores, 5) == pytest.approx(np.sort(exact[source])[::-1][1:6], abs=error)

    sources, targets = np.indices(exact.shape).reshape(2, -1)
    scores = graph.pairs(sources, targets).scores.reshape(exact.shape)
    assert np.abs(scores - exact).max() <= error
    assert np.array_equal(scores, scores.T)
    assert (
        np.abs(sum(batch.to_scipy() for batch in graph.all_pairs()).toarray() - np.triu(exact, 1)).max()
        <= error
    )


@pytest.mark.parametrize("method", ["sampled", "meeting"])
@pytest.mark.parametrize("decay", [0.6, 0.9])
def test_monte_carlo_pairs(indexed, method, decay):
    edges = random_graph(5)
    exact = exact_simrank(edges, decay)
    sources, targets = np.unravel_index(np.argsort(-np.triu(exact, 1), axis=None)[:400:50], exact.shape)
    found = indexed(edges, decay=decay, error=0.01).pairs(sources, targets, method=method)
    assert found.scores == pytest.approx(exact[sources, targets], abs=0.01)


def test_a_hub_gathers_crumbs_that_are_each_negligible(indexed):
    """Vertex 1 has 20,000 in-neighbours, half of which hang from vertex 0. So does a chain to vertex 3."""
    middle = np.arange(10, 20_010)
    edges = [np.stack([middle, 0 * middle + 1], 1), np.stack([0 * middle, middle], 1)[::2], [(0, 2), (2, 3)]]
    graph = indexed(np.concatenate(edges))
    assert graph.pair(1, 3) == pytest.approx(0.18, abs=0.005)
    assert graph.topk(1, 1).scores == pytest.approx([0.18], abs=0.005)
    assert graph.topk(3, 1).scores == pytest.approx([0.18], abs=0.005)


def test_small_losses_at_every_step_do_not_add_up(indexed):
    """Layers that shrink by c a step make every term of the series equal, and each too small to push."""
    bounds = np.cumsum([0, 2, *(round(800 * 0.6**t) for t in range(11))])
    layers = [np.arange(start, stop) for start, stop in itertools.pairwise(bounds)]
    edges = np.concatenate(
        [np.stack(np.meshgrid(far, near), -1).reshape(-1, 2) for near, far in itertools.pairwise(layers)]
    )
    score = 0.0
    for layer in reversed(layers[1:]):
        score = 0.6 * (1 + (len(layer) - 1) * score) / len(layer)
    assert dense(indexed(edges).source(0), bounds[-1])[1] == pytest.approx(score, abs=0.005)


def test_ties_come_in_label_order(indexed):
    best = indexed(star(10_000), decay=0.8).topk(3, 5)
    assert (best.vertices.tolist(), best.scores.tolist()) == ([1, 2, 4, 5, 6], [0.8] * 5)


@pytest.mark.slow
def test_a_row_that_reaches_a_million_vertices(indexed):
    """It outgrows a thread's own stack, and sums a million equal terms in single precision."""
    leaves = 1_000_000
    graph = indexed(np.concatenate([both_ways(star(leaves)), [(leaves + 1, leaves + 2)]]), error=0.001)
    row = graph.source(5)
    assert np.array_equal(row.vertices, [5, *range(1, 5), *range(6, leaves + 1)])
    assert row.scores[1:] == pytest.approx(0.6, abs=0.001)


@pytest.mark.slow
def test_rows_of_a_large_graph(indexed):
    edges = random_graph(3)
    exact, tiling = exact_simrank(edges), Tiling(edges, 13_000, seed=1)
    graph = indexed(iter(tiling), error=0.01)
    for original in range(len(exact)):
        row = graph.source(int(tiling.label(77, original)))
        copies, originals = tiling.locate(row.vertices)
        assert set(copies.tolist()) == {77}
        assert np.abs(np.bincount(originals, row.scores, len(exact)) - exact[original]).max() <= 0.01


def test_all_pairs_of_a_graph_too_large_for_lanes(indexed):
    edges = random_graph(2)
    exact, tiling = np.triu(exact_simrank(edges), 1), Tiling(edges, 1500, seed=1)
    found = list(indexed(iter(tiling), error=0.01).all_pairs(0.5))
    firsts, seconds = (
        tiling.locate(np.concatenate(ends))[1]
        for ends in zip(*((b.sources, b.targets) for b in found), strict=True)
    )
    assert len(firsts) == 1500 * np.count_nonzero(exact >= 0.5)
    assert np.concatenate([batch.scores for batch in found]) == pytest.approx(
        (exact + exact.T)[firsts, seconds], abs=0.01
    )


@pytest.mark.parametrize(("grandparents", "crowd"), [(30, 15_000), (10, 17_000)], ids=["costly", "hubs"])
def test_followers_far_down_a_list_overtake_sole_followers_by_later_steps(indexed, grandparents, crowd):
    """Vertex 0 follows 1 to 5. Some follow only 1, and others 2 to 5, which a crowd's parents make alike."""
    sole, others, far = np.arange(100, 700), np.arange(700, 1300), 10 + np.arange(grandparents)
    links = [(range(1, 6), [0]), ([1], sole), (range(2, 6), others), (far, [2, 3, 4, 5])]
    links.append((far, 1300 + np.arange(crowd)))
    graph = indexed(np.concatenate([np.stack(np.meshgrid(*ends), -1).reshape(-1, 2) for ends in links]))
    best = graph.topk(0, 5)
    assert np.isin(best.vertices, others).all()
    assert best.scores == pytest.approx([0.12 * (1 + 3 * 0.6 / grandparents)] * 5, abs=0.005)
