import numpy as np
import pytest
import zarr

from oocsimrank.simrank.index import ranked_list_builder
from oocsimrank.simrank.query.search import ranked_lists
from oocsimrank.store.layout import Store


@pytest.mark.parametrize("batch", [100, 2500, 1 << 20])
def test_long_lists_start_with_their_followers_of_least_in_degree(indexed, tmp_path, monkeypatch, batch):
    random = np.random.default_rng(0)
    edges = np.unique(
        np.stack([(12 * random.random(9000) ** 3).astype(int), np.arange(9000) % 3000], 1), axis=0
    )
    monkeypatch.setattr(ranked_list_builder, "_BATCH", batch)
    indexed(edges, error=0.05)
    paths = Store.open(tmp_path / "0.zarr").arrays()
    vertices, offsets, ids = (
        zarr.open(paths[f"ranked/{name}"], mode="r")[:] for name in ("vertices", "offsets", "ids")
    )
    degrees = np.bincount(edges[:, 1])
    assert vertices.tolist() == np.flatnonzero(np.bincount(edges[:, 0]) >= ranked_lists.LONG_LIST).tolist()
    assert len(vertices) > 1
    for number, vertex in enumerate(vertices):
        followers = edges[edges[:, 0] == vertex, 1]
        first, others, stop = offsets[2 * number : 2 * number + 3]
        assert others - first == np.count_nonzero(degrees[followers] == 1)
        wanted = followers[np.argsort(degrees[followers], kind="stable")]
        assert np.array_equal(ids[first:stop], wanted[: others - first + len(followers) // 4])
