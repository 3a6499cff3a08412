"""The Python interface."""

import gc
from concurrent.futures import ThreadPoolExecutor

import networkx
import numpy as np
import pandas
import psutil
import pytest
import scipy.sparse
import zarr

import oocsimrank
from oocsimrank import AccuracyWarning, ResourceError, StoreError, UnknownVertexError, UsageError
from oocsimrank.simrank import description, verification
from oocsimrank.simrank.index import passes
from tests.graphs import exact_simrank, random_graph

EDGES = random_graph(5)
EXACT = exact_simrank(EDGES)
ERROR = 0.005


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("graph") / "graph.zarr"
    oocsimrank.convert(EDGES, path).build_index(topk=True)
    return path


@pytest.fixture
def graph(path):
    with oocsimrank.open(path, memory="512MiB", threads=2) as graph:
        yield graph


def test_every_query_is_right_and_silent(tmp_path, capfd):
    graph = oocsimrank.convert(EDGES, str(tmp_path / "graph.zarr"))
    graph.build_index()
    assert type(graph.pair(3, 7)) is float
    assert graph.pair(3, 7) == pytest.approx(EXACT[3, 7], abs=ERROR)
    row, best = graph.source(3), graph.topk(3, k=5)
    assert (row.source, row.vertices[0], len(best)) == (3, 3, 5)
    for found in (row, best):
        assert np.abs(found.scores - EXACT[3, found.vertices]).max() <= ERROR
    streams = graph.join(0.1), graph.all_pairs(0.1), graph.topk_all(3), graph.topk_many([4, 2])
    for batches in (*map(list, streams), [graph.pairs([1, 2], [5, 2])]):
        assert max(np.abs(b.scores - EXACT[b.sources, b.targets]).max() for b in batches) <= ERROR
    assert graph.count_join(0.1) == sum(map(len, graph.join(0.1)))
    graph.write_matrix(tmp_path / "scores.zarr")
    assert np.abs(zarr.open(tmp_path / "scores.zarr/scores", mode="r")[:] - EXACT).max() <= ERROR
    assert graph.info()["vertices"] == len(graph.vertices()) == len(EXACT)
    assert graph.verify()["index"]["pairs"]
    assert capfd.readouterr() == ("", "")


def test_progress_is_printed_when_asked_for(tmp_path, capsys):
    oocsimrank.convert(EDGES, tmp_path / "graph.zarr", progress=True).build_index()
    printed = capsys.readouterr()
    assert (printed.out, "vertices" in printed.err, "indexed" in printed.err) == ("", True, True)


@pytest.mark.parametrize(
    "edges",
    [
        scipy.sparse.coo_array((np.ones(len(EDGES)), EDGES.T), EXACT.shape),
        networkx.DiGraph(EDGES.tolist()),
        pandas.DataFrame(EDGES, columns=["source", "target"]),
        iter(np.array_split(EDGES, 3)),
    ],
    ids=["scipy", "networkx", "pandas", "iterator"],
)
def test_other_objects_give_the_same_graph(graph, tmp_path, edges):
    other = oocsimrank.convert(edges, tmp_path / "other.zarr")
    other.build_index()
    assert other.source(3).to_pandas().equals(graph.source(3).to_pandas())


