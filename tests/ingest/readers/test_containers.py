"""Formats that a library parses, and tables inside archives and workbooks."""

import gzip
import io
import json
import sys
import tarfile
import zipfile
from types import SimpleNamespace

import pytest

from oocsimrank.errors import InputError, ResourceError
from oocsimrank.ingest.readers import open_edges, origin
from oocsimrank.ingest.source import ReadOptions
from oocsimrank.runtime.parallel.workers import Workers
from tests.ingest.readers.reading import pairs, read_as_advised

networkx = pytest.importorskip("networkx")
EDGES = pairs("a>b a>c b>c")
TABLE = b"source,target\na,b\na,c\nb,c\n"


@pytest.mark.parametrize("kind", ["Graph", "DiGraph", "MultiDiGraph"])
@pytest.mark.parametrize("form", ["graphml", "gml", "gexf", "pajek"])
def test_networkx_s_formats(read, tmp_path, form, kind):
    graph = getattr(networkx, kind)()
    graph.add_weighted_edges_from([("a b", "é", 2.5), ("é", "c", 1.0), ("é", "c", 4.0)])
    graph.add_node("alone")
    getattr(networkx, f"write_{form}")(graph, tmp_path / "graph.gz")
    result, expected = read(tmp_path / "graph.gz"), read(graph)
    assert sorted(zip(result.edges, result.weights, strict=True)) == sorted(
        zip(expected.edges, expected.weights, strict=True)
    )
    assert (result.vertices, result.weighted) == (set(graph), True)


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ('*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcs\n1 2\n*Edges\n2 3\n', "a>b b>c c>b"),
        ("% note\r\n*Vertices   3\r\n*Arcs\r\n*Edges\r\n1 2 1\r\n", "1>2 2>1"),
        ('*Network n\n*Vertices 3 1\n1 "a"\n2 "a"\n3 "c"\n*Arcslist\n1 2 3\n', "1>2 1>3"),
        ("graph [\nnode [ id 1 ]\nnode [ id 2 ]\nedge [ source 1 target 2 ]\n]", "1>2 2>1"),
        ('Creator "x"\ngraph\n[\ndirected 1 node [ id 1 label "é" ] edge [ source 1 target 1 ] ]', "é>é"),
    ],
)
def test_pajek_and_gml_as_other_programs_write_them(read_file, content, edges):
    assert sorted(read_file(content).edges) == pairs(edges)


def test_a_format_that_is_read_whole_has_a_limit_and_a_budget(read_file, tmp_path, monkeypatch):
    def refuse(size):
        raise ResourceError(size)

    content = "graph [\n" + "".join(f"node [ id {i} ]\n" for i in range(20_000)) + "]"
    monkeypatch.setattr(origin, "LARGEST_LOADED", 1000)
    with pytest.raises(InputError, match="the limit"):
        read_file(gzip.compress(content.encode()))
    monkeypatch.undo()
    with Workers(1) as workers, pytest.raises(ResourceError):
        open_edges(tmp_path / "edges.txt", ReadOptions(), workers, refuse)


def test_json_lines(read_file):
    pytest.importorskip("pyarrow")
    rows = [
        {"to": i, "tags": [i] if i % 2 else "x", "from": "2020-01-01", "weight": 1} for i in range(20_000)
    ]
    text = "\n".join(map(json.dumps, [*rows, {"from": "é", "to": 2**60, "weight": 0.5}])) + "\n\n"
    result = read_file(text)
    assert (result.edges[0], result.edges[-1]) == (("2020-01-01", "0"), ("é", str(2**60)))
    assert (len(result.edges), result.weights[-1]) == (20_001, 0.5)
    with pytest.raises(InputError, match="no JSON"):
        read_file(text + '{"from": ')


def test_a_sheet_of_a_workbook(read, tmp_path):
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "a.xlsx"
    for row in ([None, "My links"], [], [None, "from", "to", "weight"], [None, 1, 2.0, 0.5], [None, 1, 3, 2]):
        book.active.append(row)
    second = book.create_sheet("Old links")
    book.save(path)
    assert (read(path).edges, read(path).weights) == (pairs("1>2 1>3"), [0.5, 2])
    second.append(['a, "b"', "c"])
    book.save(path)
    assert read_as_advised(path).edges == pairs("1>2 1>3")
    assert read(path, table="Old links").edges == [('a, "b"', "c")]


def packed(kind, files):
    content = io.BytesIO()
    with (
        zipfile.ZipFile(content, "w")
        if kind == "zip"
        else tarfile.open(None, f"w:{kind}", content) as archive
    ):
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.writestr(name, data) if kind == "zip" else archive.addfile(entry, io.BytesIO(data))
    return content.getvalue()


