"""Updates as users make them: with an index, from files, on old stores, and in hard times."""

import json
import os
import shutil

import numpy as np
import pandas
import pytest
import scipy.sparse

import oocsimrank
from oocsimrank import AccuracyWarning, InputError, UnknownVertexError, UsageError
from oocsimrank.store.cache import scan
from oocsimrank.store.layout import NO_VERTEX, Store
from oocsimrank.store.matrix import MatrixFolder
from oocsimrank.update import job, merge
from oocsimrank.update.report import UpdateReport
from tests.cli.running import files_limited_to, make_store, run, succeed
from tests.graphs import exact_simrank, random_graph
from tests.ingest.converting import fail_at, files
from tests.store.test_format import FIXTURES
from tests.update.model import Model, graph_arrays
from tools.exact import exact_diagonal, normalized, transitions

EDGES = random_graph(4, 20)
RATINGS = "user,film,rating\n7,7,5\n7,8,1\n8,7,2\n9,8,4\n"


def written(folder, name, text, encoding="utf-8"):
    (folder / name).write_text(text, encoding)
    return folder / name


def edges_of(store):
    return sorted(oocsimrank.open(store).edges().to_pandas().itertuples(index=False, name=None))


def stored_matrix(store):
    """Each column is a vertex's shares of its in-neighbours, by label."""
    table = oocsimrank.open(store).edges().to_pandas().assign(one=1.0)
    weights = table.pivot(index="source", columns="target", values="weight" if "weight" in table else "one")
    return weights / weights.sum()


@pytest.mark.parametrize("weighted", [False, True])
def test_the_index_follows_and_keeps_its_settings_and_parts(tmp_path, weighted, monkeypatch):
    def rows(edges):
        return [(10 * u, 10 * v, 1.0 + (u + v) % 3)[: 2 + weighted] for u, v in edges]

    path, handed, index = tmp_path / "s", [], job.update_index
    graph = oocsimrank.convert(
        pandas.DataFrame(rows(EDGES.tolist()), columns=["source", "target", "weight"][: 2 + weighted]),
        path,
        weighted=weighted,
    )
    graph.build_index(decay=0.7, error=0.004, seed=3, topk=True, normalize=True)
    before, old_labels, old_shares = graph.info()["index"], graph.vertices().tolist(), stored_matrix(path)

    def watched(new, earlier, runner):
        handed.extend(
            np.concatenate([part for _, part in scan(file)]) for file in (earlier.ids, earlier.moved)
        )
        return index(new, earlier, runner)

    monkeypatch.setattr(job, "update_index", watched)
    graph.update([(5, 0, 2.0)[: 2 + weighted], *rows([(3, 40), EDGES[1]])], rows(EDGES[5:8]), [20])

    labels, shares = graph.vertices().tolist(), stored_matrix(path)
    assert handed[0].tolist() == [labels.index(label) if label != 20 else NO_VERTEX for label in old_labels]
    had_or_has = np.isin(labels, [*old_shares.columns, *shares.columns])
    common = np.fmin(*(each.fillna(0) for each in old_shares.align(shares))).sum().reindex(labels).fillna(0)
    assert handed[1] == pytest.approx(had_or_has * (1 - common.to_numpy()), abs=1e-6)

    kept = ("decay", "error", "seed", "topk", "normalize")
    assert [graph.info()["index"][name] for name in kept] == [before[name] for name in kept]
    matrix = scipy.sparse.coo_array(graph.edges().to_scipy())
    edges = np.column_stack(matrix.coords)
    plain = exact_simrank(edges, 0.7, matrix.data)
    cosines = normalized(plain, exact_diagonal(transitions(edges, matrix.data)[1], plain, 0.7))
    linked = np.unique(edges)
    for exact, normalize, error in ((plain, False, 0.004), (cosines, True, 0.016)):
        found = np.vstack([graph.source(u, normalize=normalize).to_scipy().toarray() for u in labels])
        assert np.abs(found[np.ix_(linked, linked)] - exact).max() <= error
    assert len(graph.topk(0, 3, method="sampled")) and graph.verify()


def test_a_large_change_in_batches_that_spill(tmp_path, monkeypatch):
    monkeypatch.setattr(merge, "WRITER_BYTES", 1 << 30)
    monkeypatch.setattr(merge, "MIN_SORTING_BYTES", 400_000)
    random, model = np.random.default_rng(0), Model(weighted=True)
    first, second = (
        [(u, v, w) for u, v, w in random.integers(1, 300, (20_000, 3)).tolist()] for _ in range(2)
    )
    model.apply(first)
    graph = oocsimrank.open(model.convert(tmp_path / "s"), memory="400MiB")
    change = {"add": second[:9000], "remove": second[5000:], "remove_vertices": range(0, 300, 7)}
    report, counts = graph.update(**change), model.apply(**change)
    assert report["missing_edges"] >= counts.pop("missing_edges") and counts.items() <= report.items()
    assert graph_arrays(tmp_path / "s") == graph_arrays(model.convert(tmp_path / "fresh"))


