"""Normalized scores from an index that left its norms rough, against dense iteration and closed forms."""

import functools
import shutil
import warnings

import numpy as np
import pytest

import oocsimrank
from oocsimrank.errors import AccuracyWarning
from oocsimrank.simrank.error_budget import norms as limits
from oocsimrank.simrank.index import passes
from oocsimrank.store import layout
from tests.simrank.index.stored import array_of, diagonal_of, files_of, make_store
from tools.exact import transitions
from tools.web import web

ERROR = 0.02
CASES = [(False, 0.6), (True, 0.6), (False, 0.8)]


@pytest.fixture(scope="module", autouse=True)
def every_graph_is_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "MAX_FINE_EDGES", 0)
        yield


def crawl(weighted, copied_links=0):
    """With `copied_links`, 300 more pages are each linked from so many of the same 40."""
    edges, rng = np.concatenate([batch.copy() for batch in web(2000, 30_000)]), np.random.default_rng(1)
    pool, pages = rng.choice(2000, 40, replace=False), edges.max() + 1 + np.arange(300)
    links = rng.permuted(np.tile(pool, (300, 1)), axis=1)[:, :copied_links]
    edges = np.concatenate([edges, np.c_[links.ravel(), np.repeat(pages, copied_links)].astype(edges.dtype)])
    return edges, 10 ** np.random.default_rng(0).uniform(0, 2, len(edges)) if weighted else None


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    """A small crawl's store, its exact norms, and its exact normalized scores with 0 on the diagonal."""

    @functools.cache
    def make(weighted=False, decay=0.6, copied_links=0):
        edges, weights = crawl(weighted, copied_links)
        path = make_store(tmp_path_factory.mktemp("rough") / "g", edges, weights)
        oocsimrank.open(path).build_index(decay=decay, normalize=True)
        back = transitions(edges, weights)[1].T.tocsr().astype(np.float32)
        scores = np.eye(back.shape[0], dtype=np.float32)
        for _ in range(int(np.log(1e-4) / np.log(decay))):
            scores = decay * (back @ (back @ scores).T)
            norms = np.sqrt(scores.diagonal())
            np.fill_diagonal(scores, 1)
        scales = np.divide(1, norms, out=0 * norms, where=norms > 0)
        np.fill_diagonal(scores, 0)
        return path, norms, scores * scales * scales[:, None]

    return make


