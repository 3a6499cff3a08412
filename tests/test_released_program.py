"""A program written against release 0.1.0: every name, argument and flag of its manual, on its stores.

Change it only as an upgrade step in CHANGELOG.md says to. Any other failure here is a broken promise.
"""

import json
import pickle
import shutil
from pathlib import Path

import networkx
import numpy as np
import pandas
import pytest
import scipy.sparse
import zarr

import oocsimrank
from tests.cli.running import run, succeed
from tests.graphs import both_ways, exact_simrank

FIXTURES = Path(__file__).parent / "store" / "fixtures"
EDGES = np.array([(0, 1), (0, 2), (1, 3), (2, 4), (4, 2), (3, 0)])
LABELS = {
    "v1-text.zarr": ["ant", "bee", "cat", "dog", "émeu"],
    "v1-mapped.zarr": [-5, 0, 7, 2**32, 2**63 - 1],
}
EXACT = exact_simrank(EDGES, 0.8)
"""The fixtures were indexed with decay 0.8 and error 0.001."""
ROWS_OF_FILM_FANS = "A title\nyear;film;fan\n1979;Alien;ann\n1985;Brazil;ann\n1979;Alien;zoë\n"


class OldStore:
    """A copy of a fixture, and what exact iteration says of it."""

    def __init__(self, name, folder):
        self.path, self.labels = shutil.copytree(FIXTURES / name, folder / name), LABELS[name]
        self.names = [str(label) for label in self.labels]

    def matrix(self, rows):
        """Rows of (source, target, score) as a matrix. No pair may come twice."""
        scores = np.zeros_like(EXACT)
        for source, target, score in rows:
            cell = self.names.index(str(source)), self.names.index(str(target))
            assert not scores[cell]
            scores[cell] = score
        return scores

    def holds_pairs(self, rows, threshold, error=0.001):
        """Whether the rows are each unordered pair at or above a threshold, once."""
        scores = self.matrix(rows)
        expected = np.where(threshold <= EXACT, EXACT, 0) - np.eye(5)
        return np.abs(scores + scores.T - expected).max() <= error

    def holds_best(self, rows, sources=range(5), error=0.001):
        """Whether the rows are the one most similar vertex of each source."""
        others, expected = EXACT - np.eye(5), np.zeros_like(EXACT)
        for source in sources:
            expected[source, others[source].argmax()] = others[source].max()
        return np.abs(self.matrix(rows) - expected).max() <= error


def rows_of(batches):
    return [row for batch in batches for row in zip(batch.sources, batch.targets, batch.scores, strict=True)]


def pairs_at_least(threshold):
    return int(np.triu(threshold <= EXACT, 1).sum())