def test_the_command_reads_a_change_as_the_input_was_read_and_reports(tmp_path):
    options = ["--columns", "user,film,rating", "--bipartite"]
    store = make_store(tmp_path, RATINGS, options, index=None)
    add = written(tmp_path, "add.csv", "user,film,rating\n7,7,0.5\n10,9,3\n")
    remove = written(tmp_path, "remove.txt", "8 7\n8 8\n5 5\n")
    gone = written(tmp_path, "gone.txt", "9\n9\n404\n")
    change = ["--add", add, "--remove", remove, "--remove-vertices", gone]
    assert run("update", store, *change).failed(2, "--side user")
    outcome = succeed("update", store, *change, "--side", "user", "--json")
    assert outcome.err.splitlines()[1:6] == [
        "  removed 1 vertex and 2 edges",
        "  added 2 vertices and 1 edge",
        "  1 edge to add was there already, and gained weight",
        "  did not find 1 vertex to remove: 404",
        "  did not find 2 edges to remove: (5, 5), (8, 8)",
    ]
    assert json.loads(outcome.out).keys() == UpdateReport.__annotations__.keys()
    assert edges_of(store) == [(7, 7, 5.5), (7, 8, 1), (10, 9, 3)]
    assert oocsimrank.open(store).side("user").vertices().tolist() == [7, 8, 10]
    assert run("convert", tmp_path / "edges.txt", store, *options).failed(1, "--force")


def test_how_the_input_was_written_is_recalled_but_not_required(tmp_path):
    options = ["--encoding", "cp1252", "--skip-lines", 1, "--delimiter", "|", "--reverse"]
    store = make_store(tmp_path, "a title\nsource|target\né f|g\n".encode("cp1252"), options, index=None)
    alike = written(tmp_path, "alike.txt", "another title\nsource|target\nh, i|é f\n", "cp1252")
    assert "--skip-lines 0" in succeed("update", store, "--add", alike, "--quiet").err
    pandas.DataFrame({"source": ["j"], "target": ["g"]}).to_parquet(tmp_path / "other.parquet")
    succeed("update", store, "--add", tmp_path / "other.parquet")
    succeed("update", store, "--add", "-", "--skip-lines", 0, "--no-header", stdin=b"k|g\n")
    assert edges_of(store) == [("g", "j"), ("g", "k"), ("g", "é f"), ("é f", "h, i")]
    assert run("update", store, "--add", alike, "--no-reverse").failed(2, "read with --reverse")


def test_added_baskets_are_new_ones(tmp_path):
    store = make_store(tmp_path, "a b\nb\n", ["--format", "baskets"], index=None)
    add, remove = written(tmp_path, "add.txt", "c\na c\n"), written(tmp_path, "remove.txt", "1 b\n")
    succeed("update", store, "--add", add, "--remove", remove)
    assert edges_of(store) == [(1, "a"), (2, "b"), (3, "c"), (4, "a"), (4, "c")]


def test_a_finished_update_does_not_add_its_weights_again_unless_it_says_so(tmp_path):
    store = make_store(tmp_path, "source,target,weight\n1,2,1\n", ["--weighted"], index=None)
    add = written(tmp_path, "add.csv", "source,target,weight\n1,2,2\n")
    assert "warning" not in succeed("update", store, "--add", add).err
    assert "already has this update" in succeed("update", store, "--add", add, "--quiet").err
    assert edges_of(store) == [(1, 2, 3)]
    assert "count again" in succeed("update", store, "--add", add, "--force", "--quiet").err
    with pytest.warns(AccuracyWarning, match="count again"):
        oocsimrank.open(store).update([(1, 2, 2)])
    assert edges_of(store) == [(1, 2, 7)]


def test_a_removed_vertex_is_in_no_file(tmp_path, monkeypatch):
    rows = "".join(f"user-{u} item-{v}\n" for u, v in EDGES.tolist()) + "forget-me item-1\n"
    store = make_store(tmp_path / "in", rows, ["--sides", "user,item", "--compression", "none"])
    other = make_store(tmp_path / "other", EDGES)
    (store.parent / "edges.txt").unlink()
    work = tmp_path / "work"
    for path, side, tmp_dir in ((store, "user", None), (store, "item", work), (other, None, work)):
        graph = oocsimrank.open(path, tmp_dir=tmp_dir)
        unfinished = (graph.side(side) if side else graph).topk_all(2)
        next(unfinished)
        unfinished.close()
    assert len(os.listdir(store.parent)) == len(os.listdir(work)) == 2
    fail_at(monkeypatch, MatrixFolder, "replace", 0, KeyboardInterrupt)
    assert run("all-pairs", store, "--side", "user", "-o", store.parent / "scores.zarr").failed(130)
    oocsimrank.open(store, tmp_dir=work).side("user").update(remove_vertices=["forget-me"])
    assert os.listdir(store.parent) == ["graph.zarr"] and len(os.listdir(work)) == 1
    assert not [name for name, data in files(tmp_path).items() if b"forget-me" in data]
    assert sorted(name[:5] for name in os.listdir(store)) == ["in", "index", "label", "out", "zarr."]


