"""`all-pairs` to a dense Zarr matrix, a chunk of whole rows at a time.

Memory: that of the rows' method, and two chunks of about 2 MiB, or one row, for each thread.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.files import explained_disk_errors, require_folder_of, require_space
from oocsimrank.runtime.parallel.tasks import Runner, run_in_blocks
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.simrank.bulk import dense_sweeps
from oocsimrank.simrank.bulk.every_source import prepare_pushes
from oocsimrank.simrank.scores import inclusive_threshold
from oocsimrank.simrank.settings import check_number, tolerance_for
from oocsimrank.store.checkpoint import Job, Parts, query_identity
from oocsimrank.store.checksummed import digest
from oocsimrank.store.layout import Store
from oocsimrank.store.matrix import MatrixFolder


def write_dense_matrix(
    store: Store, path: Path, min_score: float, error: float | None, runner: Runner
) -> None:
    least, tolerance = (
        inclusive_threshold(check_number("min_score", min_score, 0, 1)),
        tolerance_for(store, error),
    )
    identity = query_identity(store, {"least": least, "tolerance": tolerance})
    work = path.with_name(path.name + ".partial")
    if MatrixFolder(path, store.vertices).made_by() == digest(identity) and not work.exists():
        runner.progress.notice(f"{path} already holds this matrix")
        return
    require_folder_of(path)
    with explained_disk_errors(path.parent), Job(work, identity) as job:
        draft = MatrixFolder(job.place("matrix"), store.vertices)
        if job.state and draft.path.exists():
            runner.progress.notice(f"resuming all-pairs from {work}")
        else:
            _start(job, draft, store, digest(identity))
        task = _Chunks(store, draft, least, tolerance, Parts(job.place("done"), np.uint8))
        missing = task.done.missing(draft.chunks)
        done = (draft.chunks - sum(map(len, missing))) * draft.chunk_rows
        with runner.progress.stage("all-pairs", store.vertices, "sources", done) as advance:
            runner.run(task, missing, advance, [store.path, job.folder])
        draft.replace(path, job.folder / "replaced")
        job.finish()


def _start(job: Job, draft: MatrixFolder, store: Store, made_by: str) -> None:
    job.restart()
    try:
        advice = "write the pairs above a --min-score to a table instead"
        require_space(job.folder.parent, 4 * store.vertices**2, "the dense matrix", advice)
        draft.create(store, made_by)
        job.save(created=True)
    except BaseException:
        job.finish()  # there is nothing to resume
        raise


@dataclass(frozen=True)
class _Chunks:
    store: Store
    matrix: MatrixFolder
    least: float
    tolerance: float
    done: Parts

    def __call__(self, chunks: range, budget: Budget, advance: Advance) -> None:
        swept = dense_sweeps.prepare_lanes(self.store, budget, self.tolerance)
        rows: Any
        rows, threads = swept or prepare_pushes(self.store, budget, self.tolerance, self.least)

        def fill(block: Any, sources: range) -> None:
            if swept:
                with rows(sources) as found:
                    np.multiply(found, found >= self.least, out=block[: len(sources)])
                return
            for pairs in rows(sources):
                block[pairs["source"] - sources.start, pairs["target"]] = pairs["score"]
            block[np.arange(len(sources)), sources] = 1

        def write(block_of_chunks: range) -> None:
            for chunk in block_of_chunks:
                workers.check_stopping()
                sources = self.matrix.rows_of(chunk)
                values = np.zeros((self.matrix.chunk_rows, self.store.vertices), np.float32)
                for first in range(0, len(sources), dense_sweeps.LANES):
                    fill(values[first:], sources[first : first + dense_sweeps.LANES])
                self.matrix.write_chunk(chunk, values, temporary_folder=self.done.folder.parent)
                advance(len(sources))
            self.done.write(block_of_chunks, [])

        with Workers(threads) as workers:
            run_in_blocks(workers, chunks, write)
