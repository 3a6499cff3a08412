import contextlib
import io
from random import Random

import numpy as np
import pytest

from oocsimrank.errors import Error, InputError
from tests.ingest.readers.reading import read_as_advised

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


FRAME = pandas.DataFrame({"source": PAIRS[:, 0], "target": PAIRS[:, 1], "w": [5, 6, 7, 8]})
RATINGS = FRAME.set_axis(["user", "item", "rating"], axis=1)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.groupby(["source", "target"]).w.agg(["count", "sum"]),
        FRAME.groupby(["target", "source"]).agg(x=("w", "sum"), y=("w", "max")).sort_index(level=1),
        FRAME.groupby(["source", "target"]).agg({"w": ["min", "max"]}),
        FRAME.set_index("source"),
        FRAME.set_index("target"),
        FRAME.set_index("source", drop=False),
        FRAME.set_index(["source", "target"]).rename_axis([None, None]),
        RATINGS.set_index("user"),
        RATINGS.groupby(["user", "item"]).rating.agg(["count", "mean"]),
        pandas.DataFrame(PAIRS, columns=["p", "q"], index=pandas.Index([7, 8, 9, 5], name="edge_id")),
        pandas.DataFrame(PAIRS, columns=["p", "q"], index=[7, 8, 9, 5]),
        pandas.concat([pandas.DataFrame(PAIRS, columns=["p", "q"])], keys=["first"]),
        FRAME.set_axis(["0", "1", "2"], axis=1),
        FRAME.assign(t=100).set_axis(range(4), axis=1),
    ],
)
def test_a_frame_s_index_holds_the_ends_if_its_columns_do_not(read, read_file, frame):
    assert read(frame).edges == EDGES
    if frame.columns.nlevels == 1:
        table = pyarrow.Table.from_pandas(frame)
        assert read(table).edges == read_file(parquet_bytes(table)).edges == EDGES


def test_an_index_that_pandas_stores_as_a_range(read, read_file):
    frame = pandas.DataFrame({"target": [7, 8], "w": [1, 1]}, pandas.RangeIndex(3, 7, 2, name="source"))
    table = pyarrow.Table.from_pandas(frame)
    assert read(table).edges == read_file(parquet_bytes(table)).edges == [("3", "7"), ("5", "8")]


def test_a_series_by_its_two_ends(read):
    result = read(FRAME.groupby(["source", "target"]).w.sum(), weighted=True)
    assert (result.edges, result.weights) == (EDGES, [5, 6, 7, 8])


def test_an_index_that_may_hold_an_end_is_not_passed_over(read):
    frame = RATINGS.rename(columns={"rating": "shop"}).set_index("user")
    with pytest.raises(InputError, match="'item', 'shop', 'user'"):
        read(frame)
    assert read(frame, columns=("user", "item")).edges == EDGES


@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (FRAME, ["source"]),
        (FRAME, ["target", "source"]),
        (FRAME.assign(day="Monday"), ["day", "target"]),
        (RATINGS, ["user"]),
        (FRAME.set_axis(["p", "q", "part"], axis=1), ["part"]),
    ],
)
def test_folders_of_a_partitioned_table_are_columns(read, tmp_path, frame, keys):
    parquet.write_to_dataset(pyarrow.Table.from_pandas(frame), tmp_path, partition_cols=keys)
    result = read(tmp_path)
    assert (sorted(result.edges), result.is_text) == (EDGES, False)


def test_labels_in_folder_names_are_unescaped(read, tmp_path):
    table = pyarrow.table({"source": ["a/b c", "é=1"], "target": ["x", "y"]})
    parquet.write_to_dataset(table, tmp_path, partition_cols=["source"])
    assert sorted(read(tmp_path).edges) == [("a/b c", "x"), ("é=1", "y")]


def test_text_parts_with_an_end_in_their_folder_s_name_are_refused(read, tmp_path):
    (tmp_path / "source=1").mkdir()
    (tmp_path / "source=1" / "part.csv").write_text("target,weight\n2,5\n")
    with pytest.raises(InputError, match="'source' in the name of a folder"):
        read(tmp_path)


