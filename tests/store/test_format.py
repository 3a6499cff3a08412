"""Stores of format version 1 stay readable. The fixtures are never made again: a new format adds its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import oocsimrank
from oocsimrank.store.integrity import find_damage
from oocsimrank.store.layout import ARRAY_NAMES, Store
from tests.graphs import exact_simrank

FIXTURES = Path(__file__).parent / "fixtures"
EDGES = np.array([(0, 1), (0, 2), (1, 3), (2, 4), (4, 2), (3, 0)])
LABELS = {
    "v1-text.zarr": ["ant", "bee", "cat", "dog", "émeu"],
    "v1-mapped.zarr": [-5, 0, 7, 2**32, 2**63 - 1],
}
each_fixture = pytest.mark.parametrize("name", LABELS)


@each_fixture
def test_an_old_store_gives_known_scores(name):
    labels, exact = LABELS[name], exact_simrank(EDGES, 0.8)
    with oocsimrank.open(FIXTURES / name) as graph:
        assert graph.vertices().tolist() == labels
        assert graph.pair(labels[1], labels[2]) == pytest.approx(0.413551, abs=0.001)
        scores = [graph.source(label).to_scipy().toarray()[0] for label in labels]
        assert np.abs(scores - exact).max() <= 0.001
        assert graph.topk(labels[3], 1, method="sampled").vertices.tolist() == [labels[4]]
    assert find_damage(Store.open(FIXTURES / name), *ARRAY_NAMES) == []


@each_fixture
def test_an_old_store_takes_a_new_index(name, tmp_path):
    with oocsimrank.open(shutil.copytree(FIXTURES / name, tmp_path / name)) as graph:
        graph.build_index(force=True)
        assert graph.pair(*LABELS[name][1:3]) == pytest.approx(exact_simrank(EDGES)[1, 2], abs=0.005)


@each_fixture
def test_plain_zarr_reads_a_store(name):
    root = zarr.open(FIXTURES / name, mode="r")
    metadata = root.attrs["oocsimrank"]
    assert (metadata["format_version"], metadata["vertices"], metadata["edges"]) == (1, 5, 6)
    for side, edges in (("out", EDGES), ("in", EDGES[:, ::-1])):
        owners = np.repeat(np.arange(5), np.diff(root[f"{side}/offsets"][:]))
        assert np.column_stack([owners, root[f"{side}/ids"][:]]).tolist() == sorted(edges.tolist())
    assert root[metadata["index"]["group"]]["diagonal"][0] == pytest.approx(1 - 0.8)
    if metadata["labels"] == "text":
        assert root["labels/text"][:].tobytes().decode() == "".join(LABELS[name])
    else:
        assert root["labels/values"][:].tolist() == LABELS[name]