def test_a_label_may_have_any_natural_type(graph):
    assert len({graph.pair(label, 7) for label in (3, "3", 3.0, np.uint8(3), np.str_("3"))}) == 1
    for sources in ((1, 2), range(1, 3), np.uint64([1, 2]), pandas.Series([1, 2], index=[9, 8]), iter("12")):
        assert graph.pairs(sources, np.int32([3, 4])).sources.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda graph: graph.pair(0, 999), UnknownVertexError, "999"),
        (lambda graph: graph.source(10**400), UnknownVertexError, "1000"),
        (lambda graph: graph.source(2.5), UnknownVertexError, "2.5"),
        (lambda graph: graph.source(None), UnknownVertexError, "None"),
        (lambda graph: graph.topk_many(np.array([1, -4])), UnknownVertexError, "-4"),
        (lambda graph: graph.topk_many("12"), UsageError, "list"),
        (lambda graph: graph.pairs(1, 2), UsageError, "list"),
        (lambda graph: graph.pairs(EDGES, EDGES), UsageError, "one column"),
        (lambda graph: graph.pairs([1, 2], [3]), UsageError, "2 sources but 1"),
        (lambda graph: graph.topk(1, k=2.5), UsageError, "k must"),
        (lambda graph: graph.topk_many([1], k="3"), UsageError, "k must"),
        (lambda graph: graph.pair(1, 2, method="exact"), UsageError, "series"),
        (lambda graph: graph.join("0.2"), UsageError, "threshold"),
        (lambda graph: graph.join(0.2, error=0.001), StoreError, "--error 0.001"),
        (lambda graph: graph.join(0.2, decay=0.8), UsageError, "decay 0.6"),
        (lambda graph: graph.join(0.2, mode="all"), UsageError, "lower"),
        (lambda graph: graph.join(0.2, normalize=True), StoreError, "--normalize"),
        (lambda graph: graph.join(0.2, normalize=True, mode="lower"), UsageError, "plain scores"),
        (lambda graph: graph.join(0.2, client="localhost"), UsageError, "Dask client"),
        (lambda graph: graph.estimate_join(0.2, output="rows"), UsageError, "groups"),
        (lambda graph: graph.topk_all(k=0), UsageError, "k must"),
        (lambda graph: graph.topk_all(method="exact"), UsageError, "push"),
        (lambda graph: graph.topk_all(among=[999]), UnknownVertexError, "999"),
        (lambda graph: graph.topk_all(normalize=True), StoreError, "--normalize"),
        (lambda graph: graph.all_pairs(2), UsageError, "min_score"),
        (lambda graph: graph.topk([1, 2]), UsageError, "together"),
        (lambda graph: graph.topk([], together=True), UsageError, "one source"),
        (lambda graph: graph.topk(1, exclude=2), UsageError, "list"),
        (lambda graph: graph.write_matrix(None), UsageError, "path"),
        (lambda graph: graph.vertices(7), UsageError, "prefix"),
        (lambda graph: graph.vertices(limit=-1), UsageError, "limit"),
        (lambda graph: graph.side("left"), UsageError, "--bipartite"),
        (lambda graph: oocsimrank.open(None), UsageError, "store must be a path"),
        (lambda graph: oocsimrank.convert(EDGES, "x.zarr", tmp_dir=1), UsageError, "tmp_dir"),
        (lambda graph: graph.build_index(decay=0.8), StoreError, "force"),
    ],
)
def test_errors_are_ours_and_come_at_the_call(graph, call, kind, words):
    with pytest.raises(kind, match=words) as raised:
        call(graph)
    assert isinstance(raised.value, oocsimrank.Error)


def test_open_refuses_at_once(path, tmp_path):
    with pytest.raises(ResourceError, match="321 MiB"):
        oocsimrank.open(path, memory="64MiB")
    with pytest.raises(StoreError, match="does not exist"):
        oocsimrank.open(tmp_path / "absent")


def test_closing_gives_back_the_files(path):
    def open_files():
        return [file for file in psutil.Process().open_files() if file.path.startswith(str(path))]

    gc.collect()
    with oocsimrank.open(path) as graph:
        graph.topk(1)
        assert open_files()
    assert not open_files()
    for call in (lambda: graph.topk(1), lambda: graph.join(0.2), graph.info):
        with pytest.raises(UsageError, match="closed"):
            call()


def test_many_threads_get_what_one_gets(graph):
    def ask(u):
        rows = graph.source(u), graph.topk(u, 5), graph.topk(u, 5, method="sampled")
        return graph.pair(u, 1), [(row.vertices.tolist(), row.scores.tolist()) for row in rows]

    vertices = range(len(EXACT))
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(ask, vertices)) == list(map(ask, vertices))


def test_a_loop_over_batches_may_make_other_queries(path):
    graph = oocsimrank.open(path, threads=1)
    for batches in (graph.topk_many([1, 2], k=10**9), graph.join(0.1)):
        for batch in batches:
            score = graph.pair(batch.sources[0], batch.targets[0])
            assert score == pytest.approx(batch.scores[0], abs=2 * ERROR)


LONG_JOBS = {
    "join": lambda graph: graph.join(0.1),
    "topk_all": lambda graph: graph.topk_all(3),
    "all_pairs": lambda graph: graph.all_pairs(0.1),
}


@pytest.mark.parametrize("start", LONG_JOBS.values(), ids=list(LONG_JOBS))
@pytest.mark.parametrize("failure", [KeyboardInterrupt, ZeroDivisionError])
def test_a_failure_in_the_callers_loop_keeps_the_job(path, tmp_path, capsys, start, failure):
    graph = oocsimrank.open(path, tmp_dir=tmp_path, progress=True)
    with pytest.raises(failure):
        for first in start(graph):  # noqa: B007
            raise failure
    assert len(list(tmp_path.iterdir())) == 1
    assert [batch.scores.tolist() for batch in start(graph)] == [first.scores.tolist()]
    assert "resuming" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_a_job_is_taken_over_from_a_loop_that_is_still_alive(path, tmp_path):
    graph = oocsimrank.open(path, tmp_dir=tmp_path)
    earlier = graph.join(0.1)
    first = next(earlier)
    assert sum(map(len, graph.join(0.1))) == len(first)
    with pytest.raises(UsageError, match="taken over"):
        next(earlier)
    assert list(tmp_path.iterdir()) == []


