"""Runs tasks on a Dask cluster whose workers share a file system with this process.

Each worker has one block at a time. Dask hands the block of a dead worker to another, but cannot stop a
block that is running, so a block stops itself once its run's lease file is gone or its client has left.
"""

import collections
import contextlib
import pkgutil
import queue
import sysconfig
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import oocsimrank
from oocsimrank.errors import ResourceError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.files import remove
from oocsimrank.runtime.parallel.tasks import Runner, Task
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.sizes import MIB

DASK_BYTES = 40 * MIB
"""What Dask's own modules and threads add to a process."""
_BLOCKS_PER_WORKER = 4
"""Enough to even out slow workers, and few enough that a block repays reading the store."""
_CONNECT_SECONDS = 10
"""A third of Dask's default, since the usual cause is a mistyped address."""
_WORKER_WAIT_SECONDS = 60
"""Time for workers that were started along with the command to import their packages and join."""
_POLL_SECONDS = 0.5
"""How often a worker reports progress, and the client looks for new workers."""

_one_task_at_a_time = threading.Lock()


@dataclass(frozen=True)
class ClusterRunner(Runner):
    """`budget` applies to each worker, which runs one task at a time on all of its threads."""

    client: Any = None

    def run(self, task: Task, ranges: list[range], advance: Advance, folders: list[Path]) -> None:
        if not ranges:
            return
        with _leased(folders[-1]) as lease:
            assignment = _Assignment(task, self.budget, [*folders, lease], lease)
            failure = _Dispatch(self, assignment, advance).run(ranges)
        if failure:
            raise failure


def on_cluster(runner: Runner, client: Any) -> Runner:
    """The same resources for each worker of a Dask client."""
    return ClusterRunner(runner.budget.without(DASK_BYTES), runner.progress, runner.tmp_dir, client)


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    distributed = require("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ResourceError(
            f"cannot reach a Dask scheduler at {address} ({error}): check the address, "
            "or leave out --scheduler to run on this machine"
        ) from error
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=1)


@contextlib.contextmanager
def _leased(folder: Path) -> Iterator[Path]:
    """A new file. A worker that finds it sees this very folder, not a copy at the same path."""
    for stale in folder.glob("oocsimrank-*.lease"):
        remove(stale)
    lease = folder / f"oocsimrank-{uuid.uuid4().hex}.lease"
    lease.touch()
    try:
        yield lease
    finally:
        remove(lease)


@dataclass(frozen=True)
class _Assignment:
    """What a worker is sent. The lease's name is also the topic under which it reports progress."""

    task: Task
    budget: Budget
    needed: list[Path]
    lease: Path

    def __call__(self, block: range) -> float:
        worker = require("distributed", "a cluster").get_worker()
        self._check_visible(worker.address)
        record = worker.state.tasks[worker.get_current_task()]
        done, reported, counting = 0.0, time.monotonic(), threading.Lock()

        def advance(amount: float) -> None:
            nonlocal done, reported
            if record.state == "cancelled" or not self.lease.exists():
                raise ResourceError(f"the run that held {self.lease} has ended: run the command again")
            with counting:
                done += amount
                if time.monotonic() - reported > _POLL_SECONDS:
                    reported = time.monotonic()
                    worker.log_event(self.lease.name, [block.start, done])

        with _one_task_at_a_time:
            advance(0)
            threads = min(worker.state.nthreads, self.budget.max_threads)
            self.task(block, replace(self.budget, threads=threads), advance)
        return done

    def _check_visible(self, address: str) -> None:
        for path in self.needed:
            if not path.exists():
                raise ResourceError(
                    f"worker {address} cannot see {path}: the store and the work folder must be on a "
                    "file system that all workers mount at the same path (see --tmp-dir)"
                )


