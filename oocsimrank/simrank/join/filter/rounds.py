"""The filter: block Gauss-Southwell in rounds (the paper's section 4.2). It bounds every score.

Memory: 8 bytes a vertex, a workspace for each thread, a cache of the class lists, and the rest for shards.

A round pushes the rows whose residual is large, and adds a generation of half-pushed values to the shards.
Once no residual is over its limit, the upper bounds are above what one more step of SimRank would make of
them, which proves them. The two bounds of a pair then differ by (1 - gamma) * threshold at most.
"""

import contextlib
import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from oocsimrank.errors import ResourceError
from oocsimrank.runtime import files
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.spill.shard_rows import Output, OutputBuffer, RowReader, RowTooLongError, emit_all
from oocsimrank.runtime.spill.shards import BATCH_RECORDS, RECORD, Shards, SpillSpace
from oocsimrank.runtime.system import allocate, trim_heap
from oocsimrank.simrank.join.candidates import CANDIDATE, part_count, shard_layout
from oocsimrank.simrank.join.filter import pushes, row_product
from oocsimrank.simrank.join.filter.bounds import VERTEX, Bounds
from oocsimrank.simrank.join.filter.class_list_builder import transpose, write_lists
from oocsimrank.simrank.join.filter.class_lists import open_class_lists
from oocsimrank.simrank.join.filter.levels import levels_in_reach, lift_outliers
from oocsimrank.simrank.join.filter.roles import assign_roles
from oocsimrank.simrank.join.progress import JoinProgress
from oocsimrank.store import layout
from oocsimrank.store.cache import BlockCache, resident_size
from oocsimrank.store.checkpoint import Job, Parts
from oocsimrank.store.reader import Reader

ADVICE = ", or use a higher threshold"

_ROW_BYTES = row_product.BYTES_PER_ENTRY + 2 * RECORD.itemsize
_READING_SHARE, _MAX_READ_RECORDS = 1 / 6, 1 << 23
"""Of the memory, for the threads' readers. A shard that does not fit one is read several times."""
_THREAD_BYTES = 8 * MIB
"""Beside the rows: two output buffers, a chunk on its way to the shards, and a buffer for spilling."""
_ROW_RANGE_BYTES = 40  # for each row of a shard, while its records are grouped
_LARGE_SHARDS = 16  # a shard is large if fewer than this many would be one thread's share of a round
_MAX_GENERATIONS = 5  # each costs a read of every shard that is pushed
_UNSAVED_SECONDS = 5.0  # a checkpoint writes out every generation, so short rounds go without one


class _Memory(NamedTuple):
    threads: int
    row_entries: int
    read_records: int
    """These two are the sizes of each thread's workspace and reader."""
    spare: int
    """The bytes that are left for the shards and the cache of the class lists."""


