import networkx
import numpy as np
import pytest

import oocsimrank
from tests.graphs import random_graph
from tools import exact


def exact_terms(edges, weights, u, v, decay=0.6):
    """c^t D_w (P^t e_u)_w (P^t e_v)_w, indexed by t and w."""
    step = exact.transitions(edges, weights)[1]
    diagonal = exact.exact_diagonal(step, exact.exact_simrank(edges, decay, weights), decay)
    walks = [np.linalg.matrix_power(step.toarray(), t) for t in range(60)]
    return np.array([decay**t * diagonal * walk[:, u] * walk[:, v] for t, walk in enumerate(walks)]), diagonal


def les_miserables():
    matrix = networkx.to_scipy_sparse_array(networkx.les_miserables_graph(), format="coo")
    return np.column_stack(matrix.coords), matrix.data


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    ("edges", "weights"), [(random_graph(2), None), les_miserables()], ids=["plain", "weighted"]
)
def test_the_shares_are_the_terms_of_the_series(edges, weights, normalize, tmp_path):
    table = edges if weights is None else np.column_stack([edges, weights])
    with oocsimrank.convert(table, tmp_path / "graph.zarr", weighted=weights is not None) as graph:
        graph.build_index(normalize=True)
        for u in (0, 1, 10):
            v = graph.topk(u, 1, normalize=normalize).vertices[0]
            why = graph.explain(u, v, normalize=normalize)
            terms, diagonal = exact_terms(edges, weights, u, v)
            terms /= np.sqrt((1 - diagonal[u]) * (1 - diagonal[v])) if normalize else 1
            found = np.zeros_like(terms)
            found[why.steps, why.vertices] = why.shares
            assert np.count_nonzero(found) == len(why) > 0
            assert np.abs(found - terms).max() <= (0.02 if normalize else 0.005)
            assert why.score == pytest.approx(graph.pair(u, v, normalize=normalize), rel=1e-5)
            order = list(zip(-why.shares, why.steps, why.vertices, strict=True))
            assert order == sorted(order)


def test_a_vertex_meets_itself_at_the_start_and_strangers_never(indexed):
    graph = indexed(np.array([(0, 1), (2, 3)]), normalize=True)
    for normalize in (False, True):
        itself = graph.explain(1, 1, normalize=normalize)
        assert (itself.vertices.tolist(), itself.steps.tolist(), itself.shares.tolist()) == ([1], [0], [1])
        strangers = graph.explain(1, 3, normalize=normalize)
        assert (len(strangers), strangers.score) == (0, 0)
    assert graph.explain(0, 0, normalize=True).score == graph.pair(0, 0, normalize=True) == 0
