"""Long top-k jobs, whose sources are searched in groups, against exact iteration and single queries."""

import numpy as np
import pytest
import scipy.sparse

import oocsimrank
from oocsimrank.cli.main import main
from oocsimrank.simrank import topk_methods
from oocsimrank.simrank.bulk.groups import MIN_JOB_SOURCES, GroupedRows
from oocsimrank.simrank.query import workspace
from oocsimrank.simrank.query.search import sweeps
from oocsimrank.simrank.query.workspace import WIDE_NODES
from oocsimrank.store.checkpoint import Parts
from tests.graphs import both_ways, exact_simrank, random_graph, star
from tools.web import web

PAGES = 1500


def crawl(pages, seed=0):
    return np.concatenate(list(web(pages, 8 * pages, seed)))


def joined(batches):
    return sum(batch.to_scipy().tocsr() for batch in batches)


@pytest.fixture
def settled(monkeypatch):
    """Grows by the classes of twins whose rows come from a group."""
    sources, rows_in = [], GroupedRows._rows_in

    def watched(self, workspace, found, lanes):
        sources.extend(range(lanes * (workspace.lanes > 1)))
        return rows_in(self, workspace, found, lanes)

    monkeypatch.setattr(GroupedRows, "_rows_in", watched)
    return sources


@pytest.fixture
def any_job_is_long(monkeypatch):
    """And any graph too large to be swept."""
    monkeypatch.setattr(topk_methods, "MIN_JOB_SOURCES", 2)
    monkeypatch.setattr(sweeps, "sweeps_work", lambda request: 1 << 30)


def check_rows(found, exact, k, error=0.005):
    """The scores are within the error, and the rankings have a precision of 0.99."""
    found, exact = found.toarray(), exact * (1 - np.eye(len(exact)))
    assert np.count_nonzero(found, axis=1).max() <= k and not found.diagonal().any()
    best, wanted = (-np.sort(-scores)[:, :k] for scores in (found, exact))
    errors = np.maximum(
        np.abs(found - exact).max(axis=1, where=found > 0, initial=0), np.abs(best - wanted).max(1)
    )
    assert np.mean(errors <= error) >= 0.99 and errors.max() <= 2 * error
    counts = np.count_nonzero(wanted >= 0.001, axis=1)
    least = 0.98 * wanted[np.arange(len(exact)), counts - 1, None]
    right = np.count_nonzero((found > 0) & (exact >= least), axis=1)
    assert np.mean(np.minimum(right, counts)[counts > 0] / counts[counts > 0]) >= 0.99


@pytest.mark.usefixtures("any_job_is_long")
@pytest.mark.parametrize(
    ("decay", "weighted", "backwards"),
    [(0.6, False, False), (0.6, True, True), (0.9, True, False), (0.3, False, True)],
)
def test_the_rows_of_a_crawl(tmp_path, settled, decay, weighted, backwards):
    edges = crawl(PAGES)[:, ::-1] if backwards else crawl(PAGES)
    weights = 10 ** np.random.default_rng(0).uniform(-3, 3, len(edges)) if weighted else np.ones(len(edges))
    matrix = scipy.sparse.coo_array((weights, edges.T), (PAGES, PAGES))
    graph = oocsimrank.convert(matrix, tmp_path / "graph.zarr", weighted=weighted)
    graph.build_index(decay=decay)
    exact = exact_simrank(edges, decay, weights, within=1e-4)
    for k in (1, 20, 200):
        check_rows(joined(graph.topk_all(k)), exact, k)
        assert len(settled) > PAGES / 4 or k > 20
        settled.clear()


@pytest.mark.usefixtures("any_job_is_long")
@pytest.mark.parametrize("seed", range(6))
def test_small_graphs_with_loops_twins_and_roots(indexed, settled, seed):
    edges = random_graph(seed, 150)
    check_rows(joined(indexed(edges).topk_all(5)), exact_simrank(edges), 5)
    assert len(settled) > 30


@pytest.mark.usefixtures("any_job_is_long")
def test_excluded_vertices_and_another_error(indexed, settled):
    edges, excluded = crawl(PAGES), np.arange(0, PAGES, 3)
    exact = exact_simrank(edges, within=1e-5)
    exact[:, excluded] = 0
    found = joined(indexed(edges, error=0.001).topk_all(10, exclude=excluded, error=0.002))
    check_rows(found, exact, 10, 0.002)
    assert len(settled) > PAGES / 4 and not found[:, excluded].nnz


@pytest.mark.usefixtures("any_job_is_long")
def test_linked_vertices_are_left_out(indexed, settled):
    edges = crawl(PAGES)
    exact, linked = exact_simrank(edges, within=1e-4), tuple(both_ways(edges).T)
    exact[linked] = 0
    found = joined(indexed(edges).topk_all(10, exclude_linked=True))
    check_rows(found, exact, 10)
    assert len(settled) > PAGES / 4 and not found.toarray()[linked].any()


