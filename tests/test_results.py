import pickle

import numpy as np
import pytest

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


def test_tables_are_short_and_escaped(graph):
    row = graph.source(LEAVES[0])
    assert repr(row).splitlines()[0] == "Row of 12, the first 10"
    assert row._repr_html_().count("<tr>") == 11
    assert "<b>" not in row._repr_html_()


def test_an_empty_result_is_like_any_other(graph):
    for empty in (graph.topk("root"), graph.pairs([], [])):
        assert (len(empty), empty.to_pandas().shape, empty.to_scipy().nnz) == (0, (0, 3), 0)
        assert " of 0" in repr(empty)


def test_results_can_be_pickled(graph):
    for result in (graph.source(LEAVES[0]), next(graph.all_pairs())):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.to_pandas().equals(result.to_pandas())
        assert (copy.to_scipy() != result.to_scipy()).nnz == 0
