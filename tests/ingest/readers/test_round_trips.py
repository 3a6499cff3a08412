"""Generated graphs, written by the tools that people use, come back through the readers."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oocsimrank.errors import InputError
from tests.ingest.readers.reading import advised, read

networkx = pytest.importorskip("networkx")
pandas = pytest.importorskip("pandas")
scipy_io = pytest.importorskip("scipy.io")
sparse = pytest.importorskip("scipy.sparse")

WEIGHTS = st.integers(1, 10**6).map(lambda number: number / 64)
NAMES = st.text("abcé字_-.#%,;|\"' \t\n", max_size=6).map(lambda middle: f"x{middle}y")
WORDS = st.from_regex(r"[A-Z][a-z]{0,3}é[0-9]?", fullmatch=True)
INTEGERS = st.integers(-(2**63), 2**63 - 1) | st.integers(0, 9)


def tables(labels):
    return st.lists(st.tuples(labels, labels, WEIGHTS), min_size=1, max_size=12)


GRAPHS = st.dictionaries(st.tuples(st.integers(0, 7), st.integers(0, 7)), WEIGHTS, min_size=6, max_size=20)


def as_text(rows):
    return [(str(source), str(target), weight) for source, target, weight in rows]


def triples(result):
    return [(*edge, weight) for edge, weight in zip(result.edges, result.weights, strict=True)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round-trips")


@settings(max_examples=100)
@given(
    tables(NAMES) | tables(INTEGERS),
    st.permutations(["source", "target", "weight", "note"]),
    st.sampled_from(",;|\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_csv_with_a_header(folder, rows, order, delimiter, quoting, encoding):
    text = io.StringIO()
    writer = csv.DictWriter(text, order, restval="a note", delimiter=delimiter, quoting=quoting)
    writer.writeheader()
    writer.writerows(dict(zip(["source", "target", "weight"], row, strict=True)) for row in rows)
    (folder / "a.csv").write_bytes(text.getvalue().encode(encoding))
    assert triples(read(folder / "a.csv", weighted=True)) == as_text(rows)


@settings(max_examples=100)
@given(tables(WORDS), st.booleans(), st.booleans(), st.sampled_from(",;\t"))
def test_frames_saved_as_text(folder, rows, has_names, has_index, delimiter):
    frame = pandas.DataFrame(rows, columns=["from", "to", "weight"] if has_names else None)
    frame.to_csv(folder / "a.csv", index=has_index, sep=delimiter)
    assert triples(read(folder / "a.csv", weighted=True)) == rows


@given(tables(NAMES) | tables(INTEGERS), st.sampled_from([[], ["source"], ["target", "source"]]))
def test_frames_and_parquet(folder, rows, index):
    frame = pandas.DataFrame(rows, columns=["source", "target", "weight"])
    frame = frame.set_index(index) if index else frame
    frame.to_parquet(folder / "a.parquet", row_group_size=5)
    for graph in (frame, folder / "a.parquet"):
        assert triples(read(graph, weighted=True)) == as_text(rows)


def write_metis(path, graph):
    lists = (" ".join(f"{v + 1} {data['weight']}" for v, data in graph[u].items()) for u in range(8))
    path.write_text("\n".join([f"8 {graph.number_of_edges()} 001", *lists]) + "\n")


def write_konect(path, graph):
    path.write_text(
        "% asym posweighted\n" + "".join(f"{u} {v} {w}\n" for u, v, w in graph.edges(data="weight"))
    )


def edge_array(graph):
    return np.array(list(graph.edges(data="weight")))


WRITERS = {
    "a.edges": lambda path, graph: networkx.write_weighted_edgelist(graph, path),
    "attributes.txt": lambda path, graph: networkx.write_edgelist(graph, path),
    "multiline.adjlist": lambda path, graph: networkx.write_multiline_adjlist(graph, path),
    "a.adjlist.gz": lambda path, graph: networkx.write_adjlist(graph, path),
    "a.sif": lambda path, graph: path.write_text("".join(f"{u} pp {v}\n" for u, v in graph.edges)),
    "a.mtx": lambda path, graph: scipy_io.mmwrite(path, networkx.to_scipy_sparse_array(graph)),
    "a.graph": write_metis,
    "out.a": write_konect,
    "a.npy": lambda path, graph: np.save(path, edge_array(graph)),
    "a.npz": lambda path, graph: sparse.save_npz(path, networkx.to_scipy_sparse_array(graph)),
    "matrix.txt": lambda path, graph: np.savetxt(path, networkx.to_numpy_array(graph)),
    "matrix.csv": lambda path, graph: networkx.to_pandas_adjacency(graph).to_csv(path),
    "rows.txt": lambda path, graph: np.savetxt(path, edge_array(graph).T[:2], "%d"),
}


@pytest.mark.parametrize("name", WRITERS)
@given(GRAPHS)
def test_each_format_is_read_at_once_or_as_its_refusal_advises(folder, name, edges):
    graph = networkx.empty_graph(8, networkx.Graph if name == "a.graph" else networkx.DiGraph)
    graph.add_weighted_edges_from((u, v, w) for (u, v), w in edges.items() if u != v or name != "a.graph")
    WRITERS[name](folder / name, graph)
    try:
        result = read(folder / name, weighted=True)
    except InputError as refusal:
        result = read(folder / name, weighted=True, **advised(str(refusal)))
    first, has_weights = int(name in ("a.mtx", "a.graph")), name not in ("a.adjlist.gz", "a.sif", "rows.txt")
    rows = graph.to_directed().edges(data="weight")
    expected = as_text((u + first, v + first, w if has_weights else 1) for u, v, w in rows)
    assert sorted(triples(result)) == sorted(expected)
