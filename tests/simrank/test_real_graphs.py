"""The promised accuracy, against the exact D of real graphs."""

import numpy as np
import pytest
import scipy.sparse

import oocsimrank
from oocsimrank.simrank import topk_methods
from oocsimrank.simrank.index.forecast import steps_per_vertex
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.store.layout import IN_IDS, IN_OFFSETS, Store
from tests.graphs import DATA, REAL_GRAPHS, needs_data
from tests.simrank.index.stored import array_of, diagonal_of, make_store, scores_of
from tools.exact import KnownGraph, both_ways, exact_simrank, series_rows, transitions

pytestmark = [needs_data, pytest.mark.slow]

PAIRS_AT_A_FIFTH = dict(zip(REAL_GRAPHS, (2707, 4454, 394_026, 31, 14_607, 9964, 1_412_472), strict=True))


@pytest.mark.parametrize(
    ("name", "error"), [*((name, e) for name in REAL_GRAPHS for e in (0.005, 0.001)), ("ca-GrQc", 0.0001)]
)
def test_the_error_holds(real, name, error):
    graph, known, sources, exact = real(name, error)
    rows = (graph.source(int(label)) for label in known.labels[sources])
    worst = [
        np.abs(known.dense(row.vertices, row.scores) - wanted).max()
        for row, wanted in zip(rows, exact, strict=True)
    ]
    assert np.mean(np.array(worst) <= error) >= 0.99


@pytest.mark.parametrize("name", REAL_GRAPHS)
def test_top_20_precision(real, name):
    graph, known, sources, exact = real(name, 0.005)
    shares = []
    for source, row in zip(sources, exact, strict=True):
        wanted = np.sort(np.delete(row, source))[::-1][:20]
        if count := np.count_nonzero(wanted >= 0.001):
            found = np.searchsorted(known.labels, graph.topk(int(known.labels[source])).vertices[:count])
            shares.append(np.count_nonzero(row[found] >= 0.98 * wanted[count - 1]) / count)
    assert np.mean(shares) >= 0.99


@pytest.mark.parametrize("name", REAL_GRAPHS)
def test_top_20_in_groups(real, name, monkeypatch):
    monkeypatch.setattr(topk_methods, "MIN_JOB_SOURCES", 2)
    graph, _, sources, exact = real(name, 0.005)
    rows, shares, errors = sum(batch.to_scipy().tocsr() for batch in graph.topk_all()), [], []
    for source, row in zip(sources, exact, strict=True):
        found, wanted = rows[[source]], np.sort(np.delete(row, source))[::-1][:20]
        errors.append(np.abs(found.data - row[found.indices]).max(initial=0))
        if count := np.count_nonzero(wanted >= 0.001):
            best = found.indices[np.argsort(-found.data)[:count]]
            shares.append(np.count_nonzero(row[best] >= 0.98 * wanted[count - 1]) / count)
    assert np.mean(shares) >= 0.99 and np.mean(np.array(errors) <= 0.005) >= 0.99


@pytest.mark.parametrize(("name", "papers_share"), [("ca-GrQc", 0.987), ("as20000102.undirected", 0.978)])
def test_sampled_finds_as_many_high_scores_as_the_paper(real, name, papers_share):
    graph, known, sources, exact = real(name, 0.005)
    graph.build_index(topk=True)
    shares = []
    for source, row in zip(sources[:60], exact, strict=False):
        if len(high := np.setdiff1d(np.flatnonzero(row >= 0.04), source)):
            found = graph.topk(int(known.labels[source]), len(high) + 10, method="sampled")
            shares.append(np.isin(known.labels[high], found.vertices).mean())
    assert np.mean(shares) >= papers_share


@pytest.mark.parametrize("name", REAL_GRAPHS)
def test_join_precision_and_recall(real, name):
    graph, known, *_ = real(name, 0.005)
    found = sum(batch.to_scipy().tocsr() for batch in graph.join(0.2))
    # The rows that have most to say, and some that should say nothing.
    random, total = np.random.default_rng(0), found.nnz
    found = (found + found.T).tocsr()
    sources = np.union1d(random.choice(found.indices, 250), random.choice(len(known.labels), 50))
    exact, rows = series_rows(known.step, known.diagonal, sources), found[sources].toarray()
    exact[np.arange(len(sources)), sources] = 0
    right = np.count_nonzero((rows > 0) & (exact >= 0.2 - 1e-6))
    assert right >= 0.99 * np.count_nonzero(rows)
    assert right >= 0.99 * np.count_nonzero(exact >= 0.2 - 1e-6)
    assert total == pytest.approx(PAIRS_AT_A_FIFTH[name], rel=0.005)
    assert np.mean(np.where(rows > 0, np.abs(rows - exact), 0).max(axis=1) <= 0.005) >= 0.99


