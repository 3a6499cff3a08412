import numpy as np
import pytest

import oocsimrank
from oocsimrank.runtime.budget import Budget
from oocsimrank.simrank.twins import find_twins
from oocsimrank.store.layout import Store


@pytest.mark.parametrize("memory", [1 << 30, 40_000], ids=["one table", "many partitions"])
def test_twins_are_the_vertices_with_equal_lists(tmp_path, memory):
    random = np.random.default_rng(0)
    few_parents = [(u, v) for v in range(3000) for u in random.integers(0, 12, random.integers(0, 4))]
    long_lists = [(u, v) for v in range(3000, 3004) for u in range(v == 3002, 2500)]
    graph = oocsimrank.convert(np.array(few_parents + long_lists), tmp_path / "graph.zarr")
    lists = {v: set() for v in graph.vertices().tolist()}
    for u, v in few_parents + long_lists:
        lists[v].add(u)
    first = {}
    expected = [first.setdefault(frozenset(parents) or i, i) for i, parents in enumerate(lists.values())]
    found = find_twins(Store.open(tmp_path / "graph.zarr"), tmp_path, Budget(memory, 2, reserved=0), bool)
    assert found.tolist() == expected
    assert [path.name for path in tmp_path.iterdir()] == ["graph.zarr"]
