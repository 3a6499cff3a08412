import numpy as np
import pytest

import oocsimrank
from oocsimrank.errors import ResourceError
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import KIB, MIB
from oocsimrank.simrank.join.candidates import CANDIDATE
from oocsimrank.simrank.join.checking import by_sketches
from oocsimrank.simrank.join.checking.cases import make_rules
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache
from tests.graphs import exact_simrank, random_graph

EDGES, TOLERANCE = random_graph(3, 150), 0.004


@pytest.fixture
def close_all_pairs(tmp_path, monkeypatch):
    """Score every pair of vertices with in-links, with no bounds to lean on."""
    oocsimrank.convert(EDGES, tmp_path / "graph.zarr").build_index()
    store = layout.Store.open(tmp_path / "graph.zarr")
    linked = np.unique(EDGES[:, 1])
    pairs = np.zeros(len(linked) * (len(linked) - 1) // 2, CANDIDATE)
    pairs["source"], pairs["target"] = linked[np.array(np.triu_indices(len(linked), 1))]
    pairs["upper"] = 0.6
    files = open_arrays(store, layout.DIAGONAL, layout.IN_OFFSETS, layout.IN_IDS)
    monkeypatch.setattr(by_sketches, "_MIN_CACHE_BYTES", 0)

    def close(size, threads):
        rules = make_rules(JoinSettings(0.1), TOLERANCE, by_sketches.MASSES, scoring=True)
        size += threads * by_sketches.thread_bytes(0.6)
        with Workers(threads) as workers:
            lists = BlockCache(files, 8 * MIB, threads)
            checker = by_sketches.BySketches(lists, store.vertices, rules, 0.6, 0, size, workers)
            return pairs, checker.verdicts(pairs, np.zeros(len(pairs), bool)).scores

    return close


def test_a_full_cache_and_threads_change_no_score(close_all_pairs):
    pairs, ample = close_all_pairs(64 * MIB, 1)
    assert np.abs(ample - exact_simrank(EDGES, 0.6)[pairs["source"], pairs["target"]]).max() <= 0.005
    for size, threads in ((256 * KIB, 1), (512 * KIB, 3)):
        assert np.array_equal(close_all_pairs(size, threads)[1], ample)


def test_a_cache_too_small_for_one_pair_is_an_error(close_all_pairs):
    with pytest.raises(ResourceError, match="outgrew"):
        close_all_pairs(KIB, 1)
