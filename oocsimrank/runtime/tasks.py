"""Where a job's tasks run. A task does any range of the job's items and saves its own results."""

from collections.abc import Callable
from dataclasses import dataclass

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.progress import Advance

Task = Callable[[range, Budget, Advance], None]
"""It holds paths and settings only, so it can be sent to another machine, and it may be run twice."""


@dataclass(frozen=True)
class Runner:
    """Runs tasks in this process, one at a time, each with the whole budget."""

    budget: Budget

    def run(self, task: Task, ranges: list[range], advance: Advance) -> None:
        for items in ranges:
            task(items, self.budget, advance)
