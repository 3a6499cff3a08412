"""Walkers that wait on disk give the very statistics of those that stay in memory."""

import numpy as np
import pytest

import oocsimrank
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import GIB, MIB
from oocsimrank.simrank.index import passes
from oocsimrank.simrank.walks import visit_log, waiting_memory
from oocsimrank.simrank.walks.batch_gather import NeighbourGather
from oocsimrank.simrank.walks.batch_memory import Workload
from oocsimrank.simrank.walks.batch_state import WALK_REQUEST
from oocsimrank.simrank.walks.batch_windows import Windows
from oocsimrank.simrank.walks.batched_walks import BatchedWalks
from oocsimrank.simrank.walks.diagonal_estimates import ESTIMATE
from oocsimrank.simrank.walks.waiting_memory import WaitingPlan, plan_waiting, room_for_mass
from oocsimrank.simrank.walks.waiting_walks import WaitingWalks
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.layout import NO_VERTEX, Store
from tests.simrank.index.stored import diagonal_of, make_store
from tools.social import social
from tools.web import web

VERTICES = 9000


def skewed_edges(random):
    """Hubs both ways, three edge blocks, vertices without in-links, and one that most walks pass through."""
    ends = (VERTICES * random.random((330_000, 2)) ** [3, 2]).astype(np.int64)
    ends = ends[ends[:, 1] % 7 > 0]
    funnel = np.stack([np.ones(VERTICES // 14, np.int64), 14 * np.arange(VERTICES // 14)], 1)
    return np.concatenate([ends, funnel, np.stack([np.arange(VERTICES), np.full(VERTICES, 2)], 1)])


@pytest.fixture(scope="module", params=["plain", "weighted"])
def files(request, tmp_path_factory):
    random, folder = np.random.default_rng(0), tmp_path_factory.mktemp("waiting")
    edges = skewed_edges(random)
    weights = np.exp(2 * random.normal(size=len(edges))) if request.param == "weighted" else None
    store = Store.open(make_store(folder / "g", edges, weights))
    estimates = np.zeros(VERTICES, ESTIMATE)
    estimates["correction"], estimates["error_bound"] = (
        random.random(VERTICES),
        random.integers(3, size=VERTICES),
    )
    writer = ArrayWriter(folder / "state", np.int64, "none")
    writer.append(estimates.view(np.int64))
    writer.finish()
    arrays = open_arrays(store, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE)
    return {**arrays, layout.INDEX_STATE: ArrayFile(folder / "state")}


@pytest.mark.parametrize(
    ("threads", "block_bits", "batches", "rooms", "kept", "error", "folds"),
    [
        (1, 8, 64, 100, 0, 0.005, False),  # one round a step
        (2, 8, 64, 1, 40_000, 0.005, True),  # a block does not fit, and some walkers stay in memory
        (3, 11, 7, 2, 0, 1e-7, True),  # several cohorts, and the widest keys
        (2, 14, 64, 3, GIB // 64, 0.1, False),  # one block, and nothing on disk
    ],
)
def test_statistics_are_those_of_walkers_in_memory(
    files, tmp_path, monkeypatch, threads, block_bits, batches, rooms, kept, error, folds
):
    random, requests = np.random.default_rng(1), np.zeros(VERTICES, WALK_REQUEST)
    requests["first"], requests["second"] = np.arange(VERTICES), NO_VERTEX
    requests["mass"], requests["steps"] = (
        5 + 60 * random.random(VERTICES) ** 3,
        random.integers(2, 9, VERTICES),
    )
    requests["mass"][[1, 5000]], requests["via_hubs"] = 9000, random.integers(2, size=VERTICES)
    groups = np.split(requests, [1, 700, 701, 6000])
    spare = int(room_for_mass(np.float64(10_100))) + 256
    windows = Windows(files, 16 * MIB, 1 << block_bits)
    plan = WaitingPlan(windows, block_bits, batches, 10_000, 500, spare, 8 * spare * rooms, kept)
    monkeypatch.setattr(visit_log, "_MAX_OVER_STATISTICS", 0.2 if folds else np.inf)

    done = []
    with Workers(threads) as workers:
        expected = np.concatenate(list(BatchedWalks(files, 0.6, error, 3, GIB, workers).run(groups)))
        found = list(WaitingWalks(files, 0.6, error, 3, plan, workers, tmp_path).run(groups, done.append))
    assert np.count_nonzero(expected["numerator"]) > VERTICES / 3
    assert np.concatenate(found).tobytes() == expected.tobytes()
    assert {1, 700, 701, 6000} <= set(np.cumsum([len(piece) for piece in found]))
    assert sum(done) == pytest.approx(VERTICES)
    assert not any(tmp_path.iterdir())


def test_walkers_wait_only_beside_a_large_graph_and_with_room_on_the_disk(files, monkeypatch):
    many, size = Workload(10**7, 1000, 40), 64 * MIB
    assert plan_waiting(files, size, 2, many, 100 * GIB) is None
    monkeypatch.setattr(waiting_memory, "MIN_GRAPH_OVER_MEMORY", 0)
    monkeypatch.setattr(waiting_memory, "_MAX_MASS_PER_EDGE", 1000)
    plan = plan_waiting(files, size, 2, many, 100 * GIB)
    assert plan.walker_bytes + 2 * plan.kept_bytes + 8 * (plan.batches * plan.slots + 2 * plan.spare) < size
    assert plan_waiting(files, size, 2, many, 100 * MIB) is None
    assert plan_waiting(files, size, 2, many._replace(requests=1000), 100 * GIB) is None
    assert plan_waiting(files, size, 2, many._replace(max_mass=3 << 20), 100 * GIB) is None


def test_a_crawl_counts_for_less_than_a_graph_without_locality(tmp_path):
    shares = []
    for generator in (web, social):
        store = Store.open(
            make_store(tmp_path / generator.__name__, np.concatenate(list(generator(80_000, 10**6))))
        )
        files = open_arrays(store, layout.IN_IDS)
        shares.append(waiting_memory._swept_bytes(files) / files[layout.IN_IDS].format.shards[0][0])
    assert shares[0] < 0.3 < 0.5 < shares[1]


def test_an_interrupted_index_with_waiting_walkers_resumes_to_the_same_diagonal(tmp_path, monkeypatch):
    edges = skewed_edges(np.random.default_rng(2))
    oocsimrank.open(make_store(tmp_path / "in-memory", edges)).build_index(error=0.02)
    monkeypatch.setattr(waiting_memory, "MIN_GRAPH_OVER_MEMORY", 0)
    monkeypatch.setattr(waiting_memory, "_MIN_MASS_PER_BYTE", 0)
    monkeypatch.delattr(passes, "BatchedWalks")
    graph = oocsimrank.open(make_store(tmp_path / "g", edges), threads=1)
    gather, calls = NeighbourGather.gather, []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == 12:
            raise ZeroDivisionError
        gather(*arguments)

    monkeypatch.setattr(NeighbourGather, "gather", failing)
    with pytest.raises(ZeroDivisionError):
        graph.build_index(error=0.02)
    graph.build_index(error=0.02)
    assert len(calls) > 24
    assert np.array_equal(diagonal_of(tmp_path / "g"), diagonal_of(tmp_path / "in-memory"))
    assert not list((tmp_path / "g").rglob("walkers"))
