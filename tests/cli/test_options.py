"""Weights, sides, normalized scores, filters, reasons and groups, from the command line and from Python."""

import json

import networkx
import numpy as np
import pytest
import scipy.sparse
import xarray
import zarr
from scipy.sparse.csgraph import connected_components

import oocsimrank
from oocsimrank.store.layout import Store
from tests.cli.conftest import EDGES
from tests.cli.running import make_store, run, succeed
from tests.graphs import both_ways, exact_simrank

ERROR = 0.005
USERS, FILMS = 12, 9
RATINGS = np.unique(np.random.default_rng(0).integers(0, (USERS, FILMS), (60, 2)), axis=0)


def assert_ranks(rows, expected, k, error=ERROR):
    """The rows are the best `k` of a whole row of exact scores."""
    assert len(rows) == k == len({target for _, target, _ in rows})
    assert [score for *_, score in rows] == pytest.approx([expected[int(v)] for _, v, _ in rows], abs=error)
    assert [score for *_, score in rows] == pytest.approx(np.sort(expected)[::-1][:k], abs=error)


def rows_of(result):
    return [(str(u), str(v), score) for u, v, score in result.to_pandas().itertuples(index=False)]


def test_weights(tmp_path):
    edges = [(u, v, 1 + (u * v) % 7 * 3) for u, v in np.unique(EDGES, axis=0).tolist()]
    reference = networkx.DiGraph()
    reference.add_nodes_from(range(EDGES.max() + 1))
    reference.add_weighted_edges_from(edges)
    exact = networkx.simrank_similarity(reference, 2, importance_factor=0.6, tolerance=1e-6)
    text = "from,to,weight\n" + "".join(f"{u},{v},{w}\n" for u, v, w in edges)
    store = make_store(tmp_path, text, ["--weighted"])
    by_columns = make_store(tmp_path / "columns", text, ["--columns", "from,to,weight"], index=None)
    assert Store.open(by_columns).content == Store.open(store).content
    assert_ranks(run("source", store, 2).rows[:10], [exact[v] for v in sorted(exact)], 10)
    assert "weighted" in succeed("info", store).out
    measured = json.loads(succeed("verify", store, "--json").out)["index"]
    assert measured["pairs"] and measured["measured_error"] < ERROR + measured["resolution"]


@pytest.fixture(scope="module")
def ratings(tmp_path_factory):
    text = "user,film\n" + "".join(f"{user},{film}\n" for user, film in RATINGS.tolist())
    return make_store(tmp_path_factory.mktemp("ratings"), text, ["--bipartite"])


@pytest.mark.parametrize(("side", "ids"), [("user", slice(USERS)), ("film", slice(USERS, None))])
def test_every_query_answers_on_one_side(ratings, tmp_path, side, ids):
    exact = exact_simrank(both_ways(RATINGS + np.array([0, USERS])))[ids, ids]
    view, others = oocsimrank.open(ratings).side(side), exact - np.eye(len(exact))

    def ask(command, *options):
        return succeed(command, ratings, *options, "--side", side)

    assert view.vertices().tolist() == list(range(len(exact)))
    assert ask("pair", 1, 2).rows == [("1", "2", pytest.approx(exact[1, 2], abs=ERROR))]
    assert_ranks(ask("source", 1).rows, exact[1], len(exact))
    assert_ranks(ask("topk", 1, "-k", 3).rows, others[1], 3)
    assert rows_of(view.topk(1, 3)) == ask("topk", 1, "-k", 3).rows
    assert np.abs(view.source(1).to_scipy().toarray() - exact[1]).max() <= ERROR
    assert np.abs(next(view.all_pairs()).to_scipy().toarray() - np.triu(others)).max() <= ERROR
    for command, expected in [
        (["topk", "--all"], others),
        (["all-pairs"], np.triu(others)),
        (["join", "--threshold", 0.01], np.triu(others)),
    ]:
        ask(*command, "-o", tmp_path / "side.npz")
        assert np.abs(scipy.sparse.load_npz(tmp_path / "side.npz").toarray() - expected).max() <= ERROR
    assert ask("join", "--threshold", 0.01, "--count").out == f"{np.count_nonzero(np.triu(others))}\n"
    assert view.groups(0.01).to_dict() == {0: list(range(len(exact)))}
    ask("all-pairs", "-o", tmp_path / "side.zarr")
    assert np.abs(zarr.open(tmp_path / "side.zarr", mode="r")["scores"][:] - exact).max() <= ERROR

    header, *meetings = ask("explain", 1, 2).table
    assert header == ["vertex", "steps", "share", "side"]
    assert all((where == side) == (int(steps) % 2 == 0) for _, steps, _, where in meetings)
    assert view.explain(1, 2).sides.tolist() == [where for *_, where in meetings]


