import gzip
from random import Random

import pytest

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.text import events, tokens
from tests.ingest.readers.reading import pairs

BANNER = "%%MatrixMarket matrix coordinate pattern general\n"


def test_matrix_market_declares_its_vertices(read_file):
    result = read_file(BANNER + "%comment\n4 4 1\n2 1\n")
    assert (result.edges, result.vertices) == ([("2", "1")], {"1", "2", "3", "4"})


def test_the_sides_of_a_bipartite_graph_stay_apart(read_file):
    assert read_file("% bip unweighted\n% 1 2 1\n1 1\n").edges == [("1", "3"), ("3", "1")]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a", BANNER + "3 3 2\n1 2\n", "1 entries where 2 are declared"),
        ("a", BANNER + "3 3 1\n1 2\n2 3\n", "2 entries where 1 are declared"),
        ("a", BANNER + "3 3 1\n0 2\n", "entry 1 has the vertex '0'"),
        ("a", BANNER + "3 3 2\n1 2\n1 x\n", "entry 2 has the vertex 'x'"),
        ("a", BANNER + "3 4 1\n1 2\n", "square"),
        ("a", BANNER + f"{2**40} {2**40} 1\n1 2\n", "at most 4,294,967,295"),
        ("a", BANNER.replace("coordinate", "array") + "1 1\n1\n", "dense"),
        ("a.mtx", "3 3 1\n1 2\n", "no Matrix Market banner"),
        ("a", "% asym unweighted\n% 3 2 2\n1 2\n", "truncated"),
        ("a.graph", "4 3\n2 3\n1 4\n1\n", "5 neighbours.*truncated"),
        ("a.graph", "2 2\n2 3\n1\n", "line 2.*not within the 2 vertices"),
        ("a.graph", "2 1 1\n2 5\n1\n", "line 3.*without a weight"),
        ("a.sif", "a pp b\nb pp\n", "line 2.*without a target"),
        ("a", "a 2\nb {}\n", "truncated"),
        ("a", "% asym dynamic\n1 2 1 5\n1 2 3 6\n", r"line 3.*\+1 or -1"),
        ("a.graph-txt", "3\n1\n2\n", "2 lists where 3"),
        ("a.graph-txt", "2\n1\n2\n", "line 3"),
        ("a.adjlist", 'a b\n"c d e\n', "line 2.*quote"),
    ],
)
def test_refusals(read_file, name, content, message):
    with pytest.raises(InputError, match=message):
        read_file(content, name)


@pytest.mark.parametrize("content", ["1 2 3\n4\n", "1: 2 3\n4:\n", "1,2,3\r\n4,,\r\n", "1\t2 3\n# c\n4"])
def test_adjacency_spellings(read_file, content):
    result = read_file(content, format="adjlist")
    assert (result.edges, result.vertices) == ([("1", "2"), ("1", "3")], {"1", "2", "3", "4"})


@pytest.mark.parametrize("seed", range(20))
def test_lines_longer_than_a_piece(read_file, monkeypatch, seed):
    random = Random(seed)
    monkeypatch.setattr(tokens, "_PIECE_BYTES", random.choice([5, 16, 64]))
    lists = [random.sample(range(120), random.choice([0, 1, 40])) for _ in range(120)]
    edges = [(str(vertex), str(target)) for vertex, targets in enumerate(lists) for target in targets]
    end = random.choice(["\n", "\r\n", "\r", " \n"])
    rows = [" ".join(map(str, [vertex, *targets])) + end for vertex, targets in enumerate(lists)]
    rows.insert(5, "# a long comment" * 9 + end)
    result = read_file("".join(rows), "a.adjlist")
    assert (result.edges, len(result.vertices)) == (edges, 120)
    text = "120" + end + "".join(" ".join(map(str, targets)) + end for targets in lists)
    assert read_file(text, "a.graph-txt").edges == edges


SQUARE = "1>2 1>3 2>1 2>4 3>1 4>2"


