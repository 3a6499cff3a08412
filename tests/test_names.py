"""Names stay with their labels, in every result and through every change."""

import json
import shutil

import numpy as np
import pandas
import pytest

import oocsimrank
from tests.cli.running import run, succeed

RATINGS = pandas.DataFrame({"user": [1, 1, 2, 2, 2, 3], "film": [1, 2, 1, 2, 10, 10]})
TITLES = {1: 'Alien, the "first"', 2: "Amélie", 10: "007"}
TABLE = 'film,title,year\n10,007,1962\n1,"Alien, the ""first""",1979\n2,Amélie,2001\n99,Unrated,\n'


@pytest.fixture(scope="module")
def unnamed(tmp_path_factory):
    path = tmp_path_factory.mktemp("names") / "films.zarr"
    with oocsimrank.convert(RATINGS, path, bipartite=True, compression="none") as graph:
        graph.build_index(normalize=True, error=0.02)
    return path


@pytest.fixture
def store(unnamed, tmp_path):
    return shutil.copytree(unnamed, tmp_path / "films.zarr")


@pytest.fixture
def graph(store):
    with oocsimrank.open(store) as graph:
        graph.side("film").set_names(TITLES)
        yield graph


def titles(graph):
    films = graph.side("film")
    return dict(zip(films.vertices().tolist(), films.names_of(films.vertices()), strict=True))


def is_in_a_file(folder, text):
    return any(text.encode() in path.read_bytes() for path in folder.rglob("*") if path.is_file())


def test_every_kind_of_table_gives_the_same_names(store, tmp_path):
    frame = pandas.DataFrame({"id": list(TITLES), "title": list(TITLES.values())})
    (tmp_path / "excel.csv").write_bytes(TABLE.replace("\n", "\r\n").encode("utf-8-sig"))
    frame.to_csv(tmp_path / "bare.tsv.gz", sep="\t", header=False, index=False)
    frame.to_parquet(tmp_path / "titles.parquet")
    frame.to_excel(tmp_path / "titles.xlsx", index=False)
    files = [tmp_path / name for name in ("excel.csv", "bare.tsv.gz", "titles.parquet", "titles.xlsx")]
    with oocsimrank.open(store) as graph:
        for table in (*files, frame, frame.set_index("id").title, TITLES.items()):
            assert graph.set_names(table, side="film", replace=True) == 3
            assert titles(graph) == TITLES
        graph.set_names(frame[["title", "id"]], side="film", columns=("id", "title"))
        assert titles(graph) == TITLES and graph.info()["names"] == 3 and graph.verify()["index"]


def test_the_command_line_writes_names_after_the_other_columns(store, tmp_path):
    said = succeed("names", store, "-", "--side", "film", stdin=TABLE.encode()).err
    assert "skipped 1 label" in said and "3 of the 6 vertices" in said
    succeed("names", store, "-", "--side", "user", stdin=b"user\tname\n1\tAnn Lee\n")

    def rows(command, *more, side="film"):
        succeed(command, store, *more, "--side", side, "-o", tmp_path / "out.jsonl")
        return list(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()))

    for line in (["topk", 1], ["topk", "--all"], ["pair", 1, 2], ["join", "--threshold", 0.01]):
        found = rows(*line)
        assert found
        for row in found:
            assert list(row) == ["source", "target", "score", "source_name", "target_name"]
            assert (row["source_name"], row["target_name"]) == (TITLES[row["source"]], TITLES[row["target"]])
    assert [(row["source_name"], row["target_name"]) for row in rows("recommend", 1, side="user")] == [
        ("Ann Lee", "007")
    ]
    assert rows("topk", 1, 2, "--together")[0]["source_name"] == ""
    assert {row["vertex_name"] for row in rows("explain", 1, 2) if row["steps"] == 1} == {"Ann Lee", ""}
    assert succeed("export", store).table[0] == ["source", "target"]


def test_python_results_have_the_columns_of_the_files(graph, tmp_path):
    films = graph.side("film")
    row = films.topk(1)
    assert (row.source_name, row.names.tolist()) == (TITLES[1], ["Amélie", "007"])
    assert films.groups(0.01).to_pandas().vertex_name.tolist() == list(TITLES.values())
    assert TITLES[1] in films.explain(1, 2).to_pandas().vertex_name.tolist()
    for batches in (films.topk_all(), films.topk_many([1, 2], together=True)):
        batches.write(tmp_path / "out.parquet")
        written, frame = pandas.read_parquet(tmp_path / "out.parquet"), batches.to_pandas()
        assert written.iloc[:, 1:].values.tolist() == frame.iloc[:, 1:].values.tolist()


def test_a_later_table_changes_only_the_labels_that_it_lists(graph, store):
    graph.side("film").set_names([(2, None), (10, "Dr. No"), (10, "Goldfinger")])
    assert titles(graph) == {1: TITLES[1], 2: "", 10: "Dr. No"}
    assert not is_in_a_file(store, "Amélie")
    graph.side("film").set_names({1: ""}, replace=True)
    assert graph.side("film").topk(1).names is None and not list(store.glob("names*"))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (b"film,title\n1,Alien\n2,Good, Bad and Ugly\n10,Heat\n", "line 3"),
        (b"1 Alien\n2 Toy Story\n10 Heat\n", "line 2"),
        (b"title,film\nAlien,1\n", "--columns"),
        (b"film,title\n1,Am\xe9lie\n", "UTF-8"),
        (b"film,title\n1," + b"x" * 70_000 + b"\n", "bytes"),
    ],
    ids=["unquoted", "spaces", "swapped", "latin", "long"],
)
def test_a_wrong_table_is_refused_and_changes_nothing(graph, store, table, words):
    assert run("names", store, "-", "--side", "film", stdin=table).failed(1, words)
    graph.refresh()
    assert titles(graph) == TITLES


@pytest.mark.parametrize("new", [0, "new"])
def test_an_update_keeps_names_with_their_labels_and_leaves_none_of_a_removed_vertex(graph, store, new):
    assert is_in_a_file(store, "Alien")
    graph.side("film").update(add=[(3, new), (3, 1)], remove_vertices=[1])
    expected = {new: "", **TITLES, 1: ""}
    assert titles(graph) == {type(new)(label): name for label, name in expected.items()}
    assert not is_in_a_file(store.parent, "Alien") and graph.verify()["index"]


def test_a_new_index_keeps_names_and_a_new_graph_does_not(graph, store):
    graph.build_index(decay=0.5, error=0.05, force=True)
    assert titles(graph) == TITLES
    oocsimrank.convert(RATINGS, store, bipartite=True, force=True).close()
    assert not list(store.glob("names*"))


def test_damaged_names_are_found_and_can_be_replaced(graph, store):
    next(store.glob("names-*/names/text/c.0")).write_bytes(b"")
    assert run("verify", store).failed(1, "names --replace")
    graph.set_names(TITLES, side="film", replace=True)
    assert titles(graph) == TITLES


def test_many_names_in_any_order(tmp_path):
    random = np.random.default_rng(0)
    labels = 3 * np.arange(70_000)
    names = {int(label): f"{label}" + "é" * (label % 7) for label in random.choice(labels, 20_000)}
    with oocsimrank.convert(labels.reshape(-1, 2), tmp_path / "graph.zarr") as graph:
        graph.set_names(names)
        graph.update(add=[(1, 2)], remove_vertices=labels[::5].tolist())
        assert graph.names_of(graph.vertices()).tolist() == [names.get(v, "") for v in graph.vertices()]
