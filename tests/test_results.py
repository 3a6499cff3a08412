import pickle

import duckdb
import numpy as np
import polars
import pyarrow
import pytest
from sklearn.cluster import SpectralClustering

import oocsimrank

LEAVES = [f"<b>{number:02}" for number in range(12)]


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    edges = np.array([("root", leaf) for leaf in LEAVES])
    graph = oocsimrank.convert(edges, tmp_path_factory.mktemp("results") / "star.zarr")
    graph.build_index()
    return graph


def test_pandas(graph):
    assert graph.topk(LEAVES[0], 2).to_pandas().to_dict("list") == {
        "source": [LEAVES[0]] * 2,
        "target": LEAVES[1:3],
        "score": [0.6, 0.6],
    }
    assert graph.pairs(LEAVES[:1], ["root"]).to_pandas().values.tolist() == [[LEAVES[0], "root", 0]]


def test_scipy_indices_are_positions_among_the_vertices(graph):
    assert graph.source(LEAVES[1]).to_scipy().toarray().tolist() == [[0.6, 1] + [0.6] * 10 + [0]]
    matrix = sum(batch.to_scipy() for batch in graph.join(0.5)).toarray()
    assert np.array_equal(matrix, np.pad(np.triu(np.full((12, 12), 0.6), 1), (0, 1)))


def test_a_pair_asked_for_twice_keeps_its_score_in_a_matrix(graph):
    for twice in (graph.pairs([LEAVES[0]] * 2, [LEAVES[1]] * 2), graph.topk_many([LEAVES[0]] * 2, 1)):
        assert twice.to_scipy().toarray()[0, 1] == twice.to_scipy().sum() == 0.6


@pytest.mark.filterwarnings("ignore:Graph is not fully connected")
def test_scikit_learn_takes_the_matrices(tmp_path):
    graph = oocsimrank.convert([(10 + leaf // 5, leaf) for leaf in range(10)], tmp_path / "stars.zarr")
    graph.build_index()
    assert graph.topk(0).to_scipy().col.dtype == np.int32
    for result in (next(graph.join(0.5)), graph.join(0.5), graph.topk_all(4)):
        matrix = result.to_scipy().tocsr()[:10, :10]
        found = SpectralClustering(2, affinity="precomputed", random_state=0).fit_predict(matrix + matrix.T)
        assert found.tolist() in ([0] * 5 + [1] * 5, [1] * 5 + [0] * 5)


def test_batches_give_a_whole_frame_or_matrix_whatever_a_loop_has_taken(graph):
    alike = graph.all_pairs(0.5)
    assert "source, target, score (not started)" in repr(alike)
    next(alike)
    assert "(66 read)" in repr(alike)
    assert alike.to_pandas().values.tolist() == [[u, v, 0.6] for u in LEAVES for v in LEAVES if u < v]
    assert np.array_equal(alike.to_scipy().toarray(), np.pad(np.triu(np.full((12, 12), 0.6), 1), (0, 1)))
    together = graph.topk_many(LEAVES[:2], 1, together=True)
    assert together.to_pandas().values.tolist() == [[None, LEAVES[2], 0.6]]
    assert together.to_scipy().toarray().tolist() == [[0, 0, 0.6] + [0] * 10]


def test_tables_are_short_and_escaped(graph):
    row = graph.source(LEAVES[0])
    assert repr(row).splitlines()[0] == "Row of 12, the first 10"
    assert row._repr_html_().count("<tr>") == 11
    assert "<b>" not in row._repr_html_()


def test_an_empty_result_is_like_any_other(graph):
    for empty in (graph.topk("root"), graph.pairs([], []), graph.join(0.7)):
        assert (empty.to_pandas().shape, empty.to_scipy().nnz) == ((0, 3), 0)
    assert " of 0" in repr(graph.topk("root")) and " of 0" in repr(graph.pairs([], []))


def test_results_can_be_pickled(graph):
    for result in (graph.source(LEAVES[0]), next(graph.all_pairs())):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.to_pandas().equals(result.to_pandas())
        assert (copy.to_scipy() != result.to_scipy()).nnz == 0


RESULTS = {
    "row": lambda graph: graph.topk(LEAVES[0], 2),
    "together": lambda graph: graph.topk(LEAVES[:2], together=True),
    "empty": lambda graph: graph.topk("root"),
    "pairs": lambda graph: graph.pairs(LEAVES[:2], ["root", LEAVES[0]]),
    "explanation": lambda graph: graph.explain(*LEAVES[:2]),
    "groups": lambda graph: graph.groups(0.5),
}


@pytest.mark.parametrize("ask", RESULTS.values(), ids=list(RESULTS))
def test_polars_and_duckdb_take_a_result(graph, ask):
    result = ask(graph)
    frame = result.to_pandas()
    rows = list(frame.itertuples(index=False, name=None))
    assert polars.DataFrame(result).columns == list(frame.columns)
    assert polars.DataFrame(result).rows() == duckdb.sql("select * from result").fetchall() == rows


def test_polars_and_duckdb_take_batches_again_and_again(graph):
    alike = graph.join(0.5)
    expected = [(u, v, 0.6) for u in LEAVES for v in LEAVES if u < v]
    assert len(duckdb.sql("select * from alike limit 1").fetchall()) == 1
    assert duckdb.sql("select * from alike order by source, target").fetchall() == expected
    assert sorted(polars.DataFrame(alike).rows()) == expected
    assert sum(map(len, alike)) == len(expected)
    assert polars.DataFrame(graph.join(0.7)).schema == polars.DataFrame(alike).schema


def test_integer_labels_stay_integers_in_arrow(tmp_path):
    graph = oocsimrank.convert([(0, 2**62), (0, -1)], tmp_path / "graph.zarr")
    graph.build_index()
    for result in (graph.topk(-1), graph.topk_many([-1]), graph.all_pairs()):
        assert pyarrow.table(result).to_pylist() == [{"source": -1, "target": 2**62, "score": 0.6}]
