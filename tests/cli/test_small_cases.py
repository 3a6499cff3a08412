"""Tiny inputs with known answers, from the text file to the printed score."""

import json

import pytest

import oocsimrank
from tests.cli.running import make_store, run, succeed
from tests.graphs import star

CLEAN = "0 1\n0 2\n1 3\n2 4\n4 2\n3 0\n"
CLEAN_SCORES = {"1 2": 0.413551, "3 4": 0.330841, "2 3": 0.042348}


@pytest.mark.parametrize(
    ("text", "options", "scores"),
    [
        (CLEAN, [], CLEAN_SCORES),
        (CLEAN.replace("\n", "\r"), [], CLEAN_SCORES),
        (CLEAN.rstrip(), [], CLEAN_SCORES),
        (CLEAN.encode("utf-16"), [], CLEAN_SCORES),
        (CLEAN, ["--compression", "none"], CLEAN_SCORES),
        ("0 1\n0 2", [], {"1 2": 0.8, "0 1": 0}),
        ("b a\nc a", [], {"b c": 0}),
        ("b a\nc a", ["--reverse"], {"b c": 0.8}),
        ("0 1\n1 2\n2 0", ["--undirected"], {"0 1": 0.5}),
        ("0 1\n1 2\n2 3\n3 0", ["--undirected"], {"0 2": 2 / 3, "0 1": 0}),
        ("0 2\n0 2\n1 2\n0 3", [], {"2 3": 0.4}),
        ("-1 -5\n-1 7", [], {"-5 7": 0.8}),
        ("x;y;w\na;c;1\na;b;1", ["--delimiter", ";", "--header", "--columns", "x,2"], {"b c": 0.8}),
        ("title\né à\né b".encode("latin-1"), ["--encoding", "latin-1", "--skip-lines", 1], {"à b": 0.8}),
    ],
)
def test_known_scores(tmp_path, text, options, scores):
    store = make_store(tmp_path, text, options, ["--decay", 0.8, "--error", 0.001])
    for pair, expected in scores.items():
        assert run("pair", store, *pair.split()).rows == [(*pair.split(), pytest.approx(expected, abs=0.001))]


@pytest.mark.parametrize(
    ("text", "labels", "edges"),
    [
        ("x#a x#b", ["x#a", "x#b"], 1),
        ("New York\tLA\t", ["New York", "LA"], 1),
        ("404647567 38719238", ["404647567", "38719238"], 1),
        (
            "2601296972838024192 1\n8237827382738273827382 1",
            ["2601296972838024192", "8237827382738273827382", "1"],
            2,
        ),
        ("\ufeffSource,Target\n1,2", ["1", "2"], 1),
        ('"a";"c"\n"c";"d"', ["a", "c", "d"], 2),
        ("007 7", ["007", "7"], 1),
        ("5 5", ["5"], 1),
    ],
)
def test_every_command_takes_the_labels_as_typed(tmp_path, text, labels, edges):
    store = make_store(tmp_path, text, index=["--topk"])
    facts = json.loads(succeed("info", store, "--json").out)
    assert (facts["vertices"], facts["edges"]) == (len(labels), edges)
    for label in labels:
        assert run("source", store, label).rows == [(label, label, 1)]
    for command in (["topk", "--all", "--method", "sampled"], ["all-pairs"], ["join", "--threshold", 0.1]):
        assert run(command[0], store, *command[1:]).rows == []
    succeed("verify", store)


def test_a_label_that_looks_like_an_option_goes_after_two_dashes(tmp_path):
    store = make_store(tmp_path, "r -x\nr --all\n")
    assert run("pair", store, "--", "-x", "--all").rows == [("-x", "--all", 0.6)]
    assert run("topk", store, "-k", 1, "--", "--all").rows == [("--all", "-x", 0.6)]
    assert run("source", "--", store, "-x").rows[0] == ("-x", "-x", 1)


def test_one_late_name_makes_all_labels_text(tmp_path):
    text = "".join(f"{i % 1000} {i // 1000}\n" for i in range(1_000_000)) + "a b\n"
    facts = json.loads(succeed("info", make_store(tmp_path, text, index=None), "--json").out)
    assert (facts["labels"], facts["vertices"], facts["edges"]) == ("text", 1002, 1_000_001)


def test_ties_are_in_label_order(tmp_path):
    store = make_store(tmp_path, star(10_000), index=["--decay", 0.8])
    assert run("topk", store, 3, "-k", 5).rows == [("3", str(leaf), 0.8) for leaf in (1, 2, 4, 5, 6)]


