"""A real scheduler and worker processes, all on the loopback address."""

import contextlib
import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest
import zarr

import oocsimrank
from oocsimrank.cli.main import main
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel import cluster as cluster_module
from oocsimrank.runtime.parallel.cluster import on_cluster
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.progress import Progress
from oocsimrank.simrank.bulk.groups import MIN_JOB_SOURCES
from oocsimrank.store.layout import Store
from tests.graphs import random_graph
from tools.web import web

distributed = pytest.importorskip("distributed")

# Without a dashboard Dask still serves HTTP, by default on every interface.
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
MEMORY = "512MiB"
EDGES = random_graph(1, vertices=800)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(cluster_module.connect(self.address))
        self.workers = []

    def grow_to(self, count):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        wait_until(lambda: len(self.client.nthreads()) == len(self.workers))
        options = "--no-nanny", "--nthreads", "2", "--local-directory", self._folder
        self.workers += [
            self._start("worker", self.address, *options) for _ in range(len(self.workers), count)
        ]
        wait_until(lambda: len(self.client.nthreads()) == count)
        return self

    def is_idle(self):
        return not any(self.client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

    def _start(self, role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *options]
        process = self._stack.enter_context(subprocess.Popen(command, cwd=self._folder))
        self._stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(shared_cluster):
    return shared_cluster.grow_to(2)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """A store indexed without a cluster."""
    path = tmp_path_factory.mktemp("local") / "graph.zarr"
    with oocsimrank.convert(EDGES, path, memory=MEMORY) as graph:
        graph.build_index(topk=True)
    return path


@pytest.fixture
def unindexed(tmp_path):
    oocsimrank.convert(EDGES, tmp_path / "graph.zarr", memory=MEMORY).close()
    return tmp_path / "graph.zarr"


def command(*words):
    return main([*map(str, words), "--memory", MEMORY])


def checksums(path):
    return Store.open(path).document["arrays"]


def runner_on(cluster):
    return on_cluster(Runner(Budget.plan(MEMORY)), cluster.client)


@contextlib.contextmanager
def at_first_progress(monkeypatch, action):
    """Do `action` at the first progress of the index or of top-k that comes after some saved work."""
    stage, count, waiting = Progress.stage, cluster_module._Dispatch._count, [action]

    @contextlib.contextmanager
    def watched(self, name, *details):
        with stage(self, name, *details) as advance:

            def watch(amount):
                advance(amount)
                if waiting and name in ("index pass 1", "topk"):
                    waiting.pop()()

            yield watch

    def count_after_a_part(self, key, done):
        if any(self._assignment.lease.parent.glob("*/*.part")):
            count(self, key, done)

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "stage", watched)
        patch.setattr(cluster_module._Dispatch, "_count", count_after_a_part)
        yield
    assert not waiting


@dataclass(frozen=True)
class Gated:
    """A task that says which process has it, and makes no headway past its first item until a gate opens."""

    folder: Path

    def __call__(self, items, budget, advance):
        advance(1)
        (self.folder / f"began-{os.getpid()}").touch()
        while not (self.folder / "gate").exists():
            advance(0)
            time.sleep(0.02)
        advance(len(items) - 1)
        (self.folder / f"done-{items.start}-{items.stop}").touch()


class GatedSweeps(Gated):
    sweeps_the_store = True


def exit_at_once(items, budget, advance):
    os._exit(1)


def done_blocks(folder):
    return sorted(tuple(map(int, path.name.split("-")[1:])) for path in folder.glob("done-*"))


def done_items(folder):
    return [item for block in done_blocks(folder) for item in range(*block)]


