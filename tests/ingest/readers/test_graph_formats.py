from random import Random

import pytest

from oocsimrank.errors import InputError
from oocsimrank.ingest.readers.text import tokens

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
        ("a.graph-txt", "3\n1\n2\n", "2 lists where 3"),
        ("a.graph-txt", "2\n1\n2\n", "line 3"),
        ("a.adjlist", 'a b\n"c d" e\n', "line 2.*quote"),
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