@pytest.mark.usefixtures("any_job_is_long")
def test_one_side(tmp_path, settled):
    edges = crawl(PAGES)
    graph = oocsimrank.convert(edges, tmp_path / "graph.zarr", bipartite=True, sides=("page", "link"))
    graph.build_index()
    apart = edges + np.array([0, PAGES])
    exact = exact_simrank(np.concatenate([apart, apart[:, ::-1]]), within=1e-4)
    links = len(np.unique(edges[:, 1]))
    check_rows(joined(graph.side("link").topk_all(10)), exact[-links:, -links:], 10)
    assert len(settled) > links / 4


@pytest.mark.usefixtures("any_job_is_long")
def test_thousands_of_ties_that_are_no_twins(indexed, settled):
    """Each page follows the hub and one vertex of its own, and they all link back to the hub."""
    pages = np.arange(1, 12_000)
    hub, own = 0 * pages, pages + len(pages)
    graph = indexed(
        np.concatenate([np.stack(ends, 1) for ends in ((hub, pages), (own, pages), (pages, hub))])
    )
    found = joined(graph.topk_many(pages[:64], 3))
    assert len(settled) == 64 and found.nnz == 3 * 64
    assert found.data == pytest.approx(0.6 / 4, abs=0.001) and found[[9]].indices.tolist() == [1, 2, 3]


@pytest.mark.usefixtures("any_job_is_long")
def test_a_group_moves_to_a_large_room_or_leaves_the_rows_of_single_queries(indexed, settled, monkeypatch):
    """The first pages also follow a hub, whose list does not fit a thread's own room."""
    leaves = star(WIDE_NODES) + PAGES
    graph = indexed(np.concatenate([crawl(PAGES), leaves, [(PAGES, page) for page in range(16)]]))
    grouped, count = joined(graph.topk_many(np.arange(200), 5, exclude_linked=True)), len(settled)
    monkeypatch.setattr(workspace, "GROUP_ROOM_BYTES", 64 * WIDE_NODES)
    found = joined(graph.topk_many(np.arange(200), 5, exclude_linked=True))
    assert 100 < len(settled) - count <= count - 16
    for source in range(16):
        alone = graph.topk(source, 5, exclude_linked=True)
        assert (found[[source]] != alone.to_scipy()).nnz == 0
        assert -np.sort(-grouped[[source]].data) == pytest.approx(alone.scores, abs=0.005)


@pytest.mark.usefixtures("any_job_is_long")
@pytest.mark.parametrize("options", [{"among": range(50)}, {"k": 10_000}, {"normalize": True}])
def test_groups_take_what_single_queries_take(indexed, settled, options):
    graph = indexed(random_graph(0, 150), normalize=True)
    found = joined(graph.topk_all(**options))
    for source in range(0, 150, 10):
        alone = graph.topk(source, **options).scores
        scores = -np.sort(-found[[source]].toarray()[0])[: len(alone)]
        assert scores == pytest.approx(alone, abs=0.02 if "normalize" in options else 0.005)
    assert len(settled) > 100


def test_rows_depend_on_neither_threads_nor_memory_nor_an_interruption(
    indexed, tmp_path, monkeypatch, settled
):
    indexed(crawl(3 * MIN_JOB_SOURCES))
    written, write = [], Parts.write

    def write_until_interrupted(parts, items, batches):
        if len(written) == 5:
            written.append(None)
            raise KeyboardInterrupt
        write(parts, items, batches)
        written.append(items)

    def rows(**resources):
        return joined(oocsimrank.open(tmp_path / "0.zarr", **resources).topk_all(5))

    wanted = rows(threads=2)
    assert len(settled) > MIN_JOB_SOURCES / 2
    monkeypatch.setattr(Parts, "write", write_until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        rows(threads=1)
    assert (rows(threads=1, memory="330MiB") != wanted).nnz == 0
    assert sum(len(block) for block in written if block) == wanted.shape[0]
    assert all(block.start % GroupedRows.batch_sources == 0 for block in written if block)


def test_a_long_list_is_grouped_and_answered_in_its_order(indexed, tmp_path, capfd, settled):
    graph = indexed(crawl(MIN_JOB_SOURCES))
    sources = graph.vertices()[::-1]
    list(graph.topk_many(sources[1:], 20))
    assert not settled
    np.savetxt(tmp_path / "sources.txt", sources, "%d")
    assert main(["topk", str(tmp_path / "0.zarr"), "--from", str(tmp_path / "sources.txt"), "--quiet"]) == 0
    assert len(settled) > MIN_JOB_SOURCES / 2
    rows = np.loadtxt(capfd.readouterr().out.splitlines(), skiprows=1)
    assert np.all(np.diff(rows[:, 0]) <= 0)
    for source in sources[::400].tolist():
        assert rows[rows[:, 0] == source, 2] == pytest.approx(graph.topk(source).scores, abs=0.005)
