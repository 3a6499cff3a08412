"""`export`, `edges` and `neighbors`."""

import json

import pyarrow
import pytest

import oocsimrank
from oocsimrank.store.layout import Store
from tests.cli.running import run, succeed
from tests.update.model import Model

ROWS = [(1, "a b", 0.1), (1, "a b", 0.2), (2, "a b", 1e-300), (2, 'say "é"', 3.0), (-5, "c", 12345678.9)]
KINDS = {
    "text": {},
    "reversed and weighted": {"reverse": True, "weighted": True},
    "undirected and weighted": {"undirected": True, "weighted": True},
    "sides": {"sides": ("user", "tag"), "weighted": True},
    "damped sides": {"sides": ("user", "tag"), "damp_hubs": True},
}


def store_of(folder, rows, **kind):
    model = Model(**kind)
    model.apply(rows)
    return model.convert(folder / "s")


@pytest.mark.parametrize("kind", KINDS.values(), ids=list(KINDS))
def test_convert_makes_the_same_graph_of_an_export(tmp_path, kind):
    store = store_of(tmp_path, ROWS, **kind)
    options = ["--weighted"] * kind.get("weighted", False)
    for suffix in ("tsv", "csv", "parquet"):
        said = succeed("export", store, "-o", tmp_path / f"edges.{suffix}").err
        advice = said.partition("convert them with ")[2].split()
        succeed("convert", tmp_path / f"edges.{suffix}", tmp_path / suffix, *options, *advice)
        assert Store.open(tmp_path / suffix).content == Store.open(store).content


def test_each_side_keeps_its_kind_of_label_and_weights_are_exact(tmp_path):
    store = store_of(tmp_path, ROWS, **KINDS["sides"])
    graph, rows = oocsimrank.open(store), [(1, "a b", 0.1 + 0.2), ROWS[2], ROWS[4], ROWS[3]]
    expected = [dict(zip(("source", "target", "weight"), row, strict=True)) for row in rows]
    succeed("export", store, "-o", tmp_path / "edges.jsonl")
    assert list(map(json.loads, (tmp_path / "edges.jsonl").read_text().splitlines())) == expected
    assert (
        pyarrow.table(graph.edges()).to_pylist() == graph.edges().to_pandas().to_dict("records") == expected
    )
    (batch,) = graph.edges()
    assert list(zip(batch.sources, batch.targets, batch.weights, strict=True)) == rows
    assert graph.edges().to_scipy().toarray()[2].tolist() == [1e-300, 0, 3]
    assert graph.side("user").neighbors(2).tolist() == ["a b", 'say "é"']
    assert graph.side("tag").neighbors("a b").tolist() == [1, 2]


def test_edges_are_those_of_the_graph_that_was_asked_and_lone_vertices_are_counted(tmp_path):
    graph = oocsimrank.convert([(1, 2), (3, 2), (3, 4)], tmp_path / "s")
    earlier = graph.edges()
    graph.update(remove=[(1, 2), (3, 4)])
    assert earlier.to_pandas().to_numpy().tolist() == [[1, 2], [3, 2], [3, 4]]
    outcome = run("export", tmp_path / "s")
    assert (outcome.out, outcome.err) == ("source\ttarget\n3\t2\n", "left out 2 vertices without edges\n")
    assert (graph.neighbors(2).tolist(), graph.neighbors(1).tolist()) == ([3], [])


def test_weights_that_add_up_beyond_a_float_are_not_given_back(tmp_path):
    graph = oocsimrank.convert([(1, 2, 1e308), (1, 2, 1e308)], tmp_path / "s", weighted=True)
    for use in (lambda: list(graph.edges()), lambda: graph.update([(1, 3, 1.0)])):
        with pytest.raises(oocsimrank.StoreError, match="smaller weights"):
            use()
