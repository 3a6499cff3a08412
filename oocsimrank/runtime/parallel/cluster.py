"""Runs tasks on a Dask cluster whose workers share a file system with this process.

Each worker has one block at a time. The client shares out the block of a dead or silent worker, since Dask
waits up to five minutes for one. Nothing can stop a running block from outside, so it stops itself once its
run's lease file is gone or its client has let go of it. What it writes until then is what others write too.
"""

import contextlib
import functools
import pkgutil
import queue
import sysconfig
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import oocsimrank
from oocsimrank.errors import ResourceError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.files import remove
from oocsimrank.runtime.parallel.blocks import Block, Blocks
from oocsimrank.runtime.parallel.tasks import Runner, Task
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.sizes import MIB

DASK_BYTES = 40 * MIB
"""What Dask's own modules and threads add to a process."""
_CONNECT_SECONDS = 10
"""A third of Dask's default, since the usual cause is a mistyped address."""
_WORKER_WAIT_SECONDS = 60
"""Time for workers that were started along with the command to import their packages and join."""
_SILENT_SECONDS = 10
"""A worker's heartbeats are 0.5 s apart in a small cluster, and 6 s in one of a thousand."""
_MAX_LOSSES = 3
"""As in Dask: items that were on more lost workers than this are taken to be the cause."""
_MAX_CLUSTER_GROWTH = 2
"""Beyond this, a block that was cut for the smaller cluster is on average done sooner if it is cut again."""
_POLL_SECONDS = 0.5
"""How often a worker reports progress, and the client looks for new workers."""
_LOST_TOO_OFTEN = (
    "a block was lost with every worker that tried it: check their network, "
    "and give them a memory limit above --memory"
)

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
            blocks = Blocks(ranges, whole_shares=getattr(task, "sweeps_the_store", False))
            failure = _Dispatch(self, assignment, blocks, advance).run()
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

    def __call__(self, block: range) -> None:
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
                    worker.log_event(self.lease.name, [record.key, done])

        with _one_task_at_a_time:
            advance(0)
            threads = min(worker.state.nthreads, self.budget.max_threads)
            self.task(block, replace(self.budget, threads=threads), advance)
        worker.log_event(self.lease.name, [record.key, done])

    def _check_visible(self, address: str) -> None:
        for path in self.needed:
            if not path.exists():
                raise ResourceError(
                    f"worker {address} cannot see {path}: the store and the work folder must be on a "
                    "file system that all workers mount at the same path (see --tmp-dir)"
                )


@dataclass
class _Attempt:
    block: Block
    worker: str
    share: float
    future: Any
    done: float = 0.0


