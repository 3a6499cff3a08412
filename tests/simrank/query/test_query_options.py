"""Weights, normalized scores, filters and several sources at once, against dense iteration."""

import numpy as np
import pytest
import scipy.sparse

import oocsimrank
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank import topk_methods
from oocsimrank.simrank.bulk.groups import GroupedRows
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.queries import Queries
from oocsimrank.simrank.query import rows
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.rows import Rows
from oocsimrank.simrank.query.search import sweeps
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.sampled_topk import search as sampled_search
from tests.graphs import both_ways, random_graph, star
from tools.exact import exact_diagonal, exact_simrank, normalized, transitions

FOLLOWERS = 20_000


def check_top(best, row, k, error, allowed):
    """The scores are right, and no allowed vertex that was left out is better."""
    assert np.all(allowed[best.vertices]) and len(set(best.vertices)) == len(best)
    assert best.scores == pytest.approx(row[best.vertices], abs=error)
    wanted = np.sort(np.append(row[allowed], np.zeros(k)))[::-1][:k]
    assert np.pad(best.scores, (0, k - len(best))) == pytest.approx(wanted, abs=error)


@pytest.fixture(scope="module", params=[False, True], ids=["unweighted", "weighted"])
def with_hubs(request, tmp_path_factory):
    """A small graph whose first vertices have many followers. They link nowhere, so it sets their scores."""
    random, core = np.random.default_rng(0), random_graph(1, 60)
    size = core.max() + 1
    followers = size + np.arange(FOLLOWERS)
    parents = [np.zeros(FOLLOWERS, int)] + [
        (size * random.random(FOLLOWERS) ** 3).astype(int) for _ in range(6)
    ]
    links = [np.stack([some, followers], 1)[random.random(FOLLOWERS) < 0.5] for some in parents[1:]]
    edges = np.unique(np.concatenate([core, np.stack([parents[0], followers], 1), *links]), axis=0)
    weights = 10 ** random.uniform(-1, 1, len(edges)) if request.param else np.ones(len(edges))
    matrix = scipy.sparse.coo_array((weights, edges.T), (size + FOLLOWERS,) * 2)
    graph = oocsimrank.convert(matrix, tmp_path_factory.mktemp("hubs") / "graph.zarr", weighted=request.param)
    graph.build_index(normalize=True)
    inner = edges[:, 1] < size
    scores = exact_simrank(edges[inner], weights=weights[inner])
    step = transitions(edges, weights)[1][:size].toarray()
    norms = np.sqrt(0.6 * np.sum(step * (scores @ step), axis=0))
    scales = np.divide(1, norms, out=0 * norms, where=norms > 0)

    def row(source, normalize=False):
        plain = 0.6 * step[:, source] @ scores @ step
        return plain * scales * scales[source] if normalize else plain

    return graph, edges, row, [*range(0, size, 7), *followers[:12].tolist()]


@pytest.mark.parametrize(("normalize", "error"), [(False, 0.005), (True, 0.02)])
def test_rows_and_rankings_through_hubs(with_hubs, normalize, error):
    graph, _, row, sources = with_hubs
    for source in sources:
        wanted = row(source, normalize)
        others = np.arange(len(wanted)) != source
        check_top(graph.topk(source, 10, normalize=normalize), wanted, 10, error, others)
        found = graph.source(source, normalize=normalize).to_scipy().toarray()[0]
        assert np.abs(found - wanted)[others].max() <= error
        least = np.sort(wanted)[-40]
        found = graph.source(source, min_score=least, normalize=normalize).to_scipy().toarray()[0]
        assert (
            np.abs(found - wanted)[others & ((found > 0) | (wanted > least + error))].max(initial=0) <= error
        )


@pytest.mark.parametrize("count", [30, 5000])
def test_filters_leave_the_top_k_of_the_rest(with_hubs, count):
    graph, edges, row, sources = with_hubs
    for source in sources:
        wanted = row(source)
        among = np.random.default_rng(source).choice(len(wanted), count, replace=False)
        best = among[np.argsort(-wanted[among])[:3]]
        allowed = np.isin(np.arange(len(wanted)), among)
        allowed[[source, *best]] = allowed[edges[(edges == source).any(axis=1)].ravel()] = False
        check_top(
            graph.topk(source, 5, among=among, exclude=best, exclude_linked=True), wanted, 5, 0.005, allowed
        )


@pytest.mark.parametrize(("normalize", "error"), [(False, 0.005), (True, 0.02)])
def test_together_ranks_by_the_mean_score(with_hubs, normalize, error):
    graph, _, row, sources = with_hubs
    some = sources[::3]
    wanted = np.mean([row(source, normalize) for source in some], axis=0)
    best = graph.topk(some, 10, together=True, normalize=normalize)
    check_top(best, wanted, 10, error, ~np.isin(np.arange(len(wanted)), some))


