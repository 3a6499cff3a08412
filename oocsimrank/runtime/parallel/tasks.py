"""Where a job's tasks run. A task does any range of the job's items and saves its own results."""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.first_run import FIRST_RUN
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance, Progress

Task = Callable[[range, Budget, Advance], None]
"""It holds paths and settings only, so it can be sent to another machine, and it may be run twice.

One whose items cost alike, and whose every call reads the whole store, should say `sweeps_the_store = True`.
A cluster then calls it once on each worker.
"""

_MIN_CHECKPOINT_SECONDS, _MAX_CHECKPOINT_SECONDS = 0.2, 10.0
"""A checkpoint's `fsync` takes milliseconds, and a kill should cost no more than a few seconds."""
_UNSAVED_SHARE = 1 / 20
"""Between those limits, a kill loses at most this share of the time spent so far."""
_MAX_BLOCK_GROWTH = 4
"""A few cheap items must not size a block that turns out to hold costly ones."""


@dataclass(frozen=True)
class Runner:
    """What a job may use. This one runs tasks in this process, one at a time, each with the whole budget."""

    budget: Budget
    progress: Progress = field(default_factory=Progress)
    tmp_dir: Path | None = None

    @classmethod
    def plan(
        cls,
        vertices: int,
        memory: int | str | None,
        threads: int | None,
        tmp_dir: str | os.PathLike[str] | None,
        progress: bool,
    ) -> "Runner":
        folder = None if tmp_dir is None else Path(os.path.abspath(tmp_dir))
        runner = cls(Budget.plan(memory, threads, vertices), Progress(progress), folder)
        FIRST_RUN.follow(runner.budget, runner.progress)
        return runner

    def run(self, task: Task, ranges: list[range], advance: Advance, folders: list[Path]) -> None:
        """Do all `ranges`. `folders` are those that the task uses, with the one it writes to last."""
        for items in ranges:
            task(items, self.budget, advance)


def checkpoint_seconds(began: float) -> float:
    """How much work a run that began then may leave unsaved."""
    seconds = (time.monotonic() - began) * _UNSAVED_SHARE
    return min(_MAX_CHECKPOINT_SECONDS, max(_MIN_CHECKPOINT_SECONDS, seconds))


def run_in_blocks(workers: Workers, items: range, do_block: Callable[[range], None], unit: int = 1) -> None:
    """Spread items of unknown cost over the threads, in blocks that each take about a checkpoint's time."""
    began, size = time.monotonic(), unit

    def blocks() -> Iterator[range]:
        first = items.start
        while first < items.stop:
            fair_share = -(-(items.stop - first) // (workers.threads * unit)) * unit
            block = range(first, min(items.stop, first + min(size, fair_share)))
            yield block
            first = block.stop

    def timed(block: range) -> float:
        started = time.monotonic()
        do_block(block)
        return len(block) / (time.monotonic() - started + 1e-6)

    for rate in workers.map(timed, blocks()):
        size = max(1, min(_MAX_BLOCK_GROWTH * size, int(rate * checkpoint_seconds(began))) // unit) * unit
