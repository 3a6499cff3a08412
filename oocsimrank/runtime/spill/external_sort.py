"""The one external sort: unsigned 64-bit keys, with repeats dropped.

Memory: the bytes it is given, and 12 KiB for each run in a merge. Disk: none while the keys fit; else 2 to 5
bytes a key for pairs of vertex ids, and 8.5 at worst.

Keys fill one buffer while workers sort the full ones. Sorted buffers stay in memory until none is free;
from then on each is packed into a run on disk. If there are too many runs to merge, the smallest go first.
"""

import collections
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import numpy as np

from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill import run_merge
from oocsimrank.runtime.spill.run_files import RunFolder
from oocsimrank.runtime.spill.sorted_runs import Keys, ResidentRun, Run, SpilledRun, sort_distinct
from oocsimrank.runtime.system import allocate

_MAX_BUFFER_KEYS = 1 << 25  # sorted in about a quarter of a second
_MAX_BLOCK_KEYS = 1 << 15
_MIN_BLOCK_KEYS = 64
_BLOCKS_PER_BATCH = 256

SortState = list[Any]


class ExternalSort:
    """Call `add` any number of times, then `batches`, from one thread that is not among the workers.

    `folder` is the sort's alone, and its parent exists. To checkpoint, put `save()` into a job's state and
    then call `remove_unused`; to resume, pass that state as `saved`, with any memory and threads.
    """

    def __init__(self, folder: Path, memory: int, workers: Workers, saved: SortState | None = None) -> None:
        self._shelf, self._memory, self._workers = RunFolder(folder), memory, workers
        self._buffer_keys = max(_MIN_BLOCK_KEYS, min(_MAX_BUFFER_KEYS, memory // 8 // (workers.threads + 1)))
        self._most_buffers = max(2, memory // 8 // self._buffer_keys)
        block_keys = run_merge.most_batch_keys(memory, workers.threads) // _BLOCKS_PER_BATCH
        self._block_keys = max(_MIN_BLOCK_KEYS, min(_MAX_BLOCK_KEYS, block_keys))
        self._buffer: Keys = np.empty(0, np.uint64)
        self._filled = 0
        self._busy: collections.deque[tuple[Keys, Future[Run]]] = collections.deque()
        """Buffers that are being sorted or spilled, or that hold a resident run."""
        self._spilled = [SpilledRun(self._shelf.reopen(tape), *sizes) for tape, *sizes in saved or []]
        self._spilling = bool(saved)
        self._shelf.remove_unused()

    @property
    def on_disk(self) -> bool:
        return self._spilling

    def add(self, keys: Keys) -> None:
        while len(keys):
            if self._filled == len(self._buffer):
                self._hand_over()
                self._buffer = self._free_buffer()
            taken = min(len(keys), len(self._buffer) - self._filled)
            self._buffer[self._filled : self._filled + taken] = keys[:taken]
            self._filled += taken
            keys = keys[taken:]

    def count(self) -> int:
        """An upper bound on the distinct keys, for progress."""
        self._hand_over()
        return sum(run.size for run in self._runs())

    def batches(
        self, memory: int | None = None, finish: Callable[[Keys], object] | None = None
    ) -> Iterator[Keys]:
        """The distinct keys in ascending order. A batch is the caller's to change until it asks for the next.

        Once this returns, the sort holds at most `memory`, by default what it was given at first.
        A worker calls `finish` on each batch, to change it in place.
        """
        memory = self._memory if memory is None else memory
        self._hand_over()
        resident = sum(8 * len(buffer) for buffer, _ in self._busy)
        runs = self._runs()
        if not runs:
            return iter(())
        if not self._spilling and len(runs) <= self._most_runs(runs, memory - resident) and resident < memory:
            return run_merge.merge(runs, memory - resident, self._workers, finish)
        del runs
        self._spill_all()
        while (excess := len(self._spilled) - (most := self._most_runs(self._runs(), memory))) > 0:
            self._merge_smallest(min(most, excess + 1), memory)
        return run_merge.merge(self._spilled, memory, self._workers, finish)

    def save(self) -> SortState:
        """Put every key so far safely on the disk, and return JSON that says where."""
        self._spill_all()
        state = self._workers.run(lambda run: [run.tape.save(), run.block_keys, run.size], self._spilled)
        self._shelf.sync()
        return state

    def remove_unused(self) -> None:
        """Delete the files that only states before the last `save` refer to."""
        self._shelf.remove_unused()

    def remove(self) -> None:
        """Give back all memory and disk."""
        self._hand_over()
        self._runs()
        self._busy.clear()
        self._spilled = []
        self._shelf.remove()

    def _runs(self) -> list[Run]:
        return [*self._spilled, *(future.result() for _, future in self._busy)]

    def _most_runs(self, runs: list[Run], memory: int) -> int:
        return run_merge.most_runs(runs, memory, self._workers.threads)

    def _hand_over(self) -> None:
        if self._filled:
            keys = self._buffer[: self._filled]
            self._busy.append((keys, self._workers.submit(self._make_run, keys, self._spilling)))
        self._buffer, self._filled = np.empty(0, np.uint64), 0

    def _free_buffer(self) -> Keys:
        if len(self._busy) == self._most_buffers:
            self._start_spilling()
        if self._spilling and len(self._busy) > min(self._workers.threads, self._most_buffers - 1):
            buffer = self._collect_oldest()
            if len(buffer) == self._buffer_keys:
                return buffer
        return allocate(self._buffer_keys, np.uint64)

    def _make_run(self, keys: Keys, spill: bool) -> Run:
        run = ResidentRun(sort_distinct(keys), self._block_keys)
        return self._spill(run) if spill else run

    def _spill(self, resident: ResidentRun) -> SpilledRun:
        run = SpilledRun(self._shelf.create(), self._block_keys)
        run.append(resident.keys)
        run.tape.close()
        return run

    def _start_spilling(self) -> None:
        if not self._spilling:
            self._spilling = True
            # The pool starts tasks in order, so each of these waits only for a sort that is under way.
            self._busy = collections.deque(
                (buffer, self._workers.submit(lambda sort: self._spill(sort.result()), future))
                for buffer, future in self._busy
            )

    def _collect_oldest(self) -> Keys:
        buffer, future = self._busy.popleft()
        run = future.result()
        assert isinstance(run, SpilledRun)
        self._spilled.append(run)
        return buffer

    def _spill_all(self) -> None:
        self._start_spilling()
        self._hand_over()
        while self._busy:
            self._collect_oldest()

    def _merge_smallest(self, count: int, memory: int) -> None:
        self._spilled.sort(key=lambda run: run.size)
        merged = SpilledRun(self._shelf.create(), self._block_keys)
        for keys in run_merge.merge(self._spilled[:count], memory, self._workers):
            merged.append(keys)
        merged.tape.close()
        for run in self._spilled[:count]:
            self._shelf.discard(run.tape)
        self._spilled[:count] = [merged]
