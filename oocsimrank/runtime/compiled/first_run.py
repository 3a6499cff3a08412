"""What happens when a kernel is not on disk yet: the user is told, and spare cores compile ahead.

numba compiles on one thread of a process, so the spare cores get processes of their own. They work through
the kernels of `convert`, `index` and `topk` from the last one backwards, while this process meets them from
the first. When it ends, they finish the kernel that they are on, for the next command, and end too.
"""

import contextlib
import os
import subprocess
import sys
import threading

from oocsimrank.runtime.budget import RUNTIME_BYTES, Budget
from oocsimrank.runtime.progress import Progress

_NOTICE = "compiling kernels, which later runs reuse (`oocsimrank compile` does them all at once)"
_MAX_SPARE_PROCESSES = 3
"""Three kernels take most of the time, so more processes would only wait for those."""
_OWN_SHARE = 0.5
"""They get at most the rest of the budget, and stop as soon as this process needs it."""


class FirstRun:
    """One for the process, as kernels are. It follows the limits of the latest job."""

    def __init__(self) -> None:
        self._budget: Budget | None = None
        self._progress = Progress()
        self._has_told = self._has_started = False

    def follow(self, budget: Budget, progress: Progress) -> None:
        self._budget, self._progress = budget, progress

    def before_compiling(self, name: str) -> None:
        if self._progress.on_terminal and not self._has_told:
            self._has_told = True
            self._progress.notice(_NOTICE)
        if self._budget and not self._has_started:
            with contextlib.suppress(OSError):  # then this process compiles everything
                self._compile_ahead_of(name, self._budget)

    def _compile_ahead_of(self, name: str, budget: Budget) -> None:
        from oocsimrank.runtime.compiled.kernel_list import read_entries

        names = [entry.name for entry in read_entries() if entry.in_first_run]
        count = min(budget.threads - 1, int(budget.total * (1 - _OWN_SHARE)) // RUNTIME_BYTES)
        if name in names[:-1] and count > 0:
            self._has_started = True
            later = range(names.index(name) + 1, len(names))
            start_compilers(later, min(count, _MAX_SPARE_PROCESSES), int(budget.total * _OWN_SHARE))


FIRST_RUN = FirstRun()


def start_compilers(entries: range, count: int, own_memory: int) -> list[subprocess.Popen[bytes]]:
    """Start processes that compile these entries of the list, while this one holds at most `own_memory`."""
    if not sys.executable or getattr(sys, "frozen", False):
        return []
    command = [sys.executable, "-P", "-m", "oocsimrank.runtime.compiled.spare_compiler"]
    command += map(str, (entries.start, entries.stop, os.getpid(), own_memory))
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    quiet = subprocess.DEVNULL
    processes = [
        subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)
        for _ in range(count)
    ]
    for process in processes:
        threading.Thread(target=process.wait, daemon=True).start()
    return processes
