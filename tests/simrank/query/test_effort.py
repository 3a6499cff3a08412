"""What happens where a search is costly: it spends more, in any memory, and can be watched and stopped."""

import contextlib
import threading

import numpy as np
import pytest

import oocsimrank
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.interruption import Stopped, stopping_when
from oocsimrank.runtime.progress import Progress
from oocsimrank.simrank.query import pairs, rows
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.search import sweeps
from oocsimrank.simrank.query.search.walk import usual_sampling, walk_within
from oocsimrank.simrank.query.workspace import MAX_LINKS, Context, WalkTooLargeError
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import scan
from oocsimrank.store.layout import Store
from tests.graphs import both_ways, exact_simrank, random_graph
from tests.simrank.index.stored import diagonal_of
from tools.exact import exact_diagonal, series_rows, transitions
from tools.web import web


@pytest.fixture(scope="module")
def crawl(tmp_path_factory):
    edges, path = np.concatenate(list(web(3000, 30_000, 0))), tmp_path_factory.mktemp("crawl") / "graph.zarr"
    oocsimrank.convert(edges, path).build_index(normalize=True)
    return path, edges


def test_sweeps_that_hold_three_steps_give_the_same_bits(crawl, monkeypatch):
    path, edges = crawl
    monkeypatch.setattr(sweeps, "sweeps_work", lambda request: 0)
    wanted = oocsimrank.open(path).source(7)
    calls, whole = [], sweeps.Sweeps

    def in_little_room(reader, workspace, request, sides, room, advance):
        swept = whole(reader, workspace, request, sides, room, calls.append)
        del swept._free[:-3]
        return swept

    monkeypatch.setattr(sweeps, "Sweeps", in_little_room)
    found = oocsimrank.open(path).source(7)
    assert np.array_equal(found.vertices, wanted.vertices) and np.array_equal(found.scores, wanted.scores)
    (exact,) = series_rows(transitions(edges)[1], diagonal_of(path), [7])
    assert found.scores[1:] == pytest.approx(exact[found.vertices[1:]], abs=0.001)
    assert len(calls) > 40  # steps were made again


@pytest.mark.parametrize("work", [0, 1 << 40], ids=["sweeps", "pushes"])
def test_a_query_stops_when_it_is_told_to_and_the_next_one_is_right(crawl, monkeypatch, work):
    monkeypatch.setattr(sweeps, "sweeps_work", lambda request: work)
    graph, told = oocsimrank.open(crawl[0]), threading.Event()
    with stopping_when(told):
        wanted = graph.source(7, normalize=True)
        told.set()
        with pytest.raises(Stopped):
            graph.source(7, normalize=True)
    assert np.array_equal(graph.source(7, normalize=True).scores, wanted.scores)


def test_only_a_long_query_shows_progress(crawl, monkeypatch):
    shown = []
    monkeypatch.setattr(sweeps, "sweeps_work", lambda request: 0)
    monkeypatch.setattr(Progress, "stage", lambda *arguments: contextlib.nullcontext(shown.append))
    graph = oocsimrank.open(crawl[0])
    graph.source(7)
    assert not shown
    monkeypatch.setattr(rows, "_QUIET_WORK", 1000)
    graph.source(7)
    assert sum(shown) > 1000


@pytest.mark.parametrize("weighted", [False, True])
def test_a_list_longer_than_the_links_is_followed_whole(tmp_path, weighted):
    fans = 1 + np.arange(MAX_LINKS + 1000)
    weights = (1 + fans % 3.0) ** weighted
    edges = (fans, 0 * fans, weights) if weighted else (fans, 0 * fans)
    oocsimrank.convert(np.column_stack(edges).astype(int), tmp_path / "g", weighted=weighted).build_index()
    store = Store.open(tmp_path / "g")
    request = Request(store, 0.005)
    with Engine(store, Budget.plan("1GiB", 1)).borrow() as (reader, workspace):
        workspace.put_nodes(range(1, 2), [0], [[1.0]])
        context, sampling = Context(reader.record, workspace.space, request.record), usual_sampling(request)
        walk = walk_within(context, range(1, 2), 0, np.float32([1e-6]), sampling).walk
        assert np.array_equal(workspace.vertices[walk[1] : walk[2]], fans)
        assert np.allclose(workspace.values[walk[1] : walk[2], 0], 0.6 * weights / weights.sum(), 2e-3, 0)


def test_a_pair_whose_walks_are_too_large_is_searched_for(indexed, monkeypatch):
    def too_large(*arguments):
        raise WalkTooLargeError

    edges = random_graph(1)
    graph, exact = indexed(edges), exact_simrank(edges)
    monkeypatch.setattr(pairs, "walk_from", too_large)
    assert graph.pairs([0, 1, 2], [3, 4, 5]).scores == pytest.approx(exact[[0, 1, 2], [3, 4, 5]], abs=0.005)
    with pytest.raises(oocsimrank.ResourceError, match="error"):
        graph.explain(0, 3)


def test_late_shares_bound_the_part_of_a_norm_beyond_the_first_step(indexed, tmp_path):
    edges = both_ways(random_graph(2, 200))
    indexed(edges, normalize=True)
    step = transitions(edges)[1]
    diagonal = exact_diagonal(step, exact_simrank(edges))
    wanted = np.sqrt(1 - 0.6 * (step.multiply(step).T @ diagonal) / (1 - diagonal))
    (file,) = open_arrays(layout.Store.open(tmp_path / "0.zarr"), layout.LATE_SHARES).values()
    stored = np.concatenate([shares for _, shares in scan(file)]) / layout.WHOLE_SHARE
    assert np.all(stored >= wanted) and np.all(stored <= wanted + 0.05)