def test_the_test_cluster_listens_on_loopback_only(cluster):
    for process in [cluster.scheduler, *cluster.workers]:
        sockets = psutil.Process(process.pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_index_equals_a_local_one(cluster, local, unindexed):
    assert command("index", unindexed, "--topk", "--scheduler", cluster.address) == 0
    assert checksums(unindexed) == checksums(local)
    assert not list(unindexed.rglob("*.lease"))


@pytest.mark.parametrize(
    "query",
    [
        "topk --all -k 5",
        "all-pairs --min-score 0.02",
        "join --threshold 0.05",
        "join --threshold 0.05 --count",
    ],
)
def test_queries_equal_local_ones(cluster, local, capfd, query):
    name, *options = query.split()
    assert command(name, local, *options) == 0
    expected = capfd.readouterr().out
    assert command(name, local, *options, "--scheduler", cluster.address) == 0
    assert capfd.readouterr().out == expected
    assert int(expected) > 100 if "--count" in options else expected.count("\n") > 100


def test_a_normalized_join_equals_a_local_one(cluster, tmp_path, capfd):
    oocsimrank.convert(EDGES, tmp_path / "graph.zarr", memory=MEMORY).build_index(error=0.02, normalize=True)
    join = "join", tmp_path / "graph.zarr", "--threshold", "0.3", "--normalize"
    assert command(*join) == 0
    expected = capfd.readouterr().out
    assert command(*join, "--scheduler", cluster.address) == 0
    assert capfd.readouterr().out == expected
    assert expected.count("\n") > 100


def test_grouped_rows_equal_local_ones(cluster, tmp_path):
    edges = np.concatenate(list(web(MIN_JOB_SOURCES, 8 * MIN_JOB_SOURCES)))
    with oocsimrank.convert(edges, tmp_path / "graph.zarr", memory=MEMORY) as graph:
        graph.build_index()
        graph.topk_all(5).write(tmp_path / "here.tsv")
        graph.topk_all(5, client=cluster.client).write(tmp_path / "there.tsv")
    here, there = ((tmp_path / name).read_bytes() for name in ("here.tsv", "there.tsv"))
    assert here == there and here.count(b"\n") > MIN_JOB_SOURCES


def test_dense_matrix_equals_a_local_one(cluster, local, tmp_path):
    with oocsimrank.open(local, memory=MEMORY) as graph:
        graph.write_matrix(tmp_path / "here.zarr")
        graph.write_matrix(tmp_path / "there.zarr", client=cluster.client)
    here, there = (zarr.open(tmp_path / name / "scores")[:] for name in ("here.zarr", "there.zarr"))
    assert np.array_equal(here, there) and here.diagonal().all()


def test_a_worker_killed_midway_loses_nothing(cluster, local, unindexed, monkeypatch):
    def kill_a_worker():
        cluster.workers[0].kill()
        cluster.workers[0].wait()

    with at_first_progress(monkeypatch, kill_a_worker):
        assert command("index", unindexed, "--topk", "--scheduler", cluster.address) == 0
    assert checksums(unindexed) == checksums(local)


def test_progress_arrives_during_a_block_and_a_repeated_block_counts_once(cluster, tmp_path):
    amounts = []

    def advance(amount):
        amounts.append(amount)
        if len(amounts) == 2:  # both workers wait at the gate
            cluster.workers[0].kill()
            cluster.workers[0].wait()
            (tmp_path / "gate").touch()

    runner_on(cluster).run(Gated(tmp_path), [range(80)], advance, [tmp_path])
    assert amounts[:2] == [1, 1] and sum(amounts) == 80
    assert done_items(tmp_path) == list(range(80))


def test_a_task_that_sweeps_the_store_is_called_once_on_each_worker(cluster, tmp_path):
    (tmp_path / "gate").touch()
    runner_on(cluster).run(GatedSweeps(tmp_path), [range(80)], bool, [tmp_path])
    assert done_blocks(tmp_path) == [(0, 40), (40, 80)]


def test_the_block_of_a_frozen_worker_is_shared_out(cluster, tmp_path, monkeypatch):
    """Its connections stay open, so Dask would wait five minutes for it."""
    monkeypatch.setattr(cluster_module, "_SILENT_SECONDS", 2)
    amounts = []

    def advance(amount):
        amounts.append(amount)
        if len(amounts) == 2:  # both workers wait at the gate
            cluster.workers[0].send_signal(signal.SIGSTOP)
            os.waitpid(cluster.workers[0].pid, os.WUNTRACED)
            (tmp_path / "gate").touch()

    try:
        runner_on(cluster).run(GatedSweeps(tmp_path), [range(80)], advance, [tmp_path])
        assert sum(amounts) == 80 and done_items(tmp_path) == list(range(80))
        runner_on(cluster).run(GatedSweeps(tmp_path), [range(80, 90)], advance, [tmp_path])
        assert done_items(tmp_path) == list(range(90))
    finally:
        cluster.workers[0].send_signal(signal.SIGCONT)
    wait_until(cluster.is_idle)


def test_a_block_is_cut_again_when_the_cluster_has_grown(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_MAX_CLUSTER_GROWTH", 1.5)
    known = cluster_module._Dispatch._known_workers

    def one_and_then_two(self):
        began = len(list(tmp_path.glob("began-*")))
        if began == 2:
            (tmp_path / "gate").touch()
        return dict(sorted(known(self).items())[: began + 1])

    monkeypatch.setattr(cluster_module._Dispatch, "_known_workers", one_and_then_two)
    amounts = []
    runner_on(cluster).run(GatedSweeps(tmp_path), [range(80)], amounts.append, [tmp_path])
    assert sum(amounts) == 80 and {(0, 40), (40, 80)} <= set(done_blocks(tmp_path))


def test_a_block_that_kills_its_workers_ends_the_job(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_MAX_LOSSES", 0)
    with pytest.raises(oocsimrank.ResourceError, match="lost with every worker"):
        runner_on(cluster).run(exit_at_once, [range(1)], bool, [tmp_path])
    wait_until(lambda: any(worker.poll() for worker in cluster.workers))


def test_jobs_begun_on_the_cluster_resume_locally(cluster, local, unindexed, monkeypatch, capfd):
    def interrupt():
        raise KeyboardInterrupt

    for name, *options in (["index", "--topk"], ["topk", "--all"]):
        with at_first_progress(monkeypatch, interrupt):
            assert command(name, unindexed, *options, "--scheduler", cluster.address) == 130
        assert list(unindexed.parent.rglob("*.part"))
        assert command(name, unindexed, *options) == 0
        resumed = capfd.readouterr()
        assert "resuming" in resumed.err
    assert checksums(unindexed) == checksums(local)
    assert command("topk", local, "--all") == 0
    assert capfd.readouterr().out == resumed.out


KILLED_CLIENT = """
import sys
from pathlib import Path
from oocsimrank.runtime import budget
from oocsimrank.runtime.parallel import cluster, tasks
from tests.runtime.parallel.test_cluster import Gated

folder = Path(sys.argv[2])
with cluster.connect(sys.argv[1]) as client:
    runner = cluster.on_cluster(tasks.Runner(budget.Budget.plan()), client)
    runner.run(Gated(folder), [range(80)], bool, [folder])
"""


def test_blocks_stop_when_their_client_is_killed(cluster, tmp_path):
    with subprocess.Popen([sys.executable, "-c", KILLED_CLIENT, cluster.address, tmp_path]) as client:
        try:
            wait_until(lambda: len(list(tmp_path.glob("began-*"))) == 2)
        finally:
            client.kill()
    wait_until(cluster.is_idle)
    assert not list(tmp_path.glob("done-*"))


def test_blocks_stop_when_their_work_folder_is_cleared(cluster, tmp_path):
    def clear(amount):
        for lease in tmp_path.glob("*.lease"):
            lease.unlink()

    with pytest.raises(oocsimrank.ResourceError, match=r"\.lease"):
        runner_on(cluster).run(Gated(tmp_path), [range(80)], clear, [tmp_path])
    wait_until(cluster.is_idle)


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs a path that differs between processes")
def test_a_worker_that_cannot_see_the_store_is_named(cluster, unindexed, monkeypatch, capfd):
    monkeypatch.chdir(unindexed.parent)
    assert command("index", f"/proc/self/cwd/{unindexed.name}", "--scheduler", cluster.address) == 1
    message = capfd.readouterr().err
    assert "worker tcp://127.0.0.1:" in message and "cannot see /proc/self/cwd/graph.zarr" in message


def test_a_worker_with_another_release_is_refused(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(oocsimrank, "__version__", "99")
    with pytest.raises(oocsimrank.ResourceError, match=r"has oocsimrank .* install oocsimrank 99 there"):
        runner_on(cluster).run(Gated(tmp_path), [range(8)], bool, [tmp_path])


@pytest.mark.parametrize(
    ("usual", "other", "message"),
    [
        (sysconfig.get_python_version(), "3.99", "has Python 3.99: install Python 3.1"),
        (oocsimrank.__version__, ModuleNotFoundError(), "has no oocsimrank: install"),
    ],
)
def test_a_foreign_worker_is_refused_and_gets_no_bytecode(
    cluster, tmp_path, monkeypatch, usual, other, message
):
    ask = cluster.client.run

    def ask_a_foreign_worker(*question, **options):
        answers = ask(*pickle.loads(pickle.dumps(question)), **options)  # `pickle` refuses bytecode
        return {worker: other if answer == usual else answer for worker, answer in answers.items()}

    monkeypatch.setattr(cluster.client, "run", ask_a_foreign_worker)
    with pytest.raises(oocsimrank.ResourceError, match=message):
        runner_on(cluster).run(Gated(tmp_path), [range(8)], bool, [tmp_path])


def test_a_cluster_without_workers_and_a_lost_scheduler_are_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_WORKER_WAIT_SECONDS", 0)
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 3)
    with contextlib.ExitStack() as stack:
        cluster = Cluster(tmp_path, stack)
        with pytest.raises(oocsimrank.ResourceError, match="no workers"):
            runner_on(cluster).run(Gated(tmp_path), [range(8)], bool, [tmp_path])
        cluster.grow_to(1)
        with pytest.raises(oocsimrank.ResourceError, match="lost the scheduler"):
            runner_on(cluster).run(
                Gated(tmp_path), [range(8)], lambda _: cluster.scheduler.kill(), [tmp_path]
            )


def test_an_unreachable_scheduler_is_explained(unindexed, monkeypatch, capfd):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert command("index", unindexed, "--scheduler", address) == 1
    assert f"cannot reach a Dask scheduler at {address}" in capfd.readouterr().err


def test_a_missing_extra_is_named(cluster, unindexed, monkeypatch, capfd):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "distributed", None)
        assert command("index", unindexed, "--scheduler", cluster.address) == 1
    assert "`cluster` extra" in capfd.readouterr().err