@pytest.mark.parametrize(
    "command",
    [
        ["pair", 1, 2],
        ["source", 1],
        ["topk", 1],
        ["topk", "--all"],
        ["all-pairs"],
        ["join", "--threshold", 0.1],
    ],
    ids=str,
)
def test_a_bipartite_store_needs_one_of_its_sides(ratings, command):
    assert run(command[0], ratings, *command[1:]).failed(2, "--side user", "--side film")
    assert run(command[0], ratings, *command[1:], "--side", "book").failed(2, "'book'", "user and film")


def test_a_bipartite_store_is_described_and_verified(ratings):
    assert oocsimrank.open(ratings).sides == ("user", "film")
    assert json.loads(succeed("info", ratings, "--json").out)["sides"] == {"user": USERS, "film": FILMS}
    assert f"user ({USERS}) and film ({FILMS})" in succeed("info", ratings).out
    assert json.loads(succeed("verify", ratings, "--json").out)["index"]["pairs"] == 2 * (USERS + FILMS)


def test_sides_may_have_labels_of_different_kinds(tmp_path):
    store = make_store(tmp_path, "1 Alien\n2 Alien\n2 Brazil\n", ["--sides", "user,film"])
    succeed("topk", store, 1, "--side", "user", "-o", tmp_path / "users.jsonl")
    assert json.loads((tmp_path / "users.jsonl").read_text())["target"] == 2
    assert run("topk", store, "Alien", "--side", "film").rows[0][1] == "Brazil"
    assert run("explain", store, "Alien", "Brazil", "--side", "film").table[1][::3] == ["2", "user"]


def test_normalized_scores(store, exact, tmp_path):
    assert run("topk", store, 2, "--normalize").failed(1, "--normalize")
    store = make_store(tmp_path, EDGES, index=["--normalize"])
    assert json.loads(succeed("info", store, "--json").out)["index"]["normalize"]
    links = np.zeros_like(exact)
    links[tuple(EDGES.T)] = 1
    steps = links / np.maximum(links.sum(0), 1)
    products = 0.6 * steps.T @ exact @ steps  # its diagonal is 1 - D
    norms = np.sqrt(np.maximum(products.diagonal(), 1e-30))
    cosines = products / np.outer(norms, norms)

    assert_ranks(run("source", store, 2, "--normalize").rows[:8], cosines[2], 8, 4 * ERROR)
    assert_ranks(
        run("topk", store, 2, "-k", 5, "--normalize").rows, cosines[2] * (exact[2] < 1), 5, 4 * ERROR
    )
    for command in (["pair", 2, 7], ["topk", "--all", "-k", 2], ["all-pairs", "--min-score", 0.3]):
        rows = run(command[0], store, *command[1:], "--normalize").rows
        assert max(abs(score - cosines[int(u), int(v)]) for u, v, score in rows) <= 4 * ERROR
    shares = [float(share) for *_, share in run("explain", store, 2, 7, "--normalize").table[1:]]
    assert sum(shares) == pytest.approx(oocsimrank.open(store).pair(2, 7, normalize=True), rel=1e-4)


def test_filters_rank_the_targets_that_remain(store, exact, tmp_path):
    among, exclude = range(0, len(exact), 2), np.argsort(-exact[2])[1:4].tolist()
    linked = EDGES[(EDGES == 2).any(axis=1)].ravel()
    allowed = np.isin(np.arange(len(exact)), np.setdiff1d(among, [*exclude, *linked, 2]))
    (tmp_path / "among").write_text("\n".join(map(str, among)))
    (tmp_path / "exclude").write_text("\n".join(map(str, exclude)))
    filters = "--among", tmp_path / "among", "--exclude", tmp_path / "exclude", "--exclude-linked"

    rows = run("topk", store, 2, "-k", 3, *filters).rows
    assert_ranks(rows, exact[2] * allowed, 3)
    assert_ranks(
        [row for row in run("topk", store, "--all", "-k", 3, *filters).rows if row[0] == "2"],
        exact[2] * allowed,
        3,
    )
    assert all(allowed[int(v)] for _, v, _ in run("source", store, 2, *filters).rows if v != "2")
    graph = oocsimrank.open(store)
    assert rows_of(graph.topk(2, 3, among=among, exclude=exclude, exclude_linked=True)) == rows


