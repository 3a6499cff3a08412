import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oocsimrank.errors import InputError, UsageError
from oocsimrank.ingest.readers.text.scanning import parse_decimals
from oocsimrank.ingest.readers.values.labels import spans_of
from tests.ingest.readers.reading import pairs, read_as_advised

networkx = pytest.importorskip("networkx")
pandas = pytest.importorskip("pandas")
pyarrow = pytest.importorskip("pyarrow")
sparse = pytest.importorskip("scipy.sparse")

ROWS = [(1, 2, 0.5), (1, 3, 2.0), (2, 3, 1000.0), (3, 1, 1.0)]
EDGES, WEIGHTS = pairs("1>2 1>3 2>3 3>1"), [row[2] for row in ROWS]
FRAME = pandas.DataFrame(ROWS, columns=["source", "target", "weight"])
MATRIX = sparse.csr_array((WEIGHTS, ([1, 1, 2, 3], [2, 3, 3, 1])))
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "1 2 .5\n1 3 +2\n2 3 1e3\n3 1 1.\n",
        "1 2 0.5\n1 3 2.0\n2 3 1.0E+3\n3 1\n",
        "1\t2\t5e-1\t1.6e9\r\n# note\r\n1\t3\t2\t1.6e9\r\n2\t3\t1000\t1.6e9\r\n3\t1\t001\t1.6e9",
        "1;2;0,5\n1;3;2\n2;3;1000,0\n3;1;1,000\n",
        '"1","2","0.5"\n1, 3, 2 \n2,3,1000\n3,1,1\n',
        "Weight,Target,Source\n.5,2,1\n2,3,1\n1000,3,2\n1,1,3\n",
        "src,dst,time,count,edge_weight\n1,2,7,7,.5\n1,3,7,7,2\n2,3,7,7,1000\n3,1,7,7,1\n",
        "id,from,to,label,miles\n7,1,2,x,.5\n8,1,3,x,2\n9,2,3,x,1000\n6,3,1,x,1\n",
        ",0,1,2\n0,1,2,.5\n1,1,3,2\n2,2,3,1000\n3,3,1,1\n",
        "1 2 {'weight': 0.5}\n1 3 {'a': 'b c', 'weight': 2}\n2 3 {'weight': np.float64(1e3)}\n3 1 {}\n",
        "1 2\n2 {'weight': 0.5}\n3 {'weight': 2}\n2 1\n3 {'weight': 1e3}\n3 1\n1 {}\n",
        BANNER + "3 3 4\n1 2 .5\n1 3 2\n2 3 1e3\n3 1 1\n",
        "% asym posweighted\n1 2  .5 99\n1 3  2 99\n2 3  1e3 99\n3 1  1 99\n",
        ",1,2,3\n1,0,.5,2\n2,0,0,1000\n3,1,0,0\n",
        saved(np.save, np.array(ROWS)),
        saved(np.save, np.asfortranarray(ROWS)),
        saved(np.save, FRAME.to_records(index=False)),
        saved(np.savez, **{name: FRAME[name].to_numpy() for name in FRAME}),
        saved(sparse.save_npz, MATRIX),
        saved(FRAME.to_parquet),
    ],
    ids=lambda content: repr(content[:20]),
)
def test_weights_in_files(read_file, content):
    result = read_file(content, weighted=True)
    assert (result.edges, result.weights, result.warnings) == (EDGES, WEIGHTS, "")
    plain, usual = read_file(content, weighted=False), read_file(content)
    assert (plain.edges, plain.weights) == (EDGES, [1] * 4)
    is_named = bool(re.search(r"(?i)\bweight\b", re.sub(r"\\x..", " ", str(content))))
    assert usual.weights == (WEIGHTS if is_named else [1] * 4)
    assert ("--no-weighted" if is_named else "--weighted") in usual.notes


