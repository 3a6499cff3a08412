"""`all-pairs` to a dense Zarr matrix, a chunk of whole rows at a time.

Memory: that of the rows' method, and two chunks of about 2 MiB, or one row, for each thread.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.files import explained_disk_errors, require_folder_of, require_space
from oocsimrank.runtime.parallel.tasks import Runner, run_in_blocks
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.simrank.bulk.every_source import AllPairs
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.sources import own_scores
from oocsimrank.simrank.topk_methods import row_method
from oocsimrank.store.checkpoint import Job, Parts, query_identity
from oocsimrank.store.checksummed import digest
from oocsimrank.store.layout import Store
from oocsimrank.store.matrix import MatrixFolder

_Fill = Callable[[range, npt.NDArray[np.float32]], None]
"""Writes the rows of some sources in a block of zeros."""


def write_dense_matrix(
    store: Store,
    path: Path,
    min_score: float,
    error: float | None,
    runner: Runner,
    *,
    normalize: bool = False,
    side: range | None = None,
) -> None:
    wanted, ids = AllPairs(min_score, error, normalize, side), side or range(store.vertices)
    tolerance = wanted.check(store).tolerance
    identity = query_identity(store, {**wanted.settings, "error": tolerance})
    work = path.with_name(path.name + ".partial")
    if MatrixFolder(path, len(ids)).made_by() == digest(identity) and not work.exists():
        runner.progress.notice(f"{path} already holds this matrix")
        return
    require_folder_of(path)
    with explained_disk_errors(path.parent), Job(work, identity) as job:
        matrix = MatrixFolder(job.place("matrix"), len(ids))
        if job.state and matrix.path.exists():
            runner.progress.notice(f"resuming all-pairs from {work}")
        else:
            _start(job, matrix, store, side, digest(identity))
        task = _Chunks(store, wanted, ids, matrix, Parts(job.place("done"), np.uint8))
        missing = task.done.missing(matrix.chunks)
        done = (matrix.chunks - sum(map(len, missing))) * matrix.chunk_rows
        with runner.progress.stage("all-pairs", len(ids), "sources", done) as advance:
            runner.run(task, missing, advance, [store.path, job.folder])
        matrix.replace(path, job.folder / "replaced")
        job.finish()


def _start(job: Job, matrix: MatrixFolder, store: Store, side: range | None, made_by: str) -> None:
    job.restart()
    try:
        advice = "write the pairs above a --min-score to a table instead"
        require_space(job.folder.parent, 4 * matrix.vertices**2, "the dense matrix", advice)
        matrix.create(store, made_by, next((name for name, ids in store.sides.items() if ids == side), None))
        job.save(created=True)
    except BaseException:
        job.finish()  # there is nothing to resume
        raise


@dataclass(frozen=True)
class _Chunks:
    store: Store
    wanted: AllPairs
    ids: range
    matrix: MatrixFolder
    done: Parts

    def __call__(self, chunks: range, budget: Budget, advance: Advance) -> None:
        fill, threads = self._prepare(budget)

        def write(block: range) -> None:
            for chunk in block:
                workers.check_stopping()
                rows = self.matrix.rows_of(chunk)
                values = np.zeros((self.matrix.chunk_rows, len(self.ids)), np.float32)
                fill(self.ids[rows.start : rows.stop], values)
                self.matrix.write_chunk(chunk, values, temporary_folder=self.done.folder.parent)
                advance(len(rows))
            self.done.write(block, [])

        with Workers(threads) as workers:
            run_in_blocks(workers, chunks, write)

    def _prepare(self, budget: Budget) -> tuple[_Fill, int]:
        request, ids = self.wanted.check(self.store), self.ids
        engine = Engine(self.store, budget)
        rows = row_method("push", len(ids))(engine, request)

        def fill(sources: range, values: npt.NDArray[np.float32]) -> None:
            own = np.array(sources)
            for pairs in rows.of(own):
                values[pairs["source"] - sources.start, pairs["target"] - ids.start] = pairs["score"]
            values[own - sources.start, own - ids.start] = own_scores(engine, own, request.normalize)

        return fill, engine.threads
