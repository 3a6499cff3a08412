"""What becomes a weight and what becomes a side, when nothing or little is said."""

import io
from dataclasses import asdict

import pytest

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.watching import SharedLabels
from oocsimrank.ingest.source import Reading
from tests.ingest.readers.reading import advised, pairs, read_as_advised

networkx = pytest.importorskip("networkx")
pandas = pytest.importorskip("pandas")


@pytest.fixture
def file(tmp_path):
    def write(content, name="edges.txt"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "header",
    ["userId,movieId", "User_ID,Show_ID", "deck,card", "playlist_id,anime_id", "User-ID,ISBN", "# user,item"],
)
def test_two_numbered_kinds_are_two_sides(read_file, header):
    content = f"{header}\n1,1\n1,2\n2,1\n"
    result = read_file(content)
    assert result.sides == tuple(header.lstrip("# ").split(","))
    assert read_file(content, bipartite=False).sides is None


@pytest.mark.parametrize(
    "header",
    ["user_id,friend_id", "user1,user2", "from_user,to_user", "p,q", "paper,cited_paper", "id_1,id_2"],
)
def test_two_roles_of_one_kind_are_one_side(read_file, header):
    assert read_file(f"{header}\n1,2\n2,3\n").sides is None


@pytest.mark.parametrize(
    "content",
    [
        "buyer,seller\n1,2\n2,3\n",
        "flower,bee\n1,2\n2,3\n",
        "author,book\nEmma,Ulysses\nAusten,Emma\n",
        pytest.param("userId,tag\n1984,a\n" + "7,b\n" * 200_000 + "8,1984\n" * 200_000, id="far apart"),
    ],
)
def test_a_label_in_both_columns_is_never_merged_unasked(file, content):
    two, one = (read_as_advised(file(content), choice) for choice in (0, 1))
    assert (bool(two.sides), one.sides) == (True, None)
    assert sum(map(len, two.by_side)) == len(one.vertices) + 1


def test_labels_too_many_to_check_are_asked_about(file, monkeypatch):
    monkeypatch.setattr(SharedLabels, "_SLOTS", 16)
    assert read_as_advised(file("user,tag\n" + "".join(f"u{i},t{i}\n" for i in range(20)))).sides


@pytest.mark.parametrize("header", ["film,user", "movieId,userId", "Films,Users"])
def test_a_side_goes_with_the_column_of_its_name(read_file, header):
    assert read_file(f"{header}\n7,1\n8,1\n", sides=("user", "film")).edges == pairs("1>7 1>8")


@pytest.mark.parametrize(
    ("content", "weights"),
    [
        ("src,dst,order_no,quantity\n1,2,77,3\n1,3,78,4\n", [3, 4]),
        ("src,dst,tagID,year,hours\n1,2,7,2019,3\n1,3,7,2020,4\n", [3, 4]),
        ("1 2 1500000000 3\n1 3 1500000001 4\n2 3 1500000002 5\n5 6 1500000002 5\n", [3, 4, 5, 5]),
    ],
)
def test_the_weight_is_the_named_column_or_the_only_candidate(read_file, content, weights):
    assert read_file(content, weighted=True).weights == weights


@pytest.mark.parametrize(
    "third", ["tag_id,7", "timestamp,99", "sent,1500000000000", "when,2020-01-05", "type,x"]
)
def test_ids_and_times_are_never_weights(read, file, third):
    name, value = third.split(",")
    path = file(f"src,dst,{name}\n1,2,{value}\n1,2,{value}\n")
    counted = read_as_advised(path, weighted=True)
    assert (counted.weights, counted.weighted, counted.reading.count_rows) == ([1, 1], True, True)
    assert "--weighted" not in read(path).notes


def test_several_candidates_are_asked_about(file):
    assert read_as_advised(file("src,dst,count,rating\n1,2,3,4\n"), weighted=True).weights == [3]


@pytest.mark.parametrize("make", [str, pandas.read_csv])
def test_the_least_weight_filters_without_weighing(read, file, make):
    table = make(file("src,dst,rating\n1,2,5\n1,3,2\n1,4,\n1,5,NA\n1,6,-1\n1,7,4\n"))
    kept = read(table, min_weight=4)
    assert (kept.edges, kept.weighted, kept.vertices) == (pairs("1>2 1>7"), False, set("127"))
    assert read(table, min_weight=4, weighted=True).weights == [5, 4]
    assert read_as_advised(table, weighted=True).weights == [5, 2, 4]
    assert len(read_as_advised(table, 1, weighted=True).edges) == 6


