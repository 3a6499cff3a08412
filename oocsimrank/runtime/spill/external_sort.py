"""The one external merge sort: unsigned 64-bit keys, each with an optional 64-bit payload.

Memory: the bytes it is given, and 12 KiB for each run in a merge. Disk: none while the rows fit; else 2 to 5
bytes a key for pairs of vertex ids, 8.5 at worst, and up to 8 more for a payload.

Rows fill one buffer while workers sort the full ones. Sorted buffers stay in memory until none is free;
from then on each is packed into a run on disk. If there are too many runs to merge, the smallest go first.
"""

import collections
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.run_files import RunFolder
from oocsimrank.runtime.spill.run_merge import Finish, Merger
from oocsimrank.runtime.spill.sort_buffer import Rows, SortBuffer, row_bytes
from oocsimrank.runtime.spill.sorted_runs import ResidentRun, Run, SpilledRun

_MAX_BUFFER_BYTES = 256 << 20  # sorted in a fraction of a second, so that Ctrl-C does not wait
_MAX_BLOCK_ROWS = 1 << 15  # enough that Python's work for a block is small beside the kernels'
_MIN_BLOCK_ROWS = 64  # below this a block's description outweighs its keys
_BLOCKS_PER_BATCH = 256  # lets one merge take 128 runs

SortState = list[Any]


class ExternalSort:
    """Call `add` any number of times, then `batches`, from one thread that is not among the workers.

    Bare keys come out once each. With `payloads`, rows have two columns and all of them come out, those with
    equal keys in no particular order.

    `folder` is the sort's alone, and its parent exists. To checkpoint, put `save()` into a job's state and
    then call `remove_unused`; to resume, pass that state as `saved`, with any memory and threads.
    """

    def __init__(
        self,
        folder: Path,
        memory: int,
        workers: Workers,
        saved: SortState | None = None,
        payloads: bool = False,
    ) -> None:
        self._folder, self._memory, self._workers, self._payloads = (
            RunFolder(folder),
            memory,
            workers,
            payloads,
        )
        buffer_bytes = min(_MAX_BUFFER_BYTES, memory // (workers.threads + 1))
        self._buffer_rows = max(_MIN_BLOCK_ROWS, buffer_bytes // row_bytes(payloads))
        self._max_buffers = max(2, memory // row_bytes(payloads) // self._buffer_rows)
        block_rows = self._merger(memory).max_batch_rows // _BLOCKS_PER_BATCH
        self._block_rows = max(_MIN_BLOCK_ROWS, min(_MAX_BLOCK_ROWS, block_rows))
        self._buffer: SortBuffer | None = None
        self._busy: collections.deque[tuple[SortBuffer, Future[Run]]] = collections.deque()
        """Buffers that are being sorted or spilled, or that hold a resident run."""
        self._spilled = [SpilledRun(self._folder.reopen(file), *sizes) for file, *sizes in saved or []]
        self._spilling = bool(saved)
        self._folder.remove_unused()

    @property
    def on_disk(self) -> bool:
        return self._spilling

    def add(self, rows: Rows) -> None:
        while len(rows):
            if not self._buffer or not len(self._buffer.free):
                self._submit_buffer()
                self._buffer = self._free_buffer()
            free = self._buffer.free
            taken = min(len(rows), len(free))
            free[:taken] = rows[:taken]
            self._buffer.filled += taken
            rows = rows[taken:]

    def count(self) -> int:
        """An upper bound on the rows that will come out, for progress."""
        self._submit_buffer()
        return sum(run.size for run in self._runs())

    def batches(self, memory: int | None = None, finish: Finish | None = None) -> Iterator[Rows]:
        """The rows in ascending order. A batch is the caller's to change until it asks for the next.

        Once this returns, the sort holds at most `memory`, by default what it was given at first.
        """
        memory = self._memory if memory is None else memory
        self._submit_buffer()
        spare = memory - row_bytes(self._payloads) * sum(buffer.filled for buffer, _ in self._busy)
        runs = self._runs()
        if not runs:
            return iter(())
        if not self._spilling and spare > 0 and len(runs) <= self._merger(spare).max_runs(runs):
            return self._merger(spare).merge(runs, finish)
        del runs
        self.spill()
        merger = self._merger(memory)
        while (excess := len(self._spilled) - (fan_in := merger.max_runs(self._spilled))) > 0:
            self._merge_smallest(min(fan_in, excess + 1), merger)
        return merger.merge(self._spilled, finish)

    def spill(self) -> None:
        """Give back all memory, by writing the rows so far to the disk."""
        self._start_spilling()
        self._submit_buffer()
        while self._busy:
            self._collect_oldest()

    def save(self) -> SortState:
        """Put every row so far safely on the disk, and return JSON that says where."""
        self.spill()
        state = self._workers.run(lambda run: [run.file.save(), run.block_rows, run.size], self._spilled)
        self._folder.sync()
        return state

    def remove_unused(self) -> None:
        """Delete the files that only states before the last `save` refer to."""
        self._folder.remove_unused()

    def remove(self) -> None:
        """Give back all memory and disk."""
        self._submit_buffer()
        self._runs()
        self._busy.clear()
        self._spilled = []
        self._folder.remove()

    def _runs(self) -> list[Run]:
        return [*self._spilled, *(future.result() for _, future in self._busy)]

    def _merger(self, memory: int) -> Merger:
        return Merger(memory, self._workers, self._payloads)

    def _submit_buffer(self) -> None:
        if buffer := self._buffer:
            self._busy.append((buffer, self._workers.submit(self._make_run, buffer, self._spilling)))
        self._buffer = None

    def _free_buffer(self) -> SortBuffer:
        if len(self._busy) == self._max_buffers:
            self._start_spilling()
        if self._spilling and len(self._busy) > min(self._workers.threads, self._max_buffers - 1):
            return self._collect_oldest()
        return SortBuffer(self._buffer_rows, self._payloads)

    def _make_run(self, buffer: SortBuffer, spill: bool) -> Run:
        run = ResidentRun(buffer.sort(), self._block_rows)
        return self._write_run([run.rows]) if spill else run

    def _write_run(self, batches: Iterable[Rows]) -> SpilledRun:
        run = SpilledRun(self._folder.create(), self._block_rows)
        for rows in batches:
            run.append(rows)
        run.file.close()
        return run

    def _start_spilling(self) -> None:
        if not self._spilling:
            self._spilling = True
            # The pool starts tasks in order, so each of these waits only for a sort that is under way.
            self._busy = collections.deque(
                (buffer, self._workers.submit(lambda sort: self._write_run([sort.result().rows]), future))
                for buffer, future in self._busy
            )

    def _collect_oldest(self) -> SortBuffer:
        buffer, future = self._busy.popleft()
        run = future.result()
        assert isinstance(run, SpilledRun)
        self._spilled.append(run)
        buffer.filled = 0
        return buffer

    def _merge_smallest(self, count: int, merger: Merger) -> None:
        self._spilled.sort(key=lambda run: run.size)
        merged = self._write_run(merger.merge(self._spilled[:count]))
        for run in self._spilled[:count]:
            self._folder.discard(run.file)
        self._spilled[:count] = [merged]