def test_a_real_crawl_is_small_on_disk_and_within_the_error_by_first_meetings(tmp_path):
    graph = oocsimrank.convert(DATA / "webgraph" / "cnr-2000.graph", tmp_path / "crawl.zarr")
    assert graph.info()["bytes"] <= 1.5 * 3_216_152
    graph.build_index()
    assert graph.verify()["index"]["measured_error"] <= 0.005

    # S has 1 on its diagonal. This vertex once missed that by 0.014, by trusting a neighbour's pilot walk.
    offsets, ids = (array_of(tmp_path / "crawl.zarr", name) for name in (IN_OFFSETS, IN_IDS))
    degrees = np.diff(offsets)
    step = scipy.sparse.csc_array((1 / np.repeat(degrees, degrees), ids, offsets))
    row = series_rows(step, diagonal_of(tmp_path / "crawl.zarr"), [322_713])
    assert row[0, 322_713] == pytest.approx(1, abs=0.005)


def test_no_row_of_an_undirected_citation_graph_misses_the_error_at_a_high_decay(tmp_path):
    edges = both_ways(np.loadtxt(DATA / "formats" / "cora.cites", np.int64))
    graph, labels = oocsimrank.convert(edges, tmp_path / "g"), np.unique(edges)
    graph.build_index(decay=0.9)
    exact = exact_simrank(edges, 0.9, within=0.01)  # few walks meet that late, so this is far closer
    for source in range(0, len(labels), 13):
        row = graph.source(int(labels[source]))
        exact[source, np.searchsorted(labels, row.vertices)] -= row.scores
        assert np.abs(np.delete(exact[source], source)).max() <= 0.005


@pytest.mark.parametrize(("decay", "error"), [(0.6, 0.005), (0.9, 0.03)])  # 0.005 takes minutes at 0.9
def test_the_index_of_weighted_ratings_agrees_with_dense_iteration(tmp_path, decay, error):
    """Jeh and Widom's iteration on the users' scores, from which the films' follow."""
    ratings = np.loadtxt(DATA / "similar" / "movielens" / "ratings.csv", delimiter=",", skiprows=1)
    edges, weights = both_ways(np.add(ratings[:, :2].astype(int), [0, 1000])), np.tile(ratings[:, 2], 2)
    oocsimrank.open(make_store(tmp_path / "g", edges, weights)).build_index(decay=decay, error=error)
    step, users = transitions(edges, weights)[1], len(set(ratings[:, 0]))
    to_users, to_films = step[:users, users:], step[users:, :users]
    twice, scores = (to_users @ to_films).toarray(), np.eye(users)
    for _ in range(int(np.log(1e-4) / np.log(decay) / 2)):
        film_diagonal = 1 - decay * to_users.T.multiply(to_users.T @ scores).sum(axis=1)
        scores = decay**2 * twice.T @ scores @ twice + decay * (to_films.T * film_diagonal) @ to_films
        np.fill_diagonal(scores, 1)
    films = np.random.default_rng(0).choice(to_users.shape[1], 50, replace=False)
    film_rows = decay * (to_users[:, films].T @ scores) @ to_users
    film_rows[np.arange(50), films] = 1
    found = scores_of(tmp_path / "g", step, decay, np.append(np.arange(50), users + films))
    assert np.abs(found[:50, :users] - scores[:50]).max() < 0.6 * error
    assert np.abs(found[50:, users:] - film_rows).max() < 0.6 * error


@pytest.mark.parametrize("name", ["ca-GrQc", "wiki-Vote", "p2p-Gnutella08", "email-Enron"])
def test_the_forecast_of_steps_is_within_a_factor_of_two(name, tmp_path, monkeypatch):
    runs, run = [], BatchedWalks.run
    monkeypatch.setattr(
        BatchedWalks, "run", lambda self, *arguments: runs.append(self) or run(self, *arguments)
    )
    oocsimrank.convert(KnownGraph.read(DATA, name).edges, tmp_path / "graph.zarr").build_index()
    store = Store.open(tmp_path / "graph.zarr")
    assert 0.5 < steps_per_vertex(store) * store.vertices / sum(each.sweeps.walker_steps for each in runs) < 2