def test_sources_together(store, exact):
    mean = exact[[2, 7, 9]].mean(axis=0)
    mean[[2, 7, 9]] = 0
    rows = run("topk", store, 2, 7, 9, "-k", 5, "--together").rows
    assert_ranks(rows, mean, 5)
    assert run("topk", store, "--from", "-", "-k", 5, "--together", stdin=b"2\n7\n9\n").rows == rows
    graph = oocsimrank.open(store)
    assert graph.topk([2, 7, 9], 5, together=True).scores.tolist() == [score for *_, score in rows]
    assert next(graph.topk_many([2, 7, 9], 5, together=True)).targets.tolist() == [int(v) for _, v, _ in rows]


def test_the_shares_of_an_explanation_add_up_to_the_score(store):
    header, *meetings = run("explain", store, 2, 7).table
    shares = [float(share) for *_, share in meetings]
    assert header == ["vertex", "steps", "share"] and shares == sorted(shares, reverse=True)
    explanation = oocsimrank.open(store).explain(2, 7)
    assert explanation.shares.tolist() == shares
    largest = run("explain", store, 2, 7, "-k", 2)
    assert largest.table[1:] == meetings[:2] and f"score is {explanation.score:g}" in largest.err
    shortened = oocsimrank.open(store).explain(2, 7, k=2)
    assert (shortened.shares.tolist(), shortened.score) == (shares[:2], explanation.score)
    assert [sum(shares), explanation.score] == pytest.approx(
        [run("pair", store, 2, 7).rows[0][2]] * 2, rel=1e-5
    )


def test_groups_are_the_components_of_the_pairs(store, exact):
    linked = np.zeros(exact.shape)
    for u, v, _ in run("join", store, "--threshold", 0.2).rows:
        linked[int(u), int(v)] = 1
    count, numbers = connected_components(linked, directed=False)
    components = sorted(np.flatnonzero(numbers == number).tolist() for number in range(count))
    expected = {members[0]: members for members in components if len(members) > 1}
    assert expected and oocsimrank.open(store).groups(0.2).to_dict() == expected
    rows = [[str(group), str(vertex)] for group, members in expected.items() for vertex in members]
    assert run("join", store, "--threshold", 0.2, "--groups").table == [["group", "vertex"], *rows]


def test_an_estimate_runs_nothing(store, tmp_path):
    join = "join", store, "--threshold", 0.1, "--tmp-dir", tmp_path
    pairs = int(succeed(*join, "--count").out)
    assert pairs / 3 <= json.loads(succeed(*join, "--estimate", "--json").out)["pairs"] <= 3 * pairs
    lines = succeed(*join, "--estimate", "-o", tmp_path / "pairs.tsv").out.splitlines()
    assert [line.split()[0] for line in lines] == ["pairs", "time", "disk"]
    assert list(tmp_path.iterdir()) == []


def test_xarray_opens_the_matrix_as_a_group(store, exact, tmp_path):
    succeed("all-pairs", store, "-o", tmp_path / "scores.zarr")
    scores = xarray.open_zarr(tmp_path / "scores.zarr", consolidated=False, chunks=None)["scores"]
    assert float(scores.sel(source=2, target=7)) == pytest.approx(exact[2, 7], abs=ERROR)


def test_comments_and_quotes_can_be_named(tmp_path):
    text = "; a remark\n#a,'x,y'\n#a,z\n"
    options = "--comment", ";", "--quote", "'", "--delimiter", ",", "--no-header"
    store = make_store(tmp_path, text, options)
    assert run("topk", store, "z").rows == [("z", "x,y", 0.6)]
    assert run("pair", store, "--from", "-", *options, stdin=b"; pairs\n'x,y',z\n").rows == [
        ("x,y", "z", 0.6)
    ]


def test_files_of_labels_take_reading_options(store, tmp_path):
    (tmp_path / "asked.csv").write_text("made by a script\nnote;first;second\nx;7;1\ny;2;5\n")
    given = "--from", tmp_path / "asked.csv", "--skip-lines", 1, "--delimiter", ";", "--columns"
    assert run("topk", store, *given, "first").rows == run("topk", store, 7, 2).rows
    assert [row[:2] for row in run("pair", store, *given, "second,first").rows] == [("1", "7"), ("5", "2")]
