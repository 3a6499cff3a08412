"""A whole join: filter, then check, resumably, in a work folder that goes once the results are taken."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from oocsimrank.errors import UsageError
from oocsimrank.runtime.files import explained_disk_errors
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.sizes import format_size
from oocsimrank.runtime.system import trim_heap
from oocsimrank.simrank.join.checking import Checking, favours_sketches
from oocsimrank.simrank.join.filter import ADVICE, Bounds, Filter, part_count
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import PAIR, PairArray
from oocsimrank.simrank.settings import decay_for, tolerance_for
from oocsimrank.store.checkpoint import Parts, query_job
from oocsimrank.store.layout import Store


@contextlib.contextmanager
def results_of(store: Store, settings: JoinSettings, runner: Runner) -> Iterator[Iterator[PairArray]]:
    """Each pair once, the lower id first. The work is kept if the block is left by an error."""
    with _joined(store, settings, runner, counting=False) as results:
        yield results


def count(store: Store, settings: JoinSettings, runner: Runner) -> int:
    with _joined(store, settings, runner, counting=True) as counts:
        return sum(int(batch.sum()) for batch in counts)


@contextlib.contextmanager
def _joined(
    store: Store, settings: JoinSettings, runner: Runner, counting: bool
) -> Iterator[Iterator[PairArray]]:
    needs_index = not counting or (settings.mode == "exact" and settings.verify == "series")
    tolerance = tolerance_for(store, settings.error) if needs_index else 1.0
    if needs_index and settings.decay not in (None, decay_for(store)):
        raise UsageError(
            f"the index has decay {decay_for(store):g}; only a count that needs no index can use another"
        )
    bounds, parts = Bounds.of(settings, decay_for(store, settings.decay)), part_count(store)
    identity = {**asdict(replace(settings, max_disk=None)), "counting": counting}

    with query_job(store, "join", identity, runner) as job:
        candidates, results = (
            Parts(job.folder / "candidates", PAIR),
            Parts(job.folder / "results", np.int64 if counting else PAIR),
        )
        with explained_disk_errors(job.folder, ADVICE):
            if "filtered" not in job.state:
                spilled = Filter(store, settings, bounds, job, runner).write_candidates(candidates)
                job.save(filtered=True)
                if spilled:
                    runner.progress.notice(
                        f"the filter wrote {format_size(spilled)} of spill and checkpoints"
                    )
            shutil.rmtree(job.folder / "spill", ignore_errors=True)
            trim_heap()

            task = Checking(
                store,
                settings,
                bounds,
                tolerance,
                counting,
                favours_sketches(store, candidates),
                candidates,
                results,
            )
            missing = results.missing(parts)
            left = sum(candidates.size(range(part, part + 1)) for gap in missing for part in gap)
            with runner.progress.stage("join checking", left, "pairs") as advance:
                runner.run(task, missing, advance, [store.path, job.folder])
            candidates.remove()
        yield results.read_all()
