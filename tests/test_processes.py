"""A graph in other processes: pickled, or inherited by a fork."""

import multiprocessing
import pickle
import threading

import pytest
from numba.core.compiler_lock import global_compiler_lock

import oocsimrank
from oocsimrank.store.sorted_labels import SortedLabels
from tests.graphs import random_graph

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
FORK = multiprocessing.get_context("fork")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("graph") / "graph.zarr"
    oocsimrank.convert(random_graph(5), path, sides=("a", "b")).build_index()
    return path


def best(view, source=1):
    return view.topk(source, 3).vertices.tolist()


def child_agrees(view, expected):
    child = FORK.Process(target=lambda: exit(best(view) != expected))
    child.start()
    child.join(60)
    child.kill()
    return child.exitcode == 0


def test_a_graph_and_a_side_pickle_as_path_and_settings(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = oocsimrank.open(path, memory="400MiB", threads=1, tmp_dir="work")
    side = graph.side("b")
    expected = [best(side, source) for source in range(3)]
    assert len(pickle.dumps(graph)) < 1000
    copy = pickle.loads(pickle.dumps(graph))
    assert copy._session.resources == ("400MiB", 1, tmp_path / "work", False)
    copy.close()
    with FORK.Pool(1) as pool:
        assert pool.starmap(best, [(side, source) for source in range(3)]) == expected


def test_a_fork_while_another_thread_queries(path):
    side, stop = oocsimrank.open(path, threads=1).side("a"), threading.Event()
    expected = best(side)

    def query():
        while not stop.is_set():
            best(side)

    thread = threading.Thread(target=query)
    thread.start()
    try:
        assert all(child_agrees(side, expected) for _ in range(5))
    finally:
        stop.set()
        thread.join()


def test_a_fork_while_another_thread_holds_every_lock(path):
    side = oocsimrank.open(path, threads=1).side("a")
    expected, held, forked = best(side), threading.Event(), threading.Event()
    session, engine = side._session, side._session.snapshot().queries.engine
    cached = getattr(SortedLabels._first_of_consecutive, "lock", threading.Lock())

    def hold():
        with session._lock, engine.cache.borrow(), cached:
            with global_compiler_lock:
                held.set()
            forked.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    held.wait()
    try:
        assert child_agrees(side, expected)
    finally:
        forked.set()
        thread.join()