def test_a_removed_user_is_not_taken_for_the_item_of_its_number(tmp_path):
    graph = oocsimrank.convert([(7, 7), (8, 7)], tmp_path / "s", sides=("user", "item"))
    graph.update(remove_vertices=[7], side="user")
    with pytest.raises(UnknownVertexError, match=r"on side 'user': an update may have removed it$"):
        graph.side("user").neighbors(7)
    assert graph.side("item").neighbors(7).tolist() == [8]


@pytest.mark.parametrize("name", ["v1-text.zarr", "v2-rough.zarr"])
def test_an_old_store_takes_an_update_once_its_direction_is_known(tmp_path, name):
    graph = oocsimrank.open(store := shutil.copytree(FIXTURES / name, tmp_path / name))
    (first, second, *_), before = graph.vertices().tolist(), edges_of(store)
    with pytest.raises(UsageError, match="reverse=False"):
        graph.update([(second, first)])
    with pytest.raises(UsageError, match="one way only"):
        graph.update([(second, first)], undirected=True)
    graph.update([(first, second)], reverse=True)
    graph.update([(first, 12345)])
    new = "12345" if isinstance(first, str) else 12345
    assert edges_of(store) == sorted([*before, (second, first), (new, first)])
    assert graph.info()["format_version"] == 3 and graph.info()["index"]["decay"] == 0.8


def test_an_old_weighted_store_must_be_converted_again(tmp_path):
    store = shutil.copytree(FIXTURES / "v2-weighted.zarr", tmp_path / "s")
    for command in (["update", store, "--remove-vertices", "-"], ["export", store]):
        assert run(*command).failed(1, "convert the edges again")
    assert files(store) == files(FIXTURES / "v2-weighted.zarr")


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({}, UsageError, "nothing to change"),
        ({"remove_vertices": 1}, UsageError, "list of labels"),
        ({"remove_vertices": [1], "side": "left"}, UsageError, "no sides"),
        ({"add": "missing.txt", "remove": [(1, 2)]}, InputError, "missing.txt"),
        ({"add": "-", "remove": "-"}, UsageError, "only once"),
        ({"remove_vertices": [1, 2, 3]}, InputError, "without edges"),
        ({"remove": [(1, 2), (1, 3)]}, InputError, "without edges"),
    ],
)
def test_a_change_that_is_refused_leaves_no_trace(tmp_path, change, kind, words):
    graph = oocsimrank.convert([(1, 2), (1, 3)], tmp_path / "s")
    before = files(tmp_path)
    with pytest.raises(kind, match=words):
        graph.update(**change)
    assert files(tmp_path) == before


def test_a_change_of_nothing_writes_nothing(tmp_path):
    store = make_store(tmp_path, EDGES)
    before = files(store)
    succeed("update", store, "--add", written(tmp_path, "empty.txt", ""))
    assert oocsimrank.open(store).update(EDGES[:1], [(0, "x")])["first_missing_edges"] == [[0, "x"]]
    assert files(store) == before


@pytest.mark.parametrize("limit", [0, 1500])
def test_a_full_disk_leaves_the_old_graph(tmp_path, limit):
    store, add = make_store(tmp_path, EDGES), written(tmp_path, "add.txt", "1 99\n")
    before = run("source", store, 1).rows
    with files_limited_to(limit):
        outcome = run("update", store, "--add", add)
    assert outcome.failed(1, "disk is full") and run("source", store, 1).rows == before
    succeed("update", store, "--add", add)
    assert run("source", store, 1).rows != before


def test_an_interrupted_update_resumes_and_has_the_store_to_itself(tmp_path, monkeypatch):
    store, add = make_store(tmp_path, EDGES), written(tmp_path, "add.txt", "1 99\n")
    calm, before = shutil.copytree(store, tmp_path / "calm"), run("source", store, 1).rows
    succeed("update", calm, "--add", add)

    def meanwhile(*arguments):
        assert run("source", store, 1).rows == before
        rivals = ["update", store, "--add", add], ["index", store, "--seed", 1], ["convert", add, store]
        assert all(run(*rival, "--force").failed(1, "another run") for rival in rivals)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(job, "replace_graph", meanwhile)
        assert run("update", store, "--add", add).failed(130, "resume")
    assert run("update", store, "--add", tmp_path / "misspelt.txt").failed(1, "misspelt.txt")
    fail_at(monkeypatch, merge.Merge, "write", 0, AssertionError)
    assert "resuming" in succeed("update", store, "--add", add).err
    assert files(store) == files(calm)


def test_a_new_index_finishes_an_update_that_had_just_taken_effect(tmp_path, monkeypatch):
    graph = oocsimrank.open(store := make_store(tmp_path, EDGES))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "remove_unused_groups", _unless_arriving(Store.remove_unused_groups))
        graph.update([(1, 99)])
    assert (store / ".arriving").is_dir() and graph.neighbors(99).tolist() == [1] and graph.verify()
    graph.build_index(seed=1, force=True)
    assert not (store / ".arriving").exists() and graph.verify()


def _unless_arriving(tidy):
    def interrupted(store):
        if (store.path / ".arriving").is_dir():
            raise KeyboardInterrupt
        tidy(store)

    return interrupted