def test_polars_types(read, read_file):
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "hash": [1, 2]})
    frame = frame.cast(
        {"source": polars.Categorical, "target": polars.Enum(["b", "c"]), "hash": polars.Int128}
    )
    expected = [("a", "b"), ("b", "c")]
    assert read(frame).edges == read(iter([frame[:1], frame[1:]])).edges == expected
    assert read(pyarrow.table(frame.drop("hash"))).edges == expected
    assert read_file(saved(frame.drop("hash").write_parquet)).edges == expected
    assert read(frame, columns=("hash", "target")).edges == [("1", "b"), ("2", "c")]
    assert read(polars.DataFrame(FRAME.to_numpy())).edges == EDGES


def test_pandas_string_views(read):
    table = pyarrow.table(
        {name: pyarrow.array(["a", "b"], pyarrow.string_view()) for name in ("src", "dst", "x")}
    )
    assert (
        read(table.to_pandas(types_mapper=pandas.ArrowDtype)).edges
        == read(table).edges
        == [("a", "a"), ("b", "b")]
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda cells: cells,
        lambda cells: cells.astype(bool),
        pandas.DataFrame,
        lambda cells: pandas.DataFrame(cells, columns=list("0123")),
        lambda cells: pandas.DataFrame(cells).replace(0, np.nan),
        lambda cells: pandas.DataFrame(cells).reset_index().rename(columns={"index": "Unnamed: 0"}),
        lambda cells: pyarrow.table(list(cells.T), list("0123")),
    ],
)
def test_a_dense_matrix_is_refused_with_the_format_that_reads_it(make):
    assert read_as_advised(make(MATRIX.toarray()[:4, :4])).edges == EDGES


def test_a_dense_matrix_in_a_file(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX.toarray())
    result = read_as_advised(tmp_path / "a.npy", weighted=True)
    assert (result.edges, result.weights, len(result.vertices)) == (EDGES, [2.5] * 4, 5)


@pytest.mark.parametrize("labels", [list("abcd"), [0, 1, 2, 3], [9, 7, 5, 3]])
def test_a_frame_with_the_same_labels_on_rows_and_columns_is_a_matrix(read, labels):
    graph = networkx.relabel_nodes(networkx.DiGraph(PAIRS.tolist()), dict(enumerate(labels)))
    assert read(networkx.to_pandas_adjacency(graph)).edges == [(str(u), str(v)) for u, v in graph.edges]


def test_a_cross_table(read):
    table = pandas.crosstab(pandas.Series(list("aabd"), name="from"), pandas.Series(list("bcdx"), name="to"))
    assert read_as_advised(table).edges == [("a", "b"), ("a", "c"), ("b", "d"), ("d", "x")]


@pytest.mark.parametrize("make", [np.array, pandas.DataFrame, list])
def test_times_before_the_ends_in_memory(make):
    rows = [(36020, 11, 12), (36020, 11, 13), (36040, 12, 13), (36060, 13, 14)]
    assert read_as_advised(make(rows)).edges == [(str(row[1]), str(row[2])) for row in rows]


def test_a_frame_of_two_rows():
    assert read_as_advised(pandas.DataFrame(PAIRS.T)).edges == EDGES


@pytest.mark.parametrize("prefix", ["adj_", "adj_matrix.", "A_", ""])
@pytest.mark.parametrize("parts", [("data", "indices", "indptr", "shape"), ("indices", "indptr")])
def test_a_sparse_matrix_among_other_arrays(read_file, prefix, parts):
    arrays = {prefix + part: getattr(MATRIX.tocsr(), part) for part in parts}
    arrays |= {f"attr_{part}": getattr(sparse.eye_array(5, 9, format="csr"), part) for part in parts}
    result = read_file(saved(np.savez, **arrays, names=np.array([{}], object)))
    assert (result.edges, len(result.vertices)) == (EDGES, 5)


def test_an_edge_index_among_other_arrays(read_file):
    assert read_file(saved(np.savez, x=np.eye(4), edge_index=PAIRS.T)).edges == EDGES