@pytest.mark.parametrize(
    "options",
    [
        {"min_weight": float("nan")},
        {"sides": ("a", "b"), "bipartite": False},
    ],
)
def test_options_that_contradict_each_other(read_file, options):
    with pytest.raises(UsageError):
        read_file("1 2 3\n", **options)


@pytest.mark.parametrize("weight", ['"1,234"', "1'234", '"1,234.5"', "1 234"])
def test_thousands_separators_are_named(read_file, weight):
    with pytest.raises(InputError, match=r"line 3.*thousands separator"):
        read_file(f"src,dst,weight\n1,2,5\n1,3,{weight}\n")


def test_weights_that_start_late_are_asked_about(file):
    for graph in (
        file("1 2 {}\n" * 20_000 + "1 3 {'weight': 2}\n"),
        [(1, 2, {})] * 20_000 + [(1, 3, {"weight": 2})],
    ):
        assert read_as_advised(graph).weights[-2:] == [1, 2]


def test_pairs_that_were_counted_zero_times_are_no_edges(read, read_file):
    frame = pandas.DataFrame({"source": list("aab"), "target": list("bcc")}).astype("category")
    means = frame.assign(w=2.0).groupby(["source", "target"], observed=False).w.mean()
    counts = frame.groupby(["source", "target"], observed=False).size().rename("count")
    for result in (
        read(frame.value_counts()),
        read(means),
        read(counts.reset_index()),
        read_file(counts.to_csv()),
    ):
        assert sorted(result.edges) == pairs("a>b a>c b>c")


def test_a_multigraph_weighs_its_parallel_edges_and_not_its_keys(read):
    graph = networkx.MultiDiGraph([(1, 2), (1, 2), (1, 3)])
    for result in (
        read(graph),
        read(graph.edges, weighted=True),
        read_as_advised(list(graph.edges), weighted=True),
    ):
        assert (result.edges, result.weights, result.weighted) == (pairs("1>2 1>2 1>3"), [1, 1, 1], True)
    assert not read(graph, weighted=False).weighted
    assert not read(networkx.MultiDiGraph([(1, 2)])).weighted


def test_konect_s_columns_and_counts(read_file, file):
    assert read_file("% asym positive\n1 2\n3 2 9\n", weighted=True).weights == [1, 9]
    assert read_file("% asym dynamic\n1 2 +1\n1 2 +1\n1 2 -1\n1 3 -1\n1 3 +1\n").edges == pairs("1>2 1>3")
    assert read_as_advised(file("% asym weighted\n1 2 0\n1 3 2\n"), weighted=True).edges == pairs("1>2 1>3")


def test_a_stored_zero_is_no_edge_in_any_format(read, read_file):
    sparse, text = pytest.importorskip("scipy.sparse"), io.BytesIO()
    matrix = sparse.coo_array(([0, float("nan"), 2], ([0, 1, 1], [1, 0, 2])), (3, 3))
    pytest.importorskip("scipy.io").mmwrite(text, matrix)
    assert read(matrix).edges == read(matrix.toarray(), format="matrix").edges == pairs("1>2")
    assert read_file(text.getvalue()).edges == pairs("2>3")


@pytest.mark.parametrize("other", ["item,title\n1,Sky\n", "1,Sky\n2,Farm\n", "1,2,3\n"])
def test_a_folder_with_another_table_is_refused(read, file, tmp_path, other):
    path, _ = file("user,item\n1,1\n", "a.csv"), file(other, "b.csv")
    with pytest.raises(InputError, match=r"b\.csv is another table"):
        read(tmp_path)
    assert read(path).edges == pairs("1>1")


def test_more_edges_are_read_as_the_first_were(read_file):
    first = read_file(
        "when,movie,who,stars,size\nx,7,1,5,9\n", columns=("who", "movie", "stars"), min_weight=2
    )
    options = Reading(**asdict(first.reading)).options()
    later = read_file("size,stars,movie,who\n9,1,7,2\n9,3,8,2\n", **vars(options))
    assert (later.edges, later.weights) == (pairs("2>8"), [3])


def test_the_advice_for_ratings_without_a_header(read_file):
    content = "1 1 5 900000000\n1 2 3 900000001\n2 1 4 900000002\n3 3 4 900000002\n"
    settled = [read_file(content, **advised(read_file(content).warnings, choice)) for choice in (0, 1)]
    assert [(bool(result.sides), result.warnings) for result in settled] == [(True, ""), (False, "")]


def test_a_part_without_rows_settles_nothing(read, file, tmp_path):
    file("user,item\n", "part-0.csv"), file("user,item\nann,tea\n", "part-1.csv")
    assert (read(tmp_path).edges, read(tmp_path).sides) == (pairs("ann>tea"), None)