@pytest.mark.parametrize("kind", ["zip", "tar", "gz", "bz2"])
def test_a_table_in_an_archive(read, read_file, tmp_path, monkeypatch, kind):
    files = {"./d/README": b"x", "__MACOSX/d/._a": b"x", "./d/edges.csv.gz": gzip.compress(TABLE)}
    assert read_file(packed(kind, files)).edges == EDGES
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(packed(kind, files))))
    assert read("-").edges == EDGES
    several = packed(kind, files | {"./d/more.adjlist": b"x y z\n"})
    assert read_file(several, table="more.adjlist").edges == pairs("x>y x>z")
    assert read_as_advised(tmp_path / "edges.txt").edges == EDGES
    assert read_file(
        packed(kind, {"a/meta.a": b"x", "a/ent.a": b"x", "a/out.a": b"% asym\n1 2\n"})
    ).edges == pairs("1>2")
    with pytest.raises(InputError, match="truncated"):
        read_file(several[: len(several.rstrip(b"\0")) - 9], table="more.adjlist")


def test_parquet_in_an_archive(read_file):
    frame = pytest.importorskip("pandas").DataFrame(EDGES, columns=["src", "dst"])
    assert read_file(packed("zip", {"a.parquet": frame.to_parquet()})).edges == EDGES


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("rye bread,jam\n\njam\n", {}),
        ('Item 1;Item 2\n"rye bread";jam\n;\njam;\n', {}),
        ("sep=|\nwhat\nrye bread|jam\n\njam\n", {"header": True}),
        ("# shop\nrye bread\tjam\n\njam", {}),
    ],
)
def test_baskets(read_file, content, options):
    result = read_file(content, format="baskets", **options)
    assert (result.sides, result.edges) == (
        ("basket", "item"),
        [("1", "rye bread"), ("1", "jam"), ("3", "jam")],
    )


@pytest.mark.parametrize(
    "content",
    [
        "a b:2 c:1\nb c:4\n",
        "a\tb,2;c,1\nb\tc,4\n",
        "a: b=2, c=1\nb: c=4\n",
        "a\t[('b', 2), ('c', 1)]\nb\t[('c', 4)]\n",
        "a {'b': 2, 'c': 1}\nb {'c': 4}\nc {}\n",
    ],
)
@pytest.mark.parametrize("piece_bytes", [3, 1 << 18])
def test_lists_with_a_number_for_each_target(tmp_path, monkeypatch, content, piece_bytes):
    monkeypatch.setattr("oocsimrank.ingest.readers.text.tokens._PIECE_BYTES", piece_bytes)
    (tmp_path / "a").write_text(content)
    result = read_as_advised(tmp_path / "a", weighted=True)
    assert (result.edges, result.weights) == (EDGES, [2, 1, 4])


@pytest.mark.parametrize(
    ("content", "choice"),
    [
        (b"c a graph\np sp 3 3\na 1 2 9\na 1 3 9\na 2 3 9\n", 0),
        ("1 2\n1 3\n2 3\n".encode("utf-16-le"), 0),
        (b"% bip unweighted\n% 3 1 1\n1 2\n1 3\n2 3\n", 0),
        (b"% asym signed\n1 2 -1\n1 3 1\n2 3 1\n", 1),
        (b"Made by hand\nin 2020\nsrc dst\n1 2\n1 3\n2 3\n", 0),
        (b"1 2 x\n1 3 y\n2 3 z\n", 0),
    ],
)
def test_the_advice_for_other_kinds_of_file(tmp_path, content, choice):
    (tmp_path / "a").write_bytes(content)
    assert read_as_advised(tmp_path / "a", choice, weighted=True).edges == pairs("1>2 1>3 2>3")


@pytest.mark.parametrize(
    ("content", "last"),
    [
        (b"a,b\nb,Andr\xe9\n", ("b", "André")),
        (b"1,2\n2,3\n3,NA\n", ("3", "NA")),
        (b"1 2\n2 3\n3 4\nsum 9\n", ("sum", "9")),
        (b"1 2\n" * 9 + b"1 3 x\n", ("1", "3")),
        (b"src,dst\na,b\n1,2\n2,3\n3,1\n", ("3", "1")),
        (b"(a x)\n(b y)\nc z\n", ("c", "z")),
        (b"<html> a\nb c\n", ("b", "c")),
    ],
)
def test_the_advice_for_an_odd_line(tmp_path, content, last):
    (tmp_path / "a").write_bytes(content)
    assert read_as_advised(tmp_path / "a").edges[-1] == last
