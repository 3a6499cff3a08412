"""The least budget holds for the whole process, on graphs that fill it, while the kernels compile."""

from pathlib import Path

import pytest

import oocsimrank
from bench import measure
from tests.graphs import random_graph
from tools.social import social
from tools.tile import Tiling

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not Path("/usr/bin/time").exists(), reason="GNU time measures the peak"),
]


@pytest.fixture
def within_least_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.chdir(Path(oocsimrank.__file__).parents[1])

    def check(command, store, *options):
        least = oocsimrank.open(store).info()["least_memory"]
        taken = measure.run(
            [*measure.OOCSIMRANK, command, store, *options, "--memory", least, "--threads", 2]
        )
        assert taken.peak_rss <= least, command

    return check


def test_index_and_queries(tmp_path, within_least_memory):
    store = tmp_path / "social.zarr"
    oocsimrank.convert(social(600_000, 20_000_000, seed=0), store)
    within_least_memory("index", store, "--error", 0.02)
    within_least_memory("topk", store, *range(40), "-o", tmp_path / "best.parquet")
    within_least_memory("verify", store)


def test_join(tmp_path, within_least_memory):
    store = tmp_path / "tiled.zarr"
    oocsimrank.convert(iter(Tiling(random_graph(1), 15_000)), store).build_index(error=0.03)
    within_least_memory("join", store, "--threshold", 0.2, "-o", tmp_path / "pairs.tsv")
    within_least_memory("join", store, "--threshold", 0.2, "-o", tmp_path / "pairs.npz")