@pytest.mark.parametrize("method", [Rows, GroupedRows])
def test_a_recommendation_is_the_mean_row_of_the_in_neighbours(with_hubs, method):
    graph, edges, row, _ = with_hubs
    store, sources, degrees = graph._session.store(), np.arange(100, 140), np.bincount(edges[:, 1])
    request = topk_methods.top_k_request(
        store, 10, "push", None, True, Targets(store.vertices, min_degree=3), True
    )
    (found,) = method(Engine(store, Budget.plan(threads=1)), request).of(sources)
    for source in sources:
        seeds, mine = edges[edges[:, 1] == source, 0], found[found["source"] == source]
        wanted = np.mean([row(seed, True) for seed in seeds], axis=0) * (degrees >= 3)
        wanted[[source, *seeds]] = 0
        assert mine["score"] == pytest.approx(wanted[mine["target"]], abs=0.02)
        assert mine["score"] == pytest.approx(-np.sort(-wanted)[:10], abs=0.02)


def test_a_batch_gives_the_rows_of_single_queries(with_hubs):
    graph, edges, *_ = with_hubs
    sources = np.random.default_rng(0).choice(edges.max(), 300).tolist() * 2
    batches = list(graph.topk_many(sources, 4))
    singles = [graph.topk(source, 4) for source in sources]
    for many, one in (("targets", "vertices"), ("scores", "scores")):
        found = np.concatenate([getattr(batch, many) for batch in batches])
        assert np.array_equal(found, np.concatenate([getattr(row, one) for row in singles]))


def test_a_long_job_ranks_through_hubs(with_hubs, monkeypatch):
    monkeypatch.setattr(topk_methods, "MIN_JOB_SOURCES", 2)
    graph, _, row, _ = with_hubs
    (found,) = graph.topk_many(range(300), 10)
    for source in range(300):
        mine, wanted = found.sources == source, row(source)
        assert found.scores[mine] == pytest.approx(wanted[found.targets[mine]], abs=0.005)
        best = np.sort(np.delete(wanted, source))[::-1][:10]
        assert np.pad(found.scores[mine], (0, 10 - mine.sum())) == pytest.approx(best, abs=0.005)


def test_tied_leaves_cost_k(indexed, tmp_path, monkeypatch):
    """Vertex 1 also follows another, so it has no twin, and its best are the first leaves."""
    indexed(np.concatenate([star(100_000), [(100_001, 1)]]))
    queries = Queries(tmp_path / "0.zarr", Runner(Budget.plan(threads=1)))
    work, sorted_keys = [], rows.sorted_keys

    def counted(workspace, *arguments):
        work.append(workspace.space["work"])
        return sorted_keys(workspace, *arguments)

    monkeypatch.setattr(rows, "sorted_keys", counted)
    for source, score in ((1, 0.3), (9, 0.6)):
        best = queries.top_k(source, 3)
        assert best["target"].tolist() == [2, 3, 4] and best["score"] == pytest.approx([score] * 3)
    assert len(work) == 1 and work[0] < 2000


def test_a_hub_has_a_top_k_though_its_scores_are_below_the_error(indexed):
    parents = np.arange(2, 50_002)
    best = indexed(np.concatenate([np.stack([parents, 0 * parents + hub], 1) for hub in (0, 1)])).topk(0, 3)
    assert best.vertices.tolist() == [1] and 0 < best.scores[0] <= 0.005


@pytest.mark.parametrize("decay", [0.3, 0.6])
def test_walkers_that_meet_late_add_little(indexed, decay):
    edges = both_ways([(0, 0), (0, 1), (0, 2), (2, 3)])
    scores = exact_simrank(edges, decay)
    wanted = normalized(scores, exact_diagonal(transitions(edges)[1], scores, decay))
    found = indexed(edges, decay=decay, normalize=True).pairs(
        *np.indices((4, 4)).reshape(2, -1), normalize=True
    )
    assert found.scores == pytest.approx(wanted.ravel(), abs=0.02)


def test_the_sampled_method_hands_a_source_with_too_many_candidates_to_the_usual_search(indexed, monkeypatch):
    graph = indexed(random_graph(1), topk=True)
    monkeypatch.setattr(sampled_search, "_MAX_CANDIDATES", 1)
    best = graph.topk(0, 3, method="sampled")
    assert best.vertices.tolist() == graph.topk(0, 3).vertices.tolist() and not best.caveats


@pytest.mark.parametrize("min_score", [0.9, 0.995, 1])
def test_a_least_score_near_1_keeps_twins_that_lie_behind_a_hub(indexed, monkeypatch, min_score):
    """Vertex 0 has too many out-links for the first pushes, and coarse ones reach no vertex."""
    monkeypatch.setattr(sweeps, "sweeps_work", lambda request: 1 << 40)
    monkeypatch.setattr(limits, "FIRST_EFFORT", 1000)
    twins, fans = range(1000, 1005), np.arange(10_000, 30_000)
    shared = [(parent, twin) for twin in twins for parent in range(400)]
    graph = indexed(np.concatenate([shared, np.c_[0 * fans, fans]]), normalize=True)
    row = graph.source(1000, min_score=min_score, normalize=True)
    assert row.vertices.tolist() == list(twins) and row.scores.tolist() == [1] * 5
