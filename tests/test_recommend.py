"""Recommendations, weighted sources and the filters on listed labels, against Jeh and Widom's iteration."""

import numpy as np
import pandas
import pytest
import scipy.sparse

import oocsimrank
from tests.cli.running import run, succeed
from tools.exact import both_ways, exact_diagonal, exact_simrank, normalized, transitions

USERS, ITEMS, ERROR = 14, 18, 0.02
LIKES = np.random.default_rng(3).random((USERS, ITEMS)) < 0.2
LIKES[np.arange(ITEMS) % USERS, np.arange(ITEMS)] = True
DEGREES = LIKES.sum(axis=0)


def item(number):
    return f"i{number:02}"


@pytest.fixture(scope="module")
def exact():
    """The items' normalized scores."""
    edges = both_ways(np.argwhere(LIKES) + np.array([0, USERS]))
    scores = exact_simrank(edges)
    return normalized(scores, exact_diagonal(transitions(edges)[1], scores))[USERS:, USERS:]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Users are numbered and items are text."""
    path = tmp_path_factory.mktemp("likes") / "likes.zarr"
    rows = pandas.DataFrame([(u, item(i)) for u, i in np.argwhere(LIKES)], columns=["user", "item"])
    with oocsimrank.convert(rows, path, bipartite=True) as graph:
        graph.build_index(normalize=True)
    return path


@pytest.fixture
def users(store):
    with oocsimrank.open(store) as graph:
        yield graph.side("user")


@pytest.fixture
def items(store):
    with oocsimrank.open(store) as graph:
        yield graph.side("item")


def assert_best(labels, scores, expected, k):
    """`expected` has 0 for what must not appear."""
    found = [int(label[1:]) for label in labels]
    assert len(found) == min(k, np.count_nonzero(expected)) and expected[found].all()
    assert scores == pytest.approx(expected[found], abs=ERROR)
    assert scores == pytest.approx(np.sort(expected)[::-1][: len(found)], abs=ERROR)


def unseen(exact, user):
    return exact[LIKES[user]].mean(axis=0) * ~LIKES[user]


def test_every_way_to_recommend_gives_the_mean_score_to_a_users_items(users, exact, store, tmp_path):
    together = users.recommend_all(4).to_pandas(), users.recommend_many(range(USERS), 4).to_pandas()
    for user in range(USERS):
        row = users.recommend(user, 4)
        assert row.source == user and row.to_pandas().source.dtype == np.int64
        for frame in (row.to_pandas(), *together):
            own = frame[frame.source == user]
            assert_best(own.target, own.score.to_numpy(), unseen(exact, user), 4)
    matrix = users.recommend_all(4).to_scipy()
    assert matrix.shape == LIKES.shape and matrix.nnz == 4 * USERS and not matrix.toarray()[LIKES].any()
    succeed("recommend", store, "--all", "--side", "user", "-k", 4, "-o", tmp_path / "all.npz")
    assert scipy.sparse.load_npz(tmp_path / "all.npz").toarray() == pytest.approx(matrix.toarray())
    with np.load(tmp_path / "all.npz") as saved:
        assert saved["source_labels"].tolist() == list(range(USERS))
        assert saved["labels"].tolist() == list(map(item, range(ITEMS)))


def test_the_filters_of_a_recommendation_are_on_the_items(store, exact, tmp_path):
    (tmp_path / "among.txt").write_text("".join(f"{item(i)}\n" for i in range(1, ITEMS + 2)))
    line = ["recommend", store, "--from", "-", "--side", "user", "--among", tmp_path / "among.txt"]
    assert run(*line, stdin=b"2\n").failed(1, "'i18' is not in the graph")
    outcome = run(*line, "--min-degree", 4, "--unknown", "skip", stdin=b"99\n2\n")
    sources, targets, scores = zip(*outcome.rows, strict=True)
    assert set(sources) == {"2"}
    assert_best(targets, scores, unseen(exact, 2) * (DEGREES >= 4) * (np.arange(ITEMS) > 0), 20)
    assert "skipped 2 labels" in outcome.err and "from the sources, first 99" in outcome.err
    nothing = run("recommend", store, 2, "--side", "user", "--min-degree", 99)
    assert not nothing.rows and "left by --min-degree" in nothing.err


def test_a_directed_graph_recommends_from_in_neighbours(tmp_path):
    edges = [("hub", "a"), ("hub", "b"), ("a", "u")]
    with oocsimrank.convert(edges, tmp_path / "graph.zarr") as graph:
        graph.build_index()
        with pytest.raises(oocsimrank.StoreError, match="--normalize"):
            graph.recommend("u")
        graph.build_index(normalize=True)
        assert graph.recommend("u").vertices.tolist() == ["b"]
        assert graph.recommend_all().to_pandas().values.tolist() == [["u", "b", pytest.approx(1, abs=ERROR)]]
    assert "no in-links" in succeed("recommend", tmp_path / "graph.zarr", "hub").err


def test_sources_count_by_their_weights(items, exact, store):
    weights = {item(1): 9.0, item(5): 1.0, item(7): 0.0}
    expected = (0.9 * exact[1] + 0.1 * exact[5]) * ~np.isin(np.arange(ITEMS), [1, 5, 7])
    for seeds in (weights, pandas.Series(weights), pandas.Series(weights).astype(int), {**weights, "x": 50}):
        row = items.topk(seeds, 5, together=True, normalize=True, unknown="skip")
        assert_best(row.vertices, row.scores, expected, 5)
    line = ["topk", store, "--side", "item", "--normalize", "--together", "-k", 5, "--from", "-"]
    for text, column in (
        (b"i01\t4\ni05\t1\ni07\t0\ni01\t5\n", []),
        (b"item,seen,plays\ni01,x,9\ni05,y,1\ni07,z,0\n", ["plays"]),
    ):
        _, targets, scores = zip(*run(*line, "--weights-column", *column, stdin=text).rows, strict=True)
        assert_best(targets, scores, expected, 5)


def test_a_series_is_never_misread(users, items):
    by_dict = users.topk({4: 5.0, 3: 2.0}, together=True)
    assert (
        users.topk(pandas.Series({4: 5.0, 3: 2.0}), together=True).scores.tolist() == by_dict.scores.tolist()
    )
    for column in (pandas.Series([4, 3]), pandas.DataFrame({"user": [1, 4, 3]}).user[1:]):
        with pytest.raises(oocsimrank.UsageError, match="tolist"):
            users.topk(column, together=True)
    assert "i01" not in items.topk(pandas.Series(["i01"]), together=True).vertices


@pytest.mark.parametrize("weight", [-1, float("nan"), float("inf"), "much", None, 0])
def test_a_wrong_weight_is_refused(users, weight):
    with pytest.raises(oocsimrank.UsageError, match="weight"):
        users.topk({4: weight}, together=True)


def test_the_least_degree_holds_in_every_ranking(items, exact):
    expected = exact[0] * (DEGREES >= 4) * (np.arange(ITEMS) > 0)
    options = {"normalize": True, "min_degree": 4}
    for result in (
        items.topk("i00", 3, **options),
        items.topk_all(3, **options),
        items.source("i00", **options),
    ):
        frame = result.to_pandas().query("source == 'i00' and target != 'i00'")[:3]
        assert_best(frame.target, frame.score.to_numpy(), expected, 3)


def test_unknown_labels_are_skipped_only_when_asked_and_are_counted(items, caplog):
    pairs = items.pairs(["i00", "x", "i01"], ["i01", "i02", "y"], unknown="skip")
    assert pairs.targets.tolist() == ["i01"] and "skipped 2 labels" in caplog.text
    assert set(items.topk_many(["x", "i03"], unknown="skip").to_pandas().source) == {"i03"}
    assert not len(items.topk("i00", among=["x"], unknown="skip"))
    with pytest.raises(oocsimrank.UnknownVertexError):
        items.topk("i00", exclude=["x"])
    with pytest.raises(oocsimrank.UsageError, match="unknown must be"):
        items.topk("i00", unknown="ignore")


def test_a_plain_ranking_of_two_sides_points_to_normalized_scores(store):
    assert "--normalize" in succeed("topk", store, "i00", "--side", "item").err
    assert not succeed("topk", store, "i00", "--side", "item", "--normalize").err