def _plan_memory(store: layout.Store, budget: Budget) -> _Memory:
    spare = budget.working - VERTEX.itemsize * store.vertices
    least = BATCH_RECORDS * _ROW_BYTES + _THREAD_BYTES + _ROW_RANGE_BYTES * (1 << shard_layout(store)[1])
    threads = max(1, min(budget.threads, spare // 2 // least))
    entries = BATCH_RECORDS << (max(1, spare // 4 // threads // least)).bit_length() - 1
    records = int(spare * _READING_SHARE / threads / (2 * RECORD.itemsize))
    records = max(entries, min(_MAX_READ_RECORDS, records))
    each = least + (entries - BATCH_RECORDS) * _ROW_BYTES + (records - entries) * 2 * RECORD.itemsize
    return _Memory(threads, entries, records, max(1, spare - threads * each))


@dataclass(frozen=True)
class _Thread:
    """What one thread works with."""

    reader: Reader
    rows: RowReader
    space: row_product.Workspace


class Filter:
    def __init__(
        self,
        store: layout.Store,
        bounds: Bounds,
        job: Job,
        budget: Budget,
        max_disk: int | None,
        progress: JoinProgress,
    ) -> None:
        self._store, self._bounds, self._job, self._budget = store, bounds, job, budget
        self._progress, self._layout = progress, shard_layout(store)
        self._memory, self._folder = _plan_memory(store, budget), job.folder / "filter"
        self._folder.mkdir(exist_ok=True)
        self._space = SpillSpace(self._folder / "spill", self._memory.spare, max_disk, ADVICE)
        self._saved_vertices = Parts(self._folder / "vertices", VERTEX)

    def write_candidates(self, candidates: Parts, side: range) -> int:
        """Write the pairs within `side` that may reach the threshold. Return the bytes spilled."""
        try:
            vertices = self._restore_vertices() if self._job.state else self._prepare()
            threads = self._make_threads(vertices)
            self._collect(threads, self._run_rounds(threads, vertices), candidates, side)
        except RowTooLongError:
            raise ResourceError(
                f"one vertex is alike to more than {self._memory.row_entries:,} others that are not twins, "
                f"which this memory cannot hold: resume with a larger --memory or fewer --threads{ADVICE}"
            ) from None
        finally:
            self._space.close()
        return self._space.spilled_bytes

    def _prepare(self) -> Records:
        self._space.remove_unused()
        links = self._new_shards()
        with Workers(self._memory.threads) as workers:
            roles = assign_roles(
                self._store, self._bounds, self._folder, self._budget, workers, self._progress
            )
            self._space.memory = max(1, self._memory.spare - roles.representatives.nbytes)
            with self._progress.stage("transposing", self._store.vertices) as advance:
                transpose(self._store, self._bounds, roles, links, workers, advance)
            vertices = roles.vertices
            del roles
            lift_outliers(vertices)
            self._space.claim_disk(8 * (int(links.sizes.sum()) + self._store.vertices))
            with self._progress.stage("lists", links.sizes.sum()) as advance:
                write_lists(links, vertices, self._folder, self._memory.read_records, workers, advance)
        links.release()
        self._space.close()
        trim_heap()
        return vertices

    def _make_threads(self, vertices: Records) -> Pool[_Thread]:
        """Their cache of the class lists takes its memory from the shards."""
        memory, lists = self._memory, open_class_lists(self._folder)
        cache_size = min(memory.spare * 3 // 5, resident_size(lists, memory.threads))
        cache, in_reach = (
            BlockCache(lists, cache_size, memory.threads),
            levels_in_reach(self._bounds, vertices),
        )
        self._space.memory = memory.spare - cache_size
        self._space.other_bytes = files.folder_size(self._job.folder) - files.folder_size(self._space.folder)

        def new_thread() -> _Thread:
            space = row_product.make_workspace(vertices, in_reach, memory.row_entries)
            return _Thread(cache.reader(), RowReader(memory.read_records), space)

        return Pool(new_thread, memory.threads)

    def _run_rounds(self, threads: Pool[_Thread], vertices: Records) -> list[Shards]:
        """The generations of half-pushed values, after a round that found no residual over the limit."""
        state, saved_at = self._job.state, time.monotonic()
        generations = [self._new_shards() for _ in state.get("generations", [])]
        for shards, saved in zip(generations, state.get("generations", []), strict=True):
            shards.restore(saved)
        self._space.remove_unused()
        number, unfinished = state.get("round", 0), state.get("unfinished", True)
        while unfinished:
            number += 1
            generations, unfinished = (
                self._round(threads, number, generations)
                if generations
                else ([self._first_round(threads)], True)
            )
            if self._space.retired_bytes or time.monotonic() - saved_at > _UNSAVED_SECONDS:
                self._save(number, vertices, generations, unfinished)
                saved_at = time.monotonic()
        return generations

    def _first_round(self, threads: Pool[_Thread]) -> Shards:
        arrivals, (count, shift) = self._new_shards(), self._layout

        def push(thread: _Thread, shard: int, output: Output) -> None:
            stop = min(self._store.vertices, shard + 1 << shift)
            pushes.push_diagonal(
                thread.reader.record, self._bounds, thread.space, shard << shift, stop, output
            )

        self._each_shard(threads, "round 1", np.ones(count), push, arrivals.add)
        return arrivals

    def _round(
        self, threads: Pool[_Thread], number: int, generations: list[Shards]
    ) -> tuple[list[Shards], bool]:
        """What the next round starts from, and whether one is needed."""
        *old, new = generations
        arrivals, kept, over_limit = self._new_shards(), self._new_shards(), set()
        old_sizes = sum((shards.sizes for shards in old), np.zeros_like(new.sizes))
        # Much that is new supersedes much that is old, which is then not worth reading again.
        compact = bool(old) and bool(2 * new.sizes.sum() > old_sizes.sum())

        def push(thread: _Thread, shard: int, output: Output, keeping: Output) -> None:
            for rows in thread.rows.rows(old, new, shard, only_new=not compact):
                over_limit.add(
                    pushes.push_rows(
                        thread.reader.record, self._bounds, thread.space, rows, output, keeping, compact
                    )
                )

        self._each_shard(
            threads, f"round {number}", new.sizes + old_sizes * compact, push, arrivals.add, kept.add
        )
        for shards in old if compact else [kept]:
            shards.release()
        old = [kept, new] if compact else [*old, new]
        if len(old) > _MAX_GENERATIONS:
            old.sort(key=lambda shards: shards.sizes.sum())
            old[:2] = [self._combined(old[:2])]
        return [*old, arrivals], any(over_limit)

    def _combined(self, generations: list[Shards]) -> Shards:
        """Merging takes the highest of a pair's values, so old generations need not be kept apart."""
        combined, buffer = self._new_shards(), allocate(BATCH_RECORDS, RECORD)
        with OutputBuffer(combined.add) as output:
            for shards in generations:
                for shard in np.flatnonzero(shards.sizes).tolist():
                    for records in shards.read(shard, buffer):
                        emit_all(output, records)
                shards.release()
        return combined

    def _collect(
        self, threads: Pool[_Thread], generations: list[Shards], candidates: Parts, side: range
    ) -> None:
        *old, new = generations
        shards_of = np.array_split(np.arange(self._layout[0]), part_count(self._store))
        missing = {part for gap in candidates.missing(len(shards_of)) for part in gap}

        def collect(thread: _Thread, part: int) -> None:
            def deliver(records: Records) -> None:
                self._space.claim_disk(records.nbytes)
                append(records.view(CANDIDATE))

            with candidates.writing(range(part, part + 1)) as append, OutputBuffer(deliver) as output:
                for shard in shards_of[part].tolist():
                    for rows in thread.rows.rows(old, new, shard):
                        pushes.collect_candidates(
                            thread.reader.record,
                            self._bounds,
                            thread.space,
                            rows,
                            side.start,
                            side.stop,
                            output,
                        )

        sizes = np.sum([shards.sizes for shards in generations], axis=0)
        work = [(1 + sizes[shards].sum()) * (part in missing) for part, shards in enumerate(shards_of)]
        self._each_shard(threads, "collecting", np.array(work), collect)

    def _each_shard(
        self,
        threads: Pool[_Thread],
        name: str,
        sizes: Any,
        work: Callable[..., None],
        *deliveries: Callable[[Records], None],
    ) -> None:
        """Do `work` on every shard or part that has a size, with an output for each delivery."""
        self._space.make_room()
        # Neighbouring shards read the same lists, but a large one must not be left to run alone at the end.
        is_large = sizes * _LARGE_SHARDS * self._memory.threads > sizes.sum()
        order = np.argsort(-sizes * is_large, kind="stable")
        shards = iter(order[sizes[order] > 0].tolist())

        def deliver_unless_stopping(deliver: Callable[[Records], None], records: Records) -> None:
            workers.check_stopping()
            deliver(records)

        def run_thread(_: int) -> None:
            with threads.borrow() as thread, thread.reader, contextlib.ExitStack() as stack:
                buffers = (
                    OutputBuffer(functools.partial(deliver_unless_stopping, deliver))
                    for deliver in deliveries
                )
                outputs = [stack.enter_context(buffer) for buffer in buffers]
                for shard in shards:
                    workers.check_stopping()
                    work(thread, shard, *outputs)
                    advance(sizes[shard])

        with self._progress.stage(name, sizes.sum()) as advance, Workers(self._memory.threads) as workers:
            workers.run(run_thread, range(self._memory.threads))

    def _save(self, number: int, vertices: Records, generations: list[Shards], unfinished: bool) -> None:
        self._space.check_disk(vertices.nbytes)
        self._saved_vertices.write(range(number, number + 1), [vertices])
        self._job.save(
            round=number, unfinished=unfinished, generations=[shards.save() for shards in generations]
        )
        self._space.remove_unused()
        for earlier in self._saved_vertices.done():
            if earlier.start != number:
                self._saved_vertices.discard(earlier)

    def _restore_vertices(self) -> Records:
        vertices, filled, number = allocate(self._store.vertices, VERTEX), 0, self._job.state["round"]
        for batch in self._saved_vertices.read(range(number, number + 1)):
            vertices[filled : filled + len(batch)] = batch
            filled += len(batch)
        return vertices

    def _new_shards(self) -> Shards:
        return Shards(self._space, *self._layout)
