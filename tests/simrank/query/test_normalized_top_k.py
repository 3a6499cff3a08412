"""A normalized top k among hubs and on real graphs, against sweeps, dense iteration and the cosine."""

import numpy as np
import pytest
import scipy.sparse

from tests.graphs import DATA, both_ways, needs_data
from tests.simrank.index.stored import diagonal_of
from tools.exact import series_rows, transitions
from tools.social import social
from tools.web import web

pytestmark = pytest.mark.filterwarnings("error::oocsimrank.AccuracyWarning")

DENSE_ITERATIONS = 14


def generated(generator, vertices, edges):
    return np.concatenate([batch.copy() for batch in generator(vertices, edges)])


def compared(graph, store, edges, choose_sources, decay=0.6, terms=20):
    """For each source: the precision, and the error of a score or of one left out."""
    (labels, step), diagonal = transitions(edges), diagonal_of(store)
    norms = np.sqrt(1 - diagonal)
    scales, sources = np.divide(1, norms, out=0 * norms, where=norms > 0), choose_sources(norms)
    for source, plain in zip(sources, series_rows(step, diagonal, sources, decay, terms), strict=True):
        row = np.minimum(1, plain * scales * scales[source]) * (labels != labels[source])
        best = graph.topk(int(labels[source]), normalize=True)
        places = np.searchsorted(labels, best.vertices)
        scores = np.pad(best.scores, (0, 20 - len(best)))
        error = max(
            np.abs(row[places] - best.scores).max(initial=0), np.delete(row, places).max() - scores[-1]
        )
        yield np.mean(np.pad(row[places], (0, 20 - len(best))) >= 0.98 * np.sort(row)[-20]), error


@pytest.mark.slow
def test_hubs_among_many_that_nearly_tie(indexed, tmp_path):
    def choose(norms):
        return np.random.default_rng(0).choice(np.flatnonzero((norms > 0.05) & (norms < 0.08)), 12)

    edges = generated(social, 100_000, 3_000_000)
    rows = compared(indexed(edges, normalize=True), tmp_path / "0.zarr", edges, choose)
    precisions, errors = np.array(list(rows)).T
    assert precisions.mean() >= 0.99 and errors.max() <= 0.02


@pytest.mark.parametrize(("decay", "terms", "error"), [(0.6, 24, 0.005), (0.9, 90, 0.02)])
def test_residuals_make_up_for_coarse_pushes_in_a_crawl(indexed, tmp_path, decay, terms, error):
    def choose(norms):
        return np.append(
            np.random.default_rng(0).choice(len(norms), 40), np.argsort(norms + (norms == 0))[:8]
        )

    edges = generated(web, 6000, 100_000)
    graph = indexed(edges, decay=decay, error=error, normalize=True)
    precisions, errors = np.array(list(compared(graph, tmp_path / "0.zarr", edges, choose, decay, terms))).T
    assert errors.max() <= 4 * error and precisions.mean() >= 0.99


@pytest.mark.parametrize("other_parents", [1, 3000], ids=["twins", "distinct"])
def test_every_vertex_shares_a_parent(indexed, other_parents):
    """No parent has an in-link, so a normalized score is the cosine. Every follower has the parent 0."""
    random, followers = np.random.default_rng(0), 4000 + np.arange(400_000)
    targets = np.repeat(followers, random.integers(1, 5, len(followers)))
    others = np.stack([random.integers(1, 1 + other_parents, len(targets)), targets], 1)
    edges = np.unique(np.concatenate([np.stack([0 * followers, followers], 1), others]), axis=0)
    parents = scipy.sparse.csr_array((np.ones(len(edges)), edges.T[::-1]))
    degrees, graph = np.maximum(1, parents.sum(axis=1)), indexed(edges, normalize=True)
    for source in followers[[0, 1, 2, -1]].tolist():
        row = parents @ parents[[source]].toarray()[0] / np.sqrt(degrees * degrees[source])
        row[source] = 0
        best = graph.topk(source, normalize=True)
        assert best.scores == pytest.approx(row[best.vertices], abs=1e-3)
        assert best.scores == pytest.approx(np.sort(row)[:-21:-1], abs=1e-3)


def _movielens():
    users, films = np.loadtxt(
        DATA / "similar/movielens/ratings.csv", int, delimiter=",", skiprows=1, usecols=(0, 1)
    ).T
    return both_ways(np.stack([users, films + 1000], 1))


def _wikispeedia():
    names = np.loadtxt(DATA / "similar/wikispeedia/links.tsv", str, delimiter="\t")
    return np.unique(names, return_inverse=True)[1].reshape(-1, 2)


def _cora():
    return both_ways(np.loadtxt(DATA / "formats/cora.cites", int))


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("read", [_cora, _wikispeedia, _movielens])
def test_normalized_top_20_on_real_graphs(indexed, read):
    edges = read()
    labels, step = transitions(edges)
    step = step.astype(np.float32)
    back, scores = step.T.tocsr(), np.eye(len(labels), dtype=np.float32)
    for _ in range(DENSE_ITERATIONS):
        scores = back @ (back @ scores).T
        scores *= 0.6
        norms = np.sqrt(scores.diagonal())
        np.fill_diagonal(scores, 1)
    scales, graph = np.divide(1, norms, out=0 * norms, where=norms > 0), indexed(edges, normalize=True)
    hubs = np.argsort(np.diff(back.indptr))[-50:]
    for sources in (hubs, np.random.default_rng(0).choice(len(labels), 150)):
        shares, errors = [], []
        for source in sources:
            row = scores[source] * scales * scales[source] * (labels != labels[source])
            wanted, best = np.sort(row)[::-1][:20], graph.topk(int(labels[source]), normalize=True)
            found = row[np.searchsorted(labels, best.vertices)]
            errors.append(np.abs(found - best.scores).max(initial=0))
            if count := np.count_nonzero(wanted >= 0.001):
                shares.append(np.count_nonzero(found[:count] >= 0.98 * wanted[count - 1]) / count)
        print(f"precision {np.mean(shares):.4f}, largest error {max(errors):.4f}")
        assert np.mean(shares) >= 0.99 and np.quantile(errors, 0.99) <= 0.02