@pytest.mark.parametrize(
    "make",
    [
        lambda: ROWS,
        lambda: [(source, target, {"weight": weight}) for source, target, weight in ROWS],
        lambda: np.array(ROWS),
        lambda: iter([np.array(ROWS[:1]), np.array(ROWS[1:])]),
        lambda: FRAME,
        lambda: FRAME.astype({"weight": "Float32"}),
        lambda: FRAME.astype(str),
        lambda: pyarrow.table(FRAME),
        lambda: pytest.importorskip("polars").from_pandas(FRAME),
        lambda: MATRIX,
        MATRIX.tolil,
        lambda: networkx.from_pandas_edgelist(FRAME, edge_attr=True, create_using=networkx.MultiDiGraph),
    ],
)
def test_weights_in_memory(read, make):
    result = read(make(), weighted=True)
    assert (result.edges, result.weights) == (EDGES, WEIGHTS)


def test_three_columns_imply_weights(read_file):
    assert read_file("a,b,c,d\n5,x,y,0\n", columns=("c", "b", "a")).weights == [5]
    assert read_file("a,b,c,d\n5,x,y,0\n", columns=(2, 3, 4)).weights == [0]


def test_a_third_row_has_the_weights(read_file):
    result = read_file("1 1 2 3\n2 3 3 1\n.5 2 1e3 1\n", format="transposed", weighted=True)
    assert (result.edges, result.weights) == (EDGES, WEIGHTS)


def test_without_further_columns_each_row_weighs_one(read_file):
    result = read_file("1 2\n1 2\n", weighted=True)
    assert (result.edges, result.weights, result.weighted) == (pairs("1>2 1>2"), [1, 1], True)


def test_weights_in_a_large_quoted_file(read_file):
    result = read_file("src,dst,w\n" + '"a""b",c,1.5\n' * 60_000, weighted=True)
    assert (set(result.edges), result.weights) == ({('a"b', "c")}, [1.5] * 60_000)


@pytest.mark.parametrize("weight", ["-1", "-1e-9", "nan", "inf", "1e999", "", "x", "1.2.3", "1_0", "1e", "."])
@pytest.mark.parametrize("source", ["1", "a"])
def test_a_bad_weight_is_refused_with_its_line(read_file, source, weight):
    content = "src,dst,weight\n" + f"{source},2,1\n" * 300 + f"{source},3,{weight}\n"
    with pytest.raises(InputError, match=f"line 302: '{source},3,.*has the weight"):
        read_file(content)
    assert len(read_file(content, weighted=False).edges) == 301


@pytest.mark.parametrize(
    ("graph", "place"),
    [
        (BANNER + "3 3 2\n1 2 1\n1 3 -2\n", "line 4"),
        (BANNER.replace("general", "skew-symmetric") + "3 3 1\n2 1 1\n", "line 1"),
        ("% asym signed\n1 2 1\n1 3 -1\n", "line 3"),
        ("2 1 1\n2 1\n1 -1\n", "line 3"),
        ("a;b;1,234\nb;c;5\n", "line 1"),
        (FRAME.assign(weight=[1, None, 1, 1]), "row 2 of the data frame"),
        (pyarrow.table({"src": [1, 2], "dst": [2, 3], "w": [1, None]}), "row 2 of the table"),
        (np.array([*ROWS, (1, 1, np.inf)]), "row 5 of the array"),
        ([(1, 2, 1), (2, 3, -1)], "row 2 of the list"),
        (-MATRIX, r"entry \(1, 2\)"),
        (MATRIX * 1j, r"entry \(1, 2\)"),
        (networkx.Graph([("a", "b", {"weight": "heavy"})]), r"edge \('a', 'b'\)"),
    ],
)
def test_a_bad_weight_is_refused_with_its_place(read, read_file, graph, place):
    with pytest.raises(InputError, match=f"{place}.*weight"):
        (read_file if isinstance(graph, str) else read)(graph, weighted=True)


@settings(max_examples=200)
@given(st.floats(1e-250, 1e250), st.sampled_from(["{!r}", "{:.18e}", "{:.3f}", "{:g}", "{:+.30G}"]))
def test_the_kernel_reads_numbers_as_python_does(value, form):
    text, parsed = form.format(value), np.empty(1)
    parse_decimals(*spans_of([text.encode()]), ord("."), parsed)
    assert parsed[0] == pytest.approx(float(text), rel=5e-16, abs=0)