class _Dispatch:
    """One run, as the client sees it. It never waits for one worker, since any may be out of reach."""

    def __init__(
        self, runner: ClusterRunner, assignment: _Assignment, blocks: Blocks, advance: Advance
    ) -> None:
        self._client, self._progress = runner.client, runner.progress
        self._assignment, self._blocks, self._advance = assignment, blocks, advance
        self._attempts: dict[str, _Attempt] = {}
        self._news: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        """What other threads have learnt, as calls for this one to make."""
        self._met: set[str] = set()
        self._checked: set[str] = set()
        self._lost_work = 0.0
        self._failure: BaseException | None = None

    def run(self) -> BaseException | None:
        """A failure of the work is returned, so that a full disk is not taken for a lost connection."""
        topic = self._assignment.lease.name
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            self._client.subscribe_topic(topic, lambda event: self._tell(self._count, *event[1]))
            while (self._blocks or self._attempts) and not self._failure:
                self._hand_out()
                self._take_news()
        except Exception as error:
            # What a closed client raises differs between releases of Dask.
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise ResourceError(
                f"lost the scheduler ({error}): run the command again to resume, with or without a cluster"
            ) from error
        finally:
            for attempt in self._attempts.values():
                attempt.future.release()
            with contextlib.suppress(Exception):
                self._client.unsubscribe_topic(topic)
        # Dask itself tries a block again on a worker that restarts at the same address.
        if isinstance(self._failure, require("distributed", "a cluster").KilledWorker):
            return ResourceError(_LOST_TOO_OFTEN)
        return self._failure

    def _tell(self, function: Callable[..., object], *arguments: Any) -> None:
        self._news.put(functools.partial(function, *arguments))

    def _take_news(self) -> None:
        """Until it is time to look at the workers again, or one of them has come free."""
        deadline, before = time.monotonic() + _POLL_SECONDS, (len(self._attempts), len(self._checked))
        with contextlib.suppress(queue.Empty):
            while (len(self._attempts), len(self._checked)) == before:
                self._news.get(timeout=max(0, deadline - time.monotonic()))()

    def _hand_out(self) -> None:
        shares = self._shares()
        for worker in shares.keys() - self._met:
            threading.Thread(target=self._check_release, args=[worker], daemon=True).start()
        self._met.update(shares)
        busy = {attempt.worker for attempt in self._attempts.values()}
        for worker in sorted(shares.keys() & self._checked - busy):
            if not self._blocks:  # a silent worker has had until now to come back
                self._take_back(shares)
            if self._blocks:
                self._submit(worker, shares[worker])

    def _submit(self, worker: str, share: float) -> None:
        key, block = f"oocsimrank-{uuid.uuid4().hex}", self._blocks.take(share)
        future = self._client.submit(self._assignment, block.items, key=key, workers=[worker])
        self._attempts[key] = _Attempt(block, worker, share, future)
        future.add_done_callback(lambda _: self._tell(self._finish, key))

    def _finish(self, key: str) -> None:
        if attempt := self._attempts.pop(key, None):
            if attempt.future.cancelled():
                raise CancelledError("a block was cancelled")
            if attempt.future.status == "error":
                self._failure = attempt.future.exception()
            attempt.future.release()

    def _take_back(self, shares: dict[str, float]) -> None:
        """The blocks of lost workers, and those that would keep many newcomers waiting."""
        for key, attempt in list(self._attempts.items()):
            if attempt.share <= _MAX_CLUSTER_GROWTH * shares.get(attempt.worker, 0):
                continue
            items, losses = attempt.block
            if attempt.worker not in shares:
                if (losses := losses + 1) > _MAX_LOSSES:
                    raise ResourceError(_LOST_TOO_OFTEN)
                self._progress.notice(f"lost worker {attempt.worker}: the others take over its block")
            self._attempts.pop(key).future.release()
            self._blocks.put_back(Block(items, losses))
            self._lost_work += attempt.done

    def _count(self, key: str, done: float) -> None:
        """Progress stands still until the work of lost blocks is made up for."""
        if attempt := self._attempts.get(key):
            amount, attempt.done = done - attempt.done, done
            if amount > self._lost_work:
                self._advance(amount - self._lost_work)
            self._lost_work = max(0, self._lost_work - amount)

    def _shares(self) -> dict[str, float]:
        """Each worker that can take a block, with its share of the threads. Waits if the cluster is empty."""
        deadline = time.monotonic() + _WORKER_WAIT_SECONDS
        if not (workers := self._known_workers()):
            self._progress.notice(f"the cluster has no workers: waiting up to {_WORKER_WAIT_SECONDS} s")
        while not workers:
            if time.monotonic() > deadline:
                raise ResourceError(
                    "the cluster has no workers: start some with `dask worker ADDRESS`, "
                    "then run the command again to resume"
                )
            time.sleep(_POLL_SECONDS)
            workers = self._known_workers()
        # Beside the latest heartbeat, no clock of ours is needed, and a stalled scheduler blames no worker.
        recent = max(worker["last_seen"] for worker in workers.values()) - _SILENT_SECONDS
        threads = {
            address: min(worker["nthreads"], self._assignment.budget.max_threads)
            for address, worker in workers.items()
            if worker["last_seen"] >= recent and worker["status"] == "running"
        }
        total = sum(threads.values())
        return {address: count / total for address, count in threads.items()}

    def _known_workers(self) -> dict[str, Any]:
        """Not by `scheduler_info`, which hides a lost connection and in some releases lists only five."""
        return self._client.sync(self._client.scheduler.identity)["workers"]

    def _check_release(self, worker: str) -> None:
        """Only names of the standard library are sent. Bytecode would crash a worker on another Python."""
        for name, own, *question in (
            ("Python", sysconfig.get_python_version(), sysconfig.get_python_version),
            ("oocsimrank", oocsimrank.__version__, pkgutil.resolve_name, "oocsimrank:__version__"),
        ):
            found = own  # a worker that gives no answer has just left
            with contextlib.suppress(Exception):
                found = self._client.run(*question, workers=[worker], on_error="return")[worker]
            if found != own and isinstance(found, str | ImportError):
                has = f"{name} {found}" if isinstance(found, str) else f"no {name}"
                self._tell(self._refuse, f"worker {worker} has {has}: install {name} {own} there")
                return
        self._tell(self._checked.add, worker)

    def _refuse(self, problem: str) -> None:
        raise ResourceError(problem)