@pytest.mark.parametrize(
    ("name", "content", "vertices", "weights"),
    [
        ("a.graph", "4 3\n2 3\n1 4\n1\n2\n", 4, [1] * 6),
        ("a.graph", "% about\n6 3\n2 3\n% between\n1 4\n1\n2\n\n\n", 6, [1] * 6),
        ("a.metis", "5 3 0\r\n 2 3\r\n 1 4\r\n 1\r\n 2", 5, [1] * 6),
        ("a.graph", "4 3 1\n2 5 3 6\n1 5 4 7\n1 6\n2 7\n", 4, [5, 6, 5, 7, 6, 7]),
        ("a.graph", "5 3 010\n9 2 3\n9 1 4\n9 1\n9 2\n9\n", 5, [1] * 6),
        ("a.txt", "4 3 011 2\n9 9 2 5 3 6\n9 9 1 5 4 7\n9 9 1 6\n9 9 2 7\n", 4, [5, 6, 5, 7, 6, 7]),
        ("a.graph", "4 3 111\n9 9 2 5 3 6\n9 9 1 5 4 7\n9 9 1 6\n9 9 2 7\n", 4, [5, 6, 5, 7, 6, 7]),
    ],
)
@pytest.mark.parametrize("piece_bytes", [3, 4, 1 << 18])
def test_metis(read_file, monkeypatch, name, content, vertices, weights, piece_bytes):
    monkeypatch.setattr(tokens, "_PIECE_BYTES", piece_bytes)
    result = read_file(content, name, weighted=True)
    assert (result.edges, len(result.vertices), result.weights) == (pairs(SQUARE), vertices, weights)
    assert read_file(content, name).edges == pairs(SQUARE)


def test_a_word_in_lists_of_numbers_gets_a_warning(read_file):
    assert "'NaN' among numbered vertices" in read_file("1 2 3\n2 NaN\n", "a.adjlist").warnings


def test_an_empty_metis_line_is_a_vertex(read_file):
    assert read_file("3 1\n\n3\n2\n", "a.graph").edges == pairs("2>3 3>2")


def test_an_edge_list_may_have_the_suffix_of_metis(read_file):
    assert read_file("1 2\n2 3\n3 1\n", "a.graph").edges == pairs("1>2 2>3 3>1")


@pytest.mark.parametrize(
    "content",
    [
        "a pp b c\nb pd c\nd\n",
        "a\tbinds to\tb\tc\t\r\nb\tpp\tc\r\nd\r\n",
        "source interaction target\na pp b\na pp c\nb pp c\nd\n",
    ],
)
@pytest.mark.parametrize("options", [{}, {"columns": (1, 3)}])
def test_sif(read_file, content, options):
    result = read_file(content, "a.sif", **options)
    assert (result.edges, result.vertices) == (pairs("a>b a>c b>c"), set("abcd"))


@pytest.mark.parametrize(
    ("field", "rest", "edges"),
    [
        ("pattern", "%4 4 2\n2 1\n4 3\n", "2>1 4>3"),
        ("pattern", "% about\n% 4 4 2\n% more\n2 1\n4 3\n", "2>1 4>3"),
        ("integer", "%4 4 2\n2 1 7\n4 3 1\n", "2>1 4>3"),
        ("integer", "%4 4 2\n4 4 1\n4 3 1\n", "4>4 4>3"),
        ("real", "%4 4 2\n2 1 .5\n4 3 1\n", "2>1 4>3"),
        ("integer", "%4 4 2\n4 4 2\n2 1 7\n4 3 1\n", "2>1 4>3"),
        ("integer", "% 2020 12 31\n4 4 2\n2 1 7\n4 3 1\n", "2>1 4>3"),
    ],
)
def test_matrix_market_with_its_sizes_in_a_comment(read_file, field, rest, edges):
    result = read_file(BANNER.replace("pattern", field) + rest)
    assert (result.edges, len(result.vertices)) == (pairs(edges), 4)


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("% asym dynamic\n1 2 +1 100\n1 3 +1 101\n1 2 -1 200\n", "1>3"),
        ("% asym dynamic\n% 3 3 3\n1 2 -1 200\n1 2 1 100\n2 1 1 100\n", "2>1"),
        ("% asym dynamic\n1\t2\t1\n1\t2\t-1\n1\t2\t1\n", "1>2"),
        ("% sym dynamic\n1 2 +1 1\n3 1 +1 2\n2 1 -1 3\n", "1>3 3>1"),
        ("% bip dynamic\n% 3 2 2\n1 1 +1 1\n2 1 +1 2\n1 1 -1 3\n", "2>3 3>2"),
        ("% asym signed\n1 2 +1\n1 3 -1\n", "1>2 1>3"),
    ],
)
def test_konect_removals(read_file, content, edges):
    assert read_file(content).edges == pairs(edges)


def test_more_removals_than_memory_holds(read_file, monkeypatch):
    monkeypatch.setattr(events, "_MAX_EVENTS", 100)
    random, present, rows = Random(0), set(), []
    for time in range(2000):
        edge = str(random.randint(1, 20)), str(random.randint(1, 20))
        rows.append(f"{edge[0]} {edge[1]} {-1 if edge in present else 1} {time}\n")
        present ^= {edge}
    random.shuffle(rows)
    content = gzip.compress(("% asym dynamic\n" + "".join(rows)).encode())
    assert sorted(read_file(content).edges) == sorted(present)