@pytest.fixture(params=LABELS)
def old(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return OldStore(request.param, tmp_path)


@pytest.fixture
def graph(old, tmp_path):
    options = {"memory": "1GiB", "threads": 2, "tmp_dir": tmp_path, "progress": False}
    with oocsimrank.open(store=old.path, **options) as graph:
        yield graph


def test_pairs(old, graph):
    _, u, v, w, _ = old.labels
    assert isinstance(graph, oocsimrank.Graph) and graph.vertices().tolist() == old.labels
    assert type(graph.pair(u, v)) is float and graph.pair(u, u) == 1
    assert graph.pair(str(u), str(v)) == graph.pair(u, v) == pytest.approx(EXACT[1, 2], abs=0.001)
    for method in ("series", "sampled", "meeting"):
        score = graph.pair(u=u, v=v, method=method, error=0.02, decay=0.8)
        assert score == pytest.approx(EXACT[1, 2], abs=0.02)
    at_half = graph.pair(u, v, method="meeting", error=0.02, decay=0.5)
    assert at_half == pytest.approx(exact_simrank(EDGES, 0.5)[1, 2], abs=0.02)

    pairs = graph.pairs(sources=[v, u], targets=[u, w], method="series", error=0.001, decay=0.8)
    assert isinstance(pairs, oocsimrank.Pairs) and len(pairs) == 2
    assert (pairs.sources.tolist(), pairs.targets.tolist()) == ([v, u], [u, w])
    assert pairs.scores.dtype == np.float64
    assert pairs.scores == pytest.approx(EXACT[[2, 1], [1, 3]], abs=0.001)
    assert pairs.to_scipy().shape == (5, 5)


def test_rows(old, graph):
    u = old.labels[1]
    row = graph.source(u)
    assert isinstance(row, oocsimrank.Row) and row.source == row.vertices[0] == u
    assert row.vertices.dtype == (object if isinstance(u, str) else np.int64)
    assert row.scores.tolist() == sorted(row.scores, reverse=True)
    assert row.to_scipy().toarray() == pytest.approx(EXACT[[1]], abs=0.001)
    assert list(row.to_pandas().columns) == ["source", "target", "score"]
    assert pickle.loads(pickle.dumps(row)).vertices.tolist() == row.vertices.tolist()
    assert "<table" in row._repr_html_()
    assert len(graph.source(u=u, min_score=0.4, error=0.002)) == (EXACT[1] >= 0.4).sum()

    assert graph.topk(u).vertices.tolist() == row.vertices[1:].tolist()
    for method in ("push", "sampled"):
        assert graph.topk(u=u, k=1, method=method, error=0.02).vertices.tolist() == [old.labels[2]]
    many = graph.topk_many(sources=old.labels[3:0:-2], k=1, method="push", error=0.001)
    assert old.holds_best(rows_of(many), [3, 1])


def test_long_jobs(old, graph):
    assert old.holds_best(rows_of(graph.topk_all(k=1, method="push", error=0.001, client=None)))
    assert old.holds_pairs(rows_of(graph.all_pairs()), 0)
    assert old.holds_pairs(rows_of(graph.all_pairs(min_score=0.3, error=0.001, client=None)), 0.3)
    graph.write_matrix(path="scores.zarr", min_score=0.3, error=0.001, client=None)
    assert zarr.open("scores.zarr/scores", mode="r")[:] == pytest.approx(EXACT * (EXACT >= 0.3), abs=0.001)
    assert zarr.open("scores.zarr/source", mode="r")[:].tolist() == old.labels


def test_joins(old, graph):
    assert old.holds_pairs(rows_of(graph.join(0.3)), 0.3)
    options = {
        "error": 0.01,
        "mode": "exact",
        "gamma": 0.5,
        "beta": 1e6,
        "verify": "meeting",
        "failure_probability": 0.001,
        "max_samples": 50_000,
        "max_disk": "1GiB",
        "decay": 0.8,
        "client": None,
    }
    assert old.holds_pairs(rows_of(graph.join(threshold=0.3, **options)), 0.3, error=0.05)
    assert graph.count_join(threshold=0.3, **options) == graph.count_join(0.3) == pairs_at_least(0.3) > 0
    assert graph.count_join(0.3, mode="lower") <= pairs_at_least(0.3) <= graph.count_join(0.3, mode="upper")


def test_reports_and_a_new_index(old, graph):
    info = graph.info()
    assert (info["vertices"], info["edges"], info["format_version"]) == (5, 6, 1)
    assert info["labels"] == ("text" if "text" in old.path.name else "integer")
    assert info["compression"] in ("zstd", "none") and info["bytes"] > 0 and info["least_memory"] > 0
    assert (info["index"]["decay"], info["index"]["error"], info["index"]["topk"]) == (0.8, 0.001, True)
    assert info["indexing"] is None and info["index_forecast"] is None
    assert info == json.loads(succeed("info", old.path, "--json").out)

    graph.build_index(force=True)
    index = graph.info()["index"]
    assert (index["decay"], index["error"], index["seed"], index["topk"]) == (0.6, 0.005, 0, False)
    assert graph.verify()["index"]["measured_error"] < 0.01
    effort = {"samples": 4096, "passes": 5, "steps": 20}
    graph.build_index(decay=0.5, error=0.01, seed=3, **effort, topk=True, force=True, client=None)
    assert graph.pair(*old.labels[1:3]) == pytest.approx(exact_simrank(EDGES, 0.5)[1, 2], abs=0.01)


def test_errors(old, graph):
    u, v = old.labels[:2]
    Path("bad.txt").write_text("1 2\n3\n")
    for kinds, mistake in [
        ((oocsimrank.UsageError, ValueError), lambda: graph.topk(u, k=0)),
        ((oocsimrank.UnknownVertexError, LookupError), lambda: graph.pair(u, 12345)),
        ((oocsimrank.InputError,), lambda: oocsimrank.convert("bad.txt", "bad.zarr")),
        ((oocsimrank.StoreError,), lambda: oocsimrank.open("missing.zarr")),
        ((oocsimrank.StoreError,), lambda: graph.pair(u, v, error=1e-5)),
        ((oocsimrank.ResourceError,), lambda: oocsimrank.open(old.path, memory=1 << 20)),
        ((oocsimrank.UsageError,), lambda: (graph.close(), graph.pair(u, v))),
    ]:
        with pytest.raises(oocsimrank.Error) as raised:
            mistake()
        assert all(isinstance(raised.value, kind) for kind in kinds)


def test_converting_objects_and_files(tmp_path):
    np.savetxt(tmp_path / "first.txt", EDGES[:3], "%d")
    np.savetxt(tmp_path / "second.txt", EDGES[3:], "%d")
    for edges in (
        [tmp_path / "first.txt", str(tmp_path / "second.txt")],
        EDGES,
        iter([EDGES[:3], EDGES[3:]]),
        scipy.sparse.coo_array((np.arange(1.0, 7.0), EDGES.T)),
        networkx.DiGraph(EDGES.tolist()),
        pandas.DataFrame(EDGES, columns=["source", "target"]),
    ):
        with oocsimrank.convert(edges, tmp_path / "graph.zarr", force=True) as graph:
            assert set(graph.info()["index_forecast"]) >= {"seconds", "disk", "memory", "threads"}
            graph.build_index()
            assert graph.pair(1, 2) == pytest.approx(exact_simrank(EDGES)[1, 2], abs=0.005)


def test_converting_with_every_option(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fans.txt").write_text(ROWS_OF_FILM_FANS, "cp1252")
    reading = {"format": "csv", "delimiter": ";", "header": True, "encoding": "cp1252", "skip_lines": 1}
    resources = {"memory": 1 << 30, "threads": 1, "tmp_dir": ".", "progress": True}
    shape = {"columns": ("film", "fan"), "reverse": True, "undirected": False, "compression": "none"}
    oocsimrank.convert(edges="fans.txt", store="a.zarr", **reading, **shape, **resources).close()
    flags = "--format csv --delimiter ; --header --encoding cp1252 --skip-lines 1 --compression none"
    succeed(*f"convert fans.txt b.zarr {flags} --columns 2,3 --reverse --force".split())
    for store in ("a.zarr", "b.zarr"):
        assert (
            succeed("index", store, "--memory", "1G", "--threads", 1, "--tmp-dir", ".", "--quiet").err == ""
        )
        assert run("pair", store, "Alien", "Brazil").rows == [("Alien", "Brazil", pytest.approx(0.3))]
        assert oocsimrank.open(store).vertices().tolist() == ["Alien", "Brazil", "ann", "zoë"]

    lines = "".join(f"{u} {v}\n" for u, v in EDGES).encode()
    succeed("convert", "-", "c.zarr", "--undirected", "--no-header", stdin=lines)
    ((_, _, score),) = run("pair", "c.zarr", 1, 2, "--method", "meeting", "--error", 0.02).rows
    assert score == pytest.approx(exact_simrank(both_ways(EDGES))[1, 2], abs=0.02)


def test_query_commands(old):
    first, u, v, w, x = old.names
    ((source, target, score),) = run("pair", old.path, u, v).rows
    assert (source, target, score) == (u, v, pytest.approx(EXACT[1, 2], abs=0.001))
    assert run("pair", old.path, "--", first, first).rows == [(first, first, 1)]
    options = "--from", "-", "--method", "meeting", "--decay", 0.8, "--error", 0.02
    rows = run("pair", old.path, *options, stdin=f"{u} {v}\n{w} {x}\n".encode()).rows
    assert [row[2] for row in rows] == pytest.approx([EXACT[1, 2], EXACT[3, 4]], abs=0.02)

    row = old.matrix(run("source", old.path, u, "--min-score", 0.3).rows)[1]
    assert row == pytest.approx(EXACT[1] * (EXACT[1] >= 0.3), abs=0.001)

    Path("sources.txt").write_text(f"{u}\n{w}\n")
    assert old.holds_best(run("topk", old.path, u, w, "-k", 1, "--method", "push").rows, [1, 3])
    rows = run("topk", old.path, "--from", "sources.txt", "-k", 1, "--method", "sampled").rows
    assert old.holds_best(rows, [1, 3], error=0.02)
    assert old.holds_best(run("topk", old.path, "--all", "-k", 1).rows)


def test_bulk_commands(old):
    assert old.holds_pairs(run("join", old.path, "--threshold", 0.3).rows, 0.3)
    tuning = "--mode exact --gamma 0.5 --beta 1e6 --verify series --failure-probability 0.001"
    limits = "--max-samples 50000 --max-disk 1GiB --decay 0.8 --error 0.01"
    counted = succeed("join", old.path, *f"--threshold 0.3 --count {tuning} {limits} --plot a.svg".split())
    assert int(counted.out) == pairs_at_least(0.3) and "<svg" in Path("a.svg").read_text()

    for name, read in {
        "pairs.tsv": lambda path: pandas.read_csv(path, sep="\t"),
        "pairs.csv": pandas.read_csv,
        "pairs.jsonl": lambda path: pandas.DataFrame(map(json.loads, Path(path).read_text().splitlines())),
        "pairs.parquet": pandas.read_parquet,
    }.items():
        succeed("all-pairs", old.path, "--min-score", 0.3, "-o", name)
        table = read(name)
        assert list(table.columns) == ["source", "target", "score"]
        assert old.holds_pairs(table.itertuples(index=False), 0.3)
    succeed("all-pairs", old.path, "--output", "scores.zarr")
    assert zarr.open("scores.zarr/scores", mode="r")[:] == pytest.approx(EXACT, abs=0.001)


def test_upkeep_commands_and_exit_statuses(old):
    assert run("index", old.path).failed(1, "--force")
    settings = "--decay 0.5 --error 0.01 --seed 3 --samples 4096 --passes 5 --steps 20 --topk --force"
    succeed("index", old.path, *settings.split())
    ((_, _, score),) = run("pair", old.path, *old.names[1:3]).rows
    assert score == pytest.approx(exact_simrank(EDGES, 0.5)[1, 2], abs=0.01)
    assert json.loads(succeed("verify", old.path, "--json").out)["index"]["error"] == 0.01
    assert succeed("verify", old.path).out and succeed("info", old.path).out
    assert run("topk", old.path, "12345").failed(1, "12345")
    assert run("topk", old.path, old.names[1], "-k", 0).failed(2)
    assert oocsimrank.__version__ in succeed("--version").out


@pytest.mark.slow
def test_long_jobs_on_a_cluster(tmp_path):
    from distributed import Client

    old = OldStore("v1-text.zarr", tmp_path)
    with Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        with oocsimrank.open(old.path, memory="512MiB") as graph:
            assert old.holds_best(rows_of(graph.topk_all(1, client=client)))
        cluster = "--scheduler", client.scheduler.address, "--memory", "512MiB"
        succeed("index", old.path, "--decay", 0.8, "--error", 0.001, "--seed", 1, "--force", *cluster)
        assert old.holds_best(run("topk", old.path, "--all", "-k", 1, *cluster).rows)
        assert old.holds_pairs(run("all-pairs", old.path, *cluster).rows, 0)
        assert old.holds_pairs(run("join", old.path, "--threshold", 0.3, *cluster).rows, 0.3)
