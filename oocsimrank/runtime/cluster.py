"""Runs tasks on a Dask cluster whose workers share a file system with this process."""

import contextlib
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import oocsimrank
from oocsimrank.errors import ResourceError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.extras import require
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.tasks import Runner, Task

DASK_BYTES = 40 * MIB
_BLOCKS_PER_WORKER = 4
_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 60

_one_task_at_a_time = threading.Lock()


@dataclass(frozen=True)
class ClusterRunner(Runner):
    """`budget` applies to each worker, which runs one task at a time on all of its threads."""

    client: Any = None

    def run(self, task: Task, ranges: list[range], advance: Advance, folders: list[Path]) -> None:
        if not ranges:
            return
        distributed = require("distributed", "a cluster")
        futures = []
        try:
            workers = self._check_workers(folders)
            size = -(-sum(map(len, ranges)) // (workers * _BLOCKS_PER_WORKER))
            blocks = [items[first : first + size] for items in ranges for first in range(0, len(items), size)]
            futures = [
                self.client.submit(_run_task, task, block, self.budget, folders, pure=False)
                for block in blocks
            ]
            for future in distributed.as_completed(futures, loop=self.client.loop):
                advance(future.result())
        except distributed.KilledWorker as error:
            raise ResourceError(
                "a block killed every worker that tried it: give the workers a memory limit well above --memory"
            ) from error
        except _lost_connection_errors(distributed) as error:
            raise ResourceError(
                f"lost the scheduler ({error}): run the command again to resume, with or without a cluster"
            ) from error
        finally:
            for future in futures:
                future.release()

    def _check_workers(self, folders: list[Path]) -> int:
        try:
            self.client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError as error:
            raise ResourceError(
                "the cluster has no workers: start some with `dask worker ADDRESS`"
            ) from error

        def release() -> str:  # nested, so that it is sent whole to a worker that cannot import us
            import importlib.util

            return (
                importlib.import_module("oocsimrank").__version__
                if importlib.util.find_spec("oocsimrank")
                else ""
            )

        releases = self.client.run(release, on_error="ignore")
        for worker, found in releases.items():
            if found != oocsimrank.__version__:
                raise ResourceError(
                    f"worker {worker} has {'oocsimrank ' + found if found else 'no oocsimrank'}: "
                    f"install {oocsimrank.__version__} there"
                )
        return max(1, len(releases))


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


def _lost_connection_errors(distributed: Any) -> tuple[type[BaseException], ...]:
    return distributed.comm.CommClosedError, distributed.CancelledError, distributed.client.ClosedClientError


def _run_task(task: Task, items: range, budget: Budget, folders: list[Path]) -> float:
    worker = require("distributed", "a cluster").get_worker()
    for folder in folders:
        if not os.access(folder, os.R_OK):
            raise ResourceError(
                f"worker {worker.address} cannot see {folder}: the store and the work folder must be on a "
                "file system that all workers mount at the same path (see --tmp-dir)"
            )
    amounts: list[float] = []
    with _one_task_at_a_time:
        threads = min(worker.state.nthreads, budget.most_threads)
        task(items, replace(budget, threads=threads), amounts.append)
    return sum(amounts)
