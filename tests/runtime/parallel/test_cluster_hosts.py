"""Dask at its default settings across three hosts with a shared folder, and workers that are cut off."""

import contextlib
import shutil
import subprocess
import sys
import uuid

import pytest

import oocsimrank
from tests.runtime.parallel.held_writes import Hold
from tests.runtime.parallel.hosts import Hosts
from tests.runtime.parallel.test_cluster import EDGES, MEMORY, command, wait_until

HEAD, WORKERS = 0, (1, 2)
SCHEDULER = f"tcp://{Hosts.address(HEAD)}:8786"
QUERIES = {"topk": ["--all", "-k", "5"], "join": ["--threshold", "0.05"]}

AS_INSTALLED = "-m", "oocsimrank"
IMPATIENT = (
    "-c",
    """
import sys
from oocsimrank.cli.main import main
from oocsimrank.runtime.parallel import cluster

cluster._SILENT_SECONDS = 2
sys.exit(main(sys.argv[1:]))
""",
)


class Cluster:
    def __init__(self, folder, stack):
        self._hosts, self._folder = Hosts(1 + len(WORKERS), stack), folder
        self._workers, self._cut_off = {}, set()
        self._start(HEAD, "scheduler", "--scheduler-file", "scheduler.json")
        self.wait_until((folder / "scheduler.json").exists)

    def wait_until(self, condition):
        """A worker that was cut off for 30 s ends itself, as one may on a slow machine, and is replaced."""

        def supervised():
            for host in set(WORKERS) - self._cut_off:
                if host not in self._workers or self._workers[host].poll() is not None:
                    options = "--no-nanny", "--nthreads", 1, "--local-directory", self._folder
                    preload = "--preload", Hold.__module__
                    self._workers[host] = self._start(host, "worker", SCHEDULER, *options, *preload)
            return condition()

        wait_until(supervised)

    def begin(self, program, *words):
        options = "--scheduler", SCHEDULER, "--memory", MEMORY
        return self._hosts.start(
            HEAD, sys.executable, *program, *words, *options, stderr=subprocess.PIPE, text=True
        )

    def finish(self, job):
        """The job's notices."""
        self.wait_until(lambda: job.poll() is not None)
        notices = job.stderr.read()
        assert job.returncode == 0, notices
        return notices

    def hold(self, prefix):
        hold = Hold(self._folder / f"{prefix}.{uuid.uuid4().hex}.asked")
        hold.asked.touch()
        return hold

    def held_host(self, hold):
        self.wait_until(lambda: hold.held.exists() and hold.held.read_text())
        return next(host for host in WORKERS if Hosts.address(host) == hold.held.read_text())

    def release(self, hold):
        hold.released.touch()
        self.wait_until(hold.passed.exists)

    def release_from_every_worker(self, holds):
        assert set(map(self.held_host, holds)) == set(WORKERS)
        for hold in holds:
            self.release(hold)

    def cut_off(self, host):
        self._cut_off.add(host)
        self._hosts.set_link(host, "down")

    def reconnect(self):
        while self._cut_off:
            self._hosts.set_link(self._cut_off.pop(), "up")

    def _start(self, host, role, *options):
        place = "--host", Hosts.address(host), "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        program = sys.executable, "-m", f"distributed.cli.dask_{role}"
        return self._hosts.start(host, *program, *place, *options, cwd=self._folder)


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.reconnect()
    return shared_cluster


@pytest.fixture(scope="module")
def local(shared_cluster, tmp_path_factory):
    """A folder with a store and the tables of the queries, all made without a cluster."""
    folder = tmp_path_factory.mktemp("local")
    with oocsimrank.convert(EDGES, folder / "graph.zarr", memory=MEMORY) as graph:
        graph.build_index(topk=True)
    for name in QUERIES:
        assert command(*query(name, folder)) == 0
        assert (folder / f"{name}.tsv").read_text().count("\n") > 100
    return folder


def query(name, folder):
    return name, folder / "graph.zarr", *QUERIES[name], "-o", folder / f"{name}.tsv"


def contents(folder):
    """Of every file, so that what a late worker left behind would show."""
    return {path.relative_to(folder): path.is_dir() or path.read_bytes() for path in folder.rglob("*")}


def without(table, local, tmp_path):
    shutil.copytree(local, tmp_path, ignore=shutil.ignore_patterns(table), dirs_exist_ok=True)


def test_jobs_equal_local_ones(cluster, local, tmp_path):
    oocsimrank.convert(EDGES, tmp_path / "graph.zarr", memory=MEMORY).close()
    holds = [cluster.hold("explored") for _ in WORKERS]
    job = cluster.begin(AS_INSTALLED, "index", tmp_path / "graph.zarr", "--topk")
    cluster.release_from_every_worker(holds)
    cluster.finish(job)
    for name in QUERIES:
        cluster.finish(cluster.begin(AS_INSTALLED, *query(name, tmp_path)))
    assert contents(tmp_path) == contents(local)


def test_a_worker_that_was_cut_off_writes_into_a_past_pass_and_comes_back(cluster, local, tmp_path):
    store = tmp_path / "graph.zarr"
    oocsimrank.convert(EDGES, store, memory=MEMORY).close()
    late, other = cluster.hold("pass-0"), cluster.hold("pass-1")
    job = cluster.begin(IMPATIENT, "index", store, "--topk")
    host = cluster.held_host(late)
    cluster.cut_off(host)
    assert cluster.held_host(other) != host and not list(store.glob("*/pass-0*"))
    cluster.release(late)
    assert list(store.glob("*/pass-0*/*.part"))

    holds = [cluster.hold("explored") for _ in WORKERS]
    cluster.reconnect()
    cluster.release(other)
    cluster.release_from_every_worker(holds)
    cluster.finish(job)
    assert contents(store) == contents(local / "graph.zarr")


def test_a_worker_that_was_cut_off_leaves_a_finished_job_alone(cluster, local, tmp_path):
    without("join.tsv", local, tmp_path)
    late = cluster.hold("results")
    job = cluster.begin(IMPATIENT, *query("join", tmp_path))
    cluster.cut_off(cluster.held_host(late))
    cluster.finish(job)
    cluster.release(late)
    assert contents(tmp_path) == contents(local)


def test_at_the_defaults_a_job_outlasts_a_worker_that_is_cut_off_and_writes_on(cluster, local, tmp_path):
    without("topk.tsv", local, tmp_path)
    hold = cluster.hold("rows")
    job = cluster.begin(AS_INSTALLED, *query("topk", tmp_path))
    host = cluster.held_host(hold)
    cluster.cut_off(host)
    cluster.release(hold)
    assert f"lost worker tcp://{Hosts.address(host)}:" in cluster.finish(job)
    assert contents(tmp_path) == contents(local)
