"""What `index` adds to a store, and what it leaves alone."""

import contextlib
import shutil

import numpy as np
import pytest

import oocsimrank
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.store import layout
from oocsimrank.store.layout import Store
from tests.graphs import random_graph
from tests.simrank.index.stored import FIXTURES, array_of, diagonal_of, files_of, make_store


def test_twins_share_one_walk_and_their_diagonal(tmp_path, monkeypatch):
    edges, walked, run = random_graph(1, 200), set(), BatchedWalks.run
    copies = 300 + np.arange(50)
    parents = edges[edges[:, 1] == 0, 0]
    edges = np.concatenate([edges, [(parent, copy) for parent in parents for copy in copies]])

    def recorded(self, groups, advance):
        groups = list(groups)
        walked.update(*(group["first"].tolist() for group in groups))
        return run(self, groups, advance)

    monkeypatch.setattr(BatchedWalks, "run", recorded)
    oocsimrank.open(make_store(tmp_path / "g", edges)).build_index()
    twins, diagonal = array_of(tmp_path / "g", layout.TWINS), diagonal_of(tmp_path / "g")
    assert not twins[-50:].any()
    assert np.array_equal(diagonal, diagonal[twins])
    assert {0} <= walked <= set(twins.tolist())


@pytest.mark.parametrize("name", ["v1-text.zarr", "v1-mapped.zarr"])
def test_an_index_of_the_first_release_is_completed_without_a_walk(tmp_path, monkeypatch, name):
    path = shutil.copytree(FIXTURES / name, tmp_path / name)
    before = Store.open(path)
    monkeypatch.delattr(BatchedWalks, "run")
    oocsimrank.open(path).build_index(**{key: before.index[key] for key in ("decay", "error", "seed")})
    after = Store.open(path)
    assert layout.TWINS in after.arrays()
    assert np.array_equal(diagonal_of(path), diagonal_of(FIXTURES / name))
    assert after.topk == before.topk is not None
    assert after.index["passes_run"] == before.index["passes_run"]


@pytest.mark.slow
def test_weights_and_norms_on_a_cluster_equal_local_ones(tmp_path):
    from tests.runtime.parallel.test_cluster import MEMORY, Cluster  # which skips without Dask

    edges = random_graph(3, 300)
    here = make_store(tmp_path / "here", edges, np.random.default_rng(0).uniform(0.1, 10, len(edges)))
    there = shutil.copytree(here, tmp_path / "there")
    oocsimrank.open(here).build_index(error=0.02, normalize=True)
    with contextlib.ExitStack() as stack:
        cluster = Cluster(tmp_path, stack)
        cluster.grow_to(2)
        oocsimrank.open(there, memory=MEMORY).build_index(error=0.02, normalize=True, client=cluster.client)
    assert files_of(there) == files_of(here)
