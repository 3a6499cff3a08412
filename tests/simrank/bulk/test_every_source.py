import numpy as np
import pytest

import oocsimrank
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank.bulk import every_source
from oocsimrank.store.checkpoint import Parts
from oocsimrank.store.layout import Store
from tests.graphs import random_graph
from tools.tile import Tiling


def test_scattered_blocks_resume_and_give_the_rows_of_single_queries(indexed, tmp_path, monkeypatch):
    indexed(iter(Tiling(random_graph(1), 40)), error=0.02)
    store, runner = Store.open(tmp_path / "0.zarr"), Runner(Budget.plan(threads=1))
    written, write = [], Parts.write

    def write_until_interrupted(parts, items, batches):
        if len(written) == 8:
            written.append(range(0))
            raise KeyboardInterrupt
        write(parts, items, batches)
        written.append(items)

    def rows():
        with every_source.results_of(store, every_source.TopKOfAll(3, "push", None), runner) as results:
            return np.concatenate(list(results))

    monkeypatch.setattr(Parts, "write", write_until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        rows()
    # The first blocks come from every quarter of the graph, so their time says what the rest will take.
    assert {4 * block.start // store.vertices for block in written[:8]} == {0, 1, 2, 3}
    found = rows()
    assert sum(map(len, written)) == store.vertices
    graph = oocsimrank.open(store.path)
    singles = [graph.topk(int(label), 3) for label in graph.vertices()]
    assert np.array_equal(
        graph.vertices()[found["target"]], np.concatenate([row.vertices for row in singles])
    )
    assert found["score"] == pytest.approx(np.concatenate([row.scores for row in singles]), rel=1e-6)