@pytest.mark.parametrize(
    ("graph", "options", "sides"),
    [
        ("userId,movieId,rating\n1,1,4\n2,3,5\n", {}, ("userId", "movieId")),
        ("userId,movieId\n1,1\n2,3\n", {"sides": ("user", "film")}, ("user", "film")),
        ("movie,user\n1,1\n3,2\n", {"columns": ("user", "movie")}, ("user", "movie")),
        ("1 1\n2 3\n", {}, ("left", "right")),
        (",0,1\n0,1,1\n1,2,3\n", {}, ("left", "right")),
        ("id,id\n1,1\n2,3\n", {}, ("left", "right")),
        ("% bip unweighted\n% 2 2 3\n1 1\n2 3\n", {}, ("left", "right")),
        (pandas.DataFrame({"user": [1, 2], "item": [1, 3]}), {}, ("user", "item")),
        ([(1, 1), (2, 3)], {}, ("left", "right")),
    ],
)
def test_sides_take_their_columns_names(read, read_file, graph, options, sides):
    result = (read_file if isinstance(graph, str) else read)(graph, bipartite=True, **options)
    assert (result.edges, result.sides, result.warnings) == (pairs("1>1 2>3"), sides, "")


def test_integers_stay_integers_beside_a_side_of_text(read_file):
    result = read_file("1,a\n2,b\n", bipartite=True)
    assert (result.edges, result.is_text) == (pairs("1>a 2>b"), False)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_a_rectangular_matrix_has_two_sides(tmp_path, layout):
    matrix = sparse.coo_array(([2.0, 3.0], ([0, 1], [0, 3])), (2, 5)).asformat(layout)
    sparse.save_npz(tmp_path / "a.npz", matrix)
    for result in map(read_as_advised, (matrix, tmp_path / "a.npz")):
        assert (result.edges, result.by_side) == (pairs("0>0 1>3"), (set("01"), set("01234")))


def test_a_rectangular_matrix_market_file(tmp_path):
    (tmp_path / "a.mtx").write_text(BANNER + "2 3 1\n2 3 .5\n")
    result = read_as_advised(tmp_path / "a.mtx")
    assert (result.edges, result.by_side) == (pairs("2>3"), (set("12"), set("123")))


@pytest.mark.parametrize("marks", [(0, 1), (False, True), ("woman", "event"), None])
def test_a_bipartite_networkx_graph(read, marks):
    graph = networkx.Graph([("ann", 1), (1, "bo"), ("bo", 2)])
    if marks:
        networkx.set_node_attributes(graph, {node: marks[node in (1, 2)] for node in graph}, "bipartite")
    result = read(graph, bipartite=True)
    assert (result.edges, result.by_side) == (pairs("ann>1 bo>1 bo>2"), ({"ann", "bo"}, {"1", "2"}))
    assert len(read(graph).edges) == 6


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (networkx.Graph([(1, 2), (3, 4)]), "attribute `bipartite`"),
        (networkx.cycle_graph(3), "attribute `bipartite`"),
        (
            networkx.compose(networkx.complete_bipartite_graph(2, 2), networkx.path_graph(2)),
            "within one side",
        ),
        (BANNER.replace("general", "symmetric") + "2 2 1\n2 1 1\n", "leave --bipartite out"),
        ("% sym unweighted\n1 2\n", "leave --bipartite out"),
        ("2 1\n2\n1\n", "leave --bipartite out"),
    ],
)
def test_graphs_without_two_sides(read, read_file, graph, message):
    with pytest.raises(InputError, match=message):
        (read_file if isinstance(graph, str) else read)(graph, bipartite=True)


@pytest.mark.parametrize("sides", ["ab", ("a",), ("a", "a"), ("a", ""), (1, 2)])
def test_sides_need_two_names(read, sides):
    with pytest.raises(UsageError, match="two different names"):
        read(ROWS, sides=sides)