def sources_of(norms, count):
    """Some at random, and the largest hubs."""
    hubs = np.argsort(norms + (norms == 0))[: count // 5]
    return np.append(np.random.default_rng(0).choice(np.flatnonzero(norms), count), hubs).tolist()


def assert_best(best, row, k=20):
    assert best.scores == pytest.approx(row[best.vertices], abs=ERROR)
    assert np.pad(best.scores, (0, k - len(best))) == pytest.approx(np.sort(row)[: -k - 1 : -1], abs=ERROR)


@pytest.mark.parametrize(("weighted", "decay"), CASES)
def test_the_index_keeps_floors_of_norms_that_would_not_do(rough, weighted, decay):
    path, norms, _ = rough(weighted, decay)
    floors, errors = array_of(path, layout.NORMS), array_of(path, layout.NORM_ERRORS)
    assert np.any(np.abs(np.sqrt(1 - diagonal_of(path)) - norms) > 2 * ERROR * norms)
    assert np.all(floors <= 1.03 * norms) and np.all(floors >= 0.5 * norms)
    assert floors[errors == 0] == pytest.approx(norms[errors == 0], rel=0.015)
    assert np.array_equal(errors, errors[array_of(path, layout.TWINS)])


@pytest.mark.parametrize(("weighted", "decay"), CASES)
def test_top_k(rough, weighted, decay):
    path, norms, exact = rough(weighted, decay)
    graph, precisions = oocsimrank.open(path), []
    for source in sources_of(norms, 50):
        best = graph.topk(source, normalize=True)
        assert_best(best, exact[source])
        precisions.append(np.mean(exact[source, best.vertices] >= 0.98 * np.sort(exact[source])[-20]))
    assert np.mean(precisions) >= 0.98


@pytest.mark.parametrize("copied_links", [25, 39])
def test_hundreds_of_near_ties(rough, copied_links):
    """With 39 of the 40 links, the k-th score is nearly 1."""
    path, norms, exact = rough(copied_links=copied_links)
    graph = oocsimrank.open(path)
    for source in range(len(norms) - 10, len(norms)):
        assert np.sum(exact[source] > 0.75 * np.sort(exact[source])[-20]) > 200
        assert_best(graph.topk(source, normalize=True), exact[source])


@pytest.mark.parametrize(("weighted", "decay"), CASES)
@pytest.mark.parametrize("min_score", [0, 0.3])
def test_rows(rough, weighted, decay, min_score):
    path, norms, exact = rough(weighted, decay)
    graph = oocsimrank.open(path)
    for source in sources_of(norms, 10):
        row = graph.source(source, min_score=min_score, normalize=True)
        assert row.vertices[0] == source and np.all(np.diff(row.scores) <= 0) and row.scores[-1] >= min_score
        assert row.scores[1:] == pytest.approx(exact[source, row.vertices[1:]], abs=ERROR)
        assert np.delete(exact[source], row.vertices).max(initial=0) < min_score + ERROR


@pytest.mark.parametrize("method", ["series", "sampled"])
def test_pairs(rough, method):
    path, norms, exact = rough()
    graph = oocsimrank.open(path)
    for source in sources_of(norms * (norms > 0.2) if method == "sampled" else norms, 10):
        for target in np.argsort(-exact[source])[[0, 10, 100]].tolist():
            score = graph.pair(source, target, method=method, normalize=True)
            assert score == pytest.approx(exact[source, target], abs=ERROR)


def test_the_shares_of_an_explanation_add_up(rough):
    path, norms, exact = rough()
    graph = oocsimrank.open(path)
    for source in sources_of(norms, 5):
        target = int(np.argsort(-exact[source])[5])
        plain, why = (graph.explain(source, target, k=100_000, normalize=each) for each in (False, True))
        assert why.shares.sum() == pytest.approx(graph.pair(source, target, normalize=True), abs=1e-3)
        assert why.shares[0] / why.shares.sum() == pytest.approx(
            plain.shares[0] / plain.shares.sum(), abs=0.05
        )


def test_filters_and_several_sources(rough):
    path, norms, exact = rough()
    graph, sources = oocsimrank.open(path), sources_of(norms, 10)
    for source in sources:
        among = np.argsort(-exact[source])[:400:2]
        allowed = np.isin(np.arange(len(norms)), among)
        assert_best(graph.topk(source, normalize=True, among=among), exact[source] * allowed)
        assert_best(graph.topk(source, normalize=True, exclude=among), exact[source] * ~allowed)
    mean = exact[sources[-2:]].mean(axis=0) * ~np.isin(np.arange(len(norms)), sources[-2:])
    assert_best(graph.topk(sources[-2:], together=True, normalize=True), mean)


def test_all_pairs_do_not_divide_by_floors(rough):
    path, _, exact = rough()
    found = np.zeros_like(exact)
    for batch in oocsimrank.open(path).all_pairs(0.6, normalize=True):
        found[batch.sources, batch.targets] = found[batch.targets, batch.sources] = batch.scores
    np.fill_diagonal(found, 0)
    errors = np.where(found > 0, np.abs(found - exact), exact - 0.6).max(axis=1)
    assert found.any() and np.quantile(errors, 0.99) <= ERROR


def test_a_row_does_not_depend_on_the_queries_before_it(rough):
    path, norms, _ = rough()
    sources, graph = sources_of(norms, 20), oocsimrank.open(path, threads=1)
    rows = [graph.topk(source, normalize=True) for source in sources]
    other = oocsimrank.open(path, threads=1)
    for source, row in zip(sources[::-1], rows[::-1], strict=True):
        other.source(source, normalize=True)
        again = other.topk(source, normalize=True)
        assert np.array_equal(again.vertices, row.vertices) and np.array_equal(again.scores, row.scores)


def test_a_limit_on_work_is_warned_of(rough, monkeypatch):
    path, norms, exact = rough()
    monkeypatch.setattr(limits, "MAX_TOP_K_WORK", -1.0)
    graph, errors, stated = oocsimrank.open(path), [], []
    for source in sources_of(norms, 50):
        with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as caught:
            best = graph.topk(source, normalize=True)
        errors.append(np.abs(best.scores - exact[source, best.vertices]).max())
        stated.append(float(str(caught[0].message).split("up to ")[1].split(":")[0]) if caught else 0)
    assert max(errors) > 2 * ERROR and np.all(np.array(errors) <= ERROR + 1.5 * np.array(stated))


@pytest.mark.filterwarnings("ignore::oocsimrank.errors.AccuracyWarning")
@pytest.mark.parametrize("groups", [10, 1000])
def test_hubs_whose_walks_are_wide(tmp_path, groups):
    """Two hubs share half of their 40,000 in-neighbours, which lie in groups that have a parent each."""
    fans = 2 + np.arange(60_000)
    parents = np.stack([100_000 + fans % groups, fans], 1)
    edges = np.concatenate(
        [parents, *([np.c_[fans[20_000 * hub :][:40_000], [hub] * 40_000] for hub in (0, 1)])]
    )
    graph = oocsimrank.open(make_store(tmp_path / "g", edges))
    graph.build_index(normalize=True)
    later = 0.36 / groups
    wanted = (0.6 * 0.4 / 80_000 + later) / (0.6 * 0.4 / 40_000 + later)
    assert graph.pair(0, 1, normalize=True) == pytest.approx(wanted, abs=ERROR)


def test_fine_norms_replace_rough_ones_and_are_then_kept(rough, tmp_path):
    later = shutil.copytree(rough()[0], tmp_path / "later")
    assert oocsimrank.open(later).info()["index"]["rough_norms"]
    at_once = make_store(tmp_path / "at once", *crawl(False))
    oocsimrank.open(at_once).build_index(fine_norms=True)
    for options in ({"fine_norms": True}, {"normalize": True}, {}):
        oocsimrank.open(later).build_index(**options)
    assert files_of(later) == files_of(at_once)
    assert not oocsimrank.open(later).info()["index"]["rough_norms"]
    assert array_of(later, layout.NORMS) == pytest.approx(rough()[1], rel=0.02)
    with pytest.raises(oocsimrank.StoreError, match="--normalize --fine-norms --force"):
        oocsimrank.open(later).topk(1, normalize=True, error=0.01)


def test_an_interrupted_index_has_the_same_errors(rough, tmp_path, monkeypatch):
    path, finish, calls = make_store(tmp_path / "g", *crawl(False)), passes._finish_pass, []

    def every_other_time(*arguments):
        calls.append(None)
        if len(calls) % 2:
            raise KeyboardInterrupt
        finish(*arguments)

    monkeypatch.setattr(passes, "_finish_pass", every_other_time)
    while not layout.Store.open(path).index:
        try:
            oocsimrank.open(path).build_index(normalize=True)
        except KeyboardInterrupt:
            continue
    assert len(calls) >= 6 and files_of(path) == files_of(rough()[0])


def test_a_dense_graph_has_fine_norms():
    assert limits.may_be_rough(1000, 100_000) and not limits.may_be_rough(1000, 100_001)