def test_labels_by_prefix(graph):
    expected = [label for label in range(len(EXACT)) if str(label).startswith("1")]
    assert sorted(graph.vertices("1").tolist()) == expected
    assert graph.vertices("1", 3).tolist() == expected[:3]
    assert graph.vertices(limit=2).tolist() == [0, 1]
    assert len(graph.vertices("x")) == len(graph.vertices(limit=0)) == 0


def test_only_an_empty_answer_has_a_reason(tmp_path):
    graph = oocsimrank.convert([(0, 1), (0, 2)], tmp_path / "graph.zarr")
    graph.build_index()
    assert graph.why_empty(1) == graph.why_empty(1, 2) == graph.why_empty(1, min_score=0.6) == ""
    assert "no in-links" in graph.why_empty(0) and "no in-links" in graph.why_empty(1, 0)
    assert "--min-score" in graph.why_empty(1, min_score=0.7)
    assert "--exclude" in graph.why_empty(1, exclude=[2])


def test_refresh_follows_a_replaced_store(tmp_path):
    graph = oocsimrank.convert([(0, 1), (0, 2)], tmp_path / "graph.zarr")
    graph.build_index()
    assert (graph.pair(1, 2), graph.refresh()) == (0.6, False)
    oocsimrank.convert([(0, 1), (0, 2), (3, 2)], tmp_path / "graph.zarr", force=True).build_index()
    assert graph.pair(1, 2) == 0.6
    assert (graph.refresh(), graph.pair(1, 2), graph.refresh()) == (True, 0.3, False)


@pytest.mark.filterwarnings("ignore::oocsimrank.AccuracyWarning")
def test_an_index_with_its_effort_set_promises_no_error(tmp_path):
    graph = oocsimrank.convert(EDGES, tmp_path / "graph.zarr")
    with pytest.warns(AccuracyWarning, match="not promised"):
        graph.build_index(samples=4, passes=1)
    (caveat,) = graph.info()["index"]["caveats"]
    assert "--samples 4 --passes 1" in caveat and "not promised" in caveat
    queries = [
        lambda: graph.pairs([1], [2]),
        lambda: graph.source(3),
        lambda: graph.topk(3),
        lambda: graph.explain(3, 7),
        lambda: graph.topk_many([3]),
        lambda: next(graph.topk_all(2)),
        lambda: next(graph.all_pairs(0.1)),
        lambda: next(graph.join(0.1)),
        lambda: graph.groups(0.1),
    ]
    for query in queries:
        with pytest.warns(AccuracyWarning, match="not promised") as caught:
            assert query().caveats == (caveat,)
        assert caught[0].filename == __file__
    for query in (lambda: graph.pair(1, 2), lambda: graph.write_matrix(tmp_path / "scores.zarr")):
        with pytest.warns(AccuracyWarning, match="not promised"):
            query()
    assert caveat in repr(graph.topk(3))
    assert graph.pairs([1], [2], method="meeting").caveats == ()


def test_vertices_that_did_not_converge_are_a_caveat(tmp_path, monkeypatch):
    monkeypatch.setattr(passes, "MAX_PASSES", 1)
    graph = oocsimrank.convert(EDGES, tmp_path / "graph.zarr")
    with pytest.warns(AccuracyWarning, match="did not converge"):
        graph.build_index()
    with pytest.warns(AccuracyWarning, match=f"{graph.info()['index']['unsettled']} of the index's vertices"):
        assert list(graph.topk(3).caveats) == graph.info()["index"]["caveats"]


def test_verify_says_what_it_can_see(graph, tmp_path, monkeypatch):
    measured = graph.verify()["index"]
    assert measured["noise"] < measured["resolution"] < ERROR and not measured["capped"]
    monkeypatch.setattr(verification, "_MAX_SAMPLES", 2000)
    with pytest.warns(AccuracyWarning, match="2,000 samples.*cannot confirm"):
        measured = graph.verify()["index"]
    assert measured["resolution"] > ERROR and measured["capped"]


def test_reports_have_the_keys_of_their_types(graph, tmp_path):
    info, report = graph.info(), graph.verify()
    forecast = oocsimrank.convert(EDGES, tmp_path / "graph.zarr").info()["index_forecast"]
    for value, kind in [
        (info, oocsimrank.Info),
        (info["index"], description.IndexInfo),
        (forecast, description.IndexForecast),
        (report, oocsimrank.Verification),
        (report["index"], verification.MeasuredError),
        (graph.estimate_join(0.2), oocsimrank.JoinEstimate),
    ]:
        assert value.keys() == kind.__annotations__.keys()


def test_an_open_graph_finds_indexes_that_another_builds(tmp_path):
    graph = oocsimrank.convert(EDGES, tmp_path / "graph.zarr")
    for method, topk in (("push", False), ("sampled", True)):
        with pytest.raises(StoreError, match="oocsimrank index"):
            graph.topk(1, method=method)
        oocsimrank.open(tmp_path / "graph.zarr").build_index(topk=topk)
        assert len(graph.topk(1, method=method))
