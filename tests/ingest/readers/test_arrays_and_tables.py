import contextlib
import io
from random import Random

import numpy as np
import pytest

from oocsimrank.errors import Error, InputError

networkx = pytest.importorskip("networkx")
pandas = pytest.importorskip("pandas")
pyarrow = pytest.importorskip("pyarrow")
parquet = pytest.importorskip("pyarrow.parquet")
sparse = pytest.importorskip("scipy.sparse")

PAIRS = np.array([[0, 1], [0, 2], [1, 3], [3, 0]])
EDGES = [(str(source), str(target)) for source, target in PAIRS]
COLUMNS = {"weight": [0.5] * 4, "dst": PAIRS[:, 1], "src": PAIRS[:, 0]}
MATRIX = sparse.coo_array((np.full(4, 2.5), PAIRS.T), shape=(5, 5))
ARRAYS = [
    PAIRS,
    np.asfortranarray(PAIRS),
    PAIRS.T,
    np.ascontiguousarray(PAIRS.T),
    *(PAIRS.astype(dtype) for dtype in (">u2", "u8", "f4", "U3", "S3")),
    np.column_stack([PAIRS, np.full(4, 0.5)]),
    np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS)),
]


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


def parquet_bytes(table, **options):
    return saved(lambda file: parquet.write_table(table, file, **options))


@pytest.mark.parametrize("array", ARRAYS)
def test_arrays_in_memory_and_in_files(read, read_file, array):
    results = [read(array), read_file(saved(np.save, array)), read_file(saved(np.savez_compressed, array))]
    assert [(result.edges, result.is_text) for result in results] == [(EDGES, False)] * 3


@pytest.mark.parametrize(
    "make",
    [
        PAIRS.tolist,
        lambda: PAIRS.astype(object),
        lambda: [(int(source), str(target), 0.5) for source, target in PAIRS],
        lambda: iter([PAIRS[:1], PAIRS[:0], PAIRS[1:]]),
        lambda: (pair for pair in PAIRS),
        lambda: pandas.DataFrame(COLUMNS),
        lambda: pandas.DataFrame(PAIRS).astype("Int32"),
        lambda: pandas.DataFrame(COLUMNS).astype(str).astype("category"),
        lambda: pyarrow.table(COLUMNS),
        lambda: pyarrow.table(COLUMNS).to_batches(3),
        lambda: networkx.DiGraph(PAIRS.tolist()).edges,
    ],
)
def test_objects(read, make):
    result = read(make())
    assert (result.edges, result.is_text) == (EDGES, False)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dia"])
def test_sparse_matrices_keep_isolated_vertices(read, read_file, layout):
    matrix = MATRIX.asformat(layout)
    results = [read(matrix)] + ([read_file(saved(sparse.save_npz, matrix))] if layout[0] == "c" else [])
    for result in results:
        assert (sorted(result.edges), len(result.vertices)) == (EDGES, 5)
        assert "--weighted" in result.notes


def test_a_matrix_of_many_batches_without_its_stored_zeros(read_file):
    random = np.random.default_rng(0)
    matrix = sparse.csr_array(
        (random.integers(0, 3, 90_000), random.integers(0, 70_000, (2, 90_000))), (70_000, 70_000)
    )
    expected = [(str(source), str(target)) for source, target in zip(*matrix.nonzero(), strict=True)]
    assert read_file(saved(sparse.save_npz, matrix, compressed=False)).edges == expected


def test_named_arrays_in_an_archive(read_file):
    assert read_file(saved(np.savez, **COLUMNS)).edges == EDGES


def test_an_undirected_networkx_graph(read):
    graph = networkx.Graph([("a", 1)])
    graph.add_node("alone")
    result = read(graph)
    assert (sorted(result.edges), result.vertices) == ([("1", "a"), ("a", "1")], {"a", "1", "alone"})


@pytest.mark.parametrize("kind", ["string", "large_string", "binary", "dictionary"])
def test_parquet_with_text_and_row_groups(read_file, kind):
    names = pyarrow.array(["é", "b", "007", "é", "7"])
    names = names.dictionary_encode() if kind == "dictionary" else names.cast(kind)
    table = pyarrow.table({"to": np.array([1, 2, 3, 2**64 - 1, 5], np.uint64), "from": names})
    expected = [("é", "1"), ("b", "2"), ("007", "3"), ("é", str(2**64 - 1)), ("7", "5")]
    assert read_file(parquet_bytes(table, row_group_size=2)).edges == expected


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (np.array([[0.5, 1]]), "0.5"),
        (np.array([[2.0**60, 1]]), "exact"),
        (np.array([[np.nan, 1]]), "missing"),
        (np.eye(3), "shape"),
        (np.eye(5), "sparse"),
        (iter([PAIRS.T]), "transpose"),
        ([("a", None)], "missing"),
        ([("a", "")], "empty"),
        ([("a", "knows", "b")], "pair"),
        ({1: [2]}, "dict"),
        (sparse.csr_array((2, 3)), "square"),
        (networkx.Graph([(1, "1")]), "both"),
        (networkx.grid_2d_graph(2, 2), "must be strings"),
        (pandas.DataFrame({"a": ["x", None], "b": ["y", "z"]}), "missing"),
        (pandas.DataFrame({"p": ["x"], "q": ["y"], "r": ["z"]}), "'p', 'q', 'r'"),
        (pyarrow.table({"a": [1, None], "b": [1, 2]}), "missing"),
    ],
)
def test_refusals(read, graph, message):
    with pytest.raises(Error, match=message):
        read(graph)


def test_pickles_are_never_loaded(read_file):
    with pytest.raises(InputError, match="pickle"):
        read_file(saved(np.save, PAIRS.astype(object)))


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.parquet"])
def test_damaged_bytes_never_crash(read_file, damage, name):
    content = {
        "a.npy": saved(np.save, PAIRS),
        "a.npz": saved(sparse.save_npz, MATRIX.tocsr()),
        "a.parquet": parquet_bytes(pyarrow.table(COLUMNS)),
    }[name]
    random = Random(name)
    for _ in range(300):
        with contextlib.suppress(InputError):
            read_file(damage(content, random), name)
    assert read_file(content, name).edges == EDGES