def test_a_threshold_includes_its_ties(tmp_path):
    store = make_store(tmp_path, "a x\nb x\nc x\na y\n")
    assert run("join", store, "--threshold", 0.2).rows == [("x", "y", pytest.approx(0.2, abs=0.005))]
    assert run("all-pairs", store, "--min-score", 0.2).rows == [("x", "y", 0.2)]
    assert run("source", store, "x", "--min-score", 0.2).rows[1:] == [("x", "y", 0.2)]


@pytest.mark.parametrize(
    ("text", "words"),
    [("1 2\n2 3\n77\n3 4\n", ["edges.txt", "line 3", "77"]), ("", ["empty"]), ("# only\n", ["no edges"])],
)
def test_unusable_input_leaves_no_store(tmp_path, text, words):
    (tmp_path / "edges.txt").write_text(text)
    assert run("convert", tmp_path / "edges.txt", tmp_path / "graph.zarr").failed(1, *words)
    assert [path.name for path in tmp_path.iterdir()] == ["edges.txt"]


RATINGS = "userId,movieId,rating\n1,1,4\n1,2,4\n2,2,4\n2,3,4\n3,1,4\n3,3,4\n3,4,4\n"


def test_users_and_films_are_kept_apart(tmp_path):
    store = make_store(tmp_path, RATINGS, index=["--error", 0.001])
    facts = json.loads(succeed("info", store, "--json").out)
    assert (facts["vertices"], facts["edges"]) == (7, 14)
    for side, expected in (("movieId", 0.2583), ("userId", 0.2663)):
        assert run("pair", store, 1, 2, "--side", side).rows == [
            ("1", "2", pytest.approx(expected, abs=0.001))
        ]


def test_pairs_from_a_file_with_hashtags_or_further_columns(tmp_path):
    store, pairs = (
        make_store(tmp_path, "#tea,#cake\n#tea,#scone\nann,#tea\nbo,#tea\n"),
        tmp_path / "pairs.csv",
    )
    pairs.write_text("#cake,#scone\nann,bo\n")
    expected = [("#cake", "#scone", 0.6), ("ann", "bo", 0)]
    assert run("pair", store, "--from", pairs).rows == expected
    pairs.write_text("when,one,other,role\n1,#cake,#scone,r\n2,ann,bo,s\n")
    assert run("pair", store, "--from", pairs).failed(1, "--columns")
    assert run("pair", store, "--from", pairs, "--columns", "one,other").rows == expected
    pairs.write_text("")
    assert "has no pairs" in succeed("pair", store, "--from", pairs).err


def test_a_networkx_graph_has_its_own_scores_by_default(tmp_path):
    networkx = pytest.importorskip("networkx")
    graph = networkx.les_miserables_graph()
    expected = networkx.simrank_similarity(graph, "Valjean", importance_factor=0.6, tolerance=1e-9)
    with oocsimrank.convert(graph, tmp_path / "graph.zarr") as ours:
        ours.build_index()
        for name in ("Javert", "Napoleon", "Cosette"):
            assert ours.pair("Valjean", name) == pytest.approx(expected[name], abs=0.005)


def test_counted_rows_are_weights(tmp_path):
    rows = ("1 10 900", "1 10 2", "1 11 3", "2 10 2", "2 11 900", "2 11 3", "3 12 2", "3 11 2")
    options = ["--columns", "userID,artistID", "--count-rows"]
    store = make_store(tmp_path, "\n".join(["userID artistID tagID", *rows]), options, ["--error", 0.001])
    assert run("pair", store, 10, 11, "--side", "artistID").rows[0][2] == pytest.approx(0.3319, abs=0.001)


def test_python_hears_what_matters_in_its_own_terms(tmp_path, caplog):
    (tmp_path / "ratings.csv").write_text(RATINGS)
    oocsimrank.convert(tmp_path / "ratings.csv", tmp_path / "a.zarr").close()
    assert "'rating' are ignored; weighted=True uses them" in caplog.text
    assert "bipartite=False" in caplog.text
    log = [(36020, 11, 12), (36020, 11, 13), (36040, 12, 13)]
    with pytest.raises(oocsimrank.InputError, match=r"pass columns=\(2, 3\), and also bipartite=True"):
        oocsimrank.convert(log, tmp_path / "b.zarr")
    (tmp_path / "ratings.dat").write_text("1::1::5::1500000000\n1::2::3::1500000100\n2::1::4::1500000200\n")
    with pytest.warns(oocsimrank.AccuracyWarning, match="pass bipartite=True"):
        oocsimrank.convert(tmp_path / "ratings.dat", tmp_path / "c.zarr").close()