class _Dispatch:
    """One run, as the client sees it."""

    def __init__(self, runner: ClusterRunner, assignment: _Assignment, advance: Advance) -> None:
        self._client, self._progress = runner.client, runner.progress
        self._assignment, self._advance = assignment, advance
        self._running: dict[Any, tuple[str, range]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._checked: set[str] = set()
        self._counted: dict[int, float] = collections.defaultdict(float)
        self._counting = threading.Lock()

    def run(self, ranges: list[range]) -> BaseException | None:
        """A block's failure is returned, so that a worker's full disk is not taken for a lost connection."""
        distributed = require("distributed", "a cluster")
        topic = self._assignment.lease.name
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            self._client.subscribe_topic(topic, self._on_event)
            failure = self._run_blocks(ranges)
        except Exception as error:
            # What a closed client raises differs between releases of Dask.
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise ResourceError(
                f"lost the scheduler ({error}): run the command again to resume, with or without a cluster"
            ) from error
        finally:
            for future in self._running:
                future.release()
            with contextlib.suppress(Exception):
                self._client.unsubscribe_topic(topic)
        if isinstance(failure, distributed.KilledWorker):
            return ResourceError(
                "a block killed every worker that tried it: give the workers a memory limit above --memory"
            )
        return failure

    def _run_blocks(self, ranges: list[range]) -> BaseException | None:
        size = -(-sum(map(len, ranges)) // (len(self._workers()) * _BLOCKS_PER_WORKER))
        blocks = collections.deque(
            items[first : first + size] for items in ranges for first in range(0, len(items), size)
        )
        while blocks or self._running:
            idle = self._workers() - {worker for worker, _ in self._running.values()}
            for worker in sorted(idle)[: len(blocks)]:
                self._submit(blocks.popleft(), worker)
            try:
                future = self._finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if future.status == "error":
                return future.exception()
            amount = future.result()
            self._count(self._running.pop(future)[1].start, amount)
            future.release()
        return None

    def _submit(self, block: range, worker: str) -> None:
        key = f"oocsimrank-{uuid.uuid4().hex}"
        future = self._client.submit(
            self._assignment, block, key=key, workers=[worker], allow_other_workers=True
        )
        self._running[future] = worker, block
        future.add_done_callback(self._finished.put)

    def _on_event(self, event: tuple[float, Any]) -> None:
        self._count(*event[1])

    def _count(self, first_item: int, amount: float) -> None:
        """Only a block's furthest attempt counts, so one that is run again adds nothing twice."""
        with self._counting:
            if amount > self._counted[first_item]:
                self._advance(amount - self._counted[first_item])
                self._counted[first_item] = amount

    def _workers(self) -> set[str]:
        """The addresses of the cluster's workers. If it has none, wait for the first."""
        deadline = time.monotonic() + _WORKER_WAIT_SECONDS
        if not (workers := self._client.nthreads()):
            self._progress.notice(f"the cluster has no workers: waiting up to {_WORKER_WAIT_SECONDS} s")
        while not workers:
            if time.monotonic() > deadline:
                raise ResourceError(
                    "the cluster has no workers: start some with `dask worker ADDRESS`, "
                    "then run the command again to resume"
                )
            time.sleep(_POLL_SECONDS)
            workers = self._client.nthreads()
        if newcomers := set(workers) - self._checked:
            self._check_release(sorted(newcomers))
            self._checked |= newcomers
        return set(workers)

    def _check_release(self, workers: list[str]) -> None:
        """Only names of the standard library are sent. Bytecode would crash a worker on another Python."""
        for name, own, *question in (
            ("Python", sysconfig.get_python_version(), sysconfig.get_python_version),
            ("oocsimrank", oocsimrank.__version__, pkgutil.resolve_name, "oocsimrank:__version__"),
        ):
            for worker, found in self._client.run(*question, workers=workers, on_error="return").items():
                if found != own and isinstance(found, str | ImportError):  # else the worker has just left
                    has = f"{name} {found}" if isinstance(found, str) else f"no {name}"
                    raise ResourceError(f"worker {worker} has {has}: install {name} {own} there")
