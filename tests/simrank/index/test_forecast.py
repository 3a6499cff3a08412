import numpy as np
import pytest

import oocsimrank
from oocsimrank.simrank.index.forecast import steps_per_vertex
from oocsimrank.store.layout import Store
from tests.graphs import clique, cycle, star


def steps_of(edges, folder):
    oocsimrank.convert(edges, folder / "graph.zarr", force=True)
    return steps_per_vertex(Store.open(folder / "graph.zarr"))


@pytest.mark.parametrize("edges", [cycle(9), star(9)], ids=["cycle", "star"])
def test_a_graph_without_two_links_to_a_vertex_needs_no_walks(edges, tmp_path):
    assert steps_of(edges, tmp_path) == 0


def test_walks_that_end_at_once_cost_less_than_walks_that_meet(tmp_path):
    two_layers = np.array([(u, v) for u in range(5) for v in range(5, 10)])
    assert 0 < 10 * steps_of(two_layers, tmp_path) < steps_of(clique(10), tmp_path)
