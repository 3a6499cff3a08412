"""A whole join: filter, then check, resumably, in a work folder that goes once the results are taken."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from oocsimrank.errors import AccuracyWarning, UsageError
from oocsimrank.runtime import files
from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.runtime.files import OutputSpace
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.sizes import format_size
from oocsimrank.runtime.system import trim_heap
from oocsimrank.simrank.description import index_caveats
from oocsimrank.simrank.join import expansion
from oocsimrank.simrank.join.bounds import make_bounds
from oocsimrank.simrank.join.checking import Checking, favours_sketches
from oocsimrank.simrank.join.filter import ADVICE, CANDIDATE, Filter, part_count
from oocsimrank.simrank.join.forecast import Estimate, Forecast, fits_at_worst
from oocsimrank.simrank.join.progress import JoinProgress
from oocsimrank.simrank.join.settings import JoinOutput, JoinSettings
from oocsimrank.simrank.scores import PAIR, PairArray
from oocsimrank.simrank.settings import IndexSettings, decay_for, tolerance_for
from oocsimrank.store.checkpoint import Job, Parts, query_job
from oocsimrank.store.layout import Store

_MIN_FORECAST_VERTICES = 2000  # fewer make two million pairs at most, which take a moment
_MAX_CERTAIN_EDGES = 1 << 15
"""Up to here certain norms cost no time, and with one filter for all modes their results nest exactly."""


@contextlib.contextmanager
def results_of(
    store: Store,
    settings: JoinSettings,
    runner: Runner,
    vertices: range | None = None,
    destination: OutputSpace | None = None,
    caveats: list[str] | None = None,
) -> Iterator[Iterator[PairArray]]:
    """Each pair among `vertices` once, the lower id first. The work is kept if the block is left by an error.

    What a cap on the walks has left less sure than was asked is warned of, and added to `caveats`.
    """
    join = Join(store, settings, runner, "pairs", vertices)
    with join.class_pairs(destination, caveats) as (folder, pairs):
        yield expansion.expand(folder, pairs.read_all(), runner.budget)


def count(store: Store, settings: JoinSettings, runner: Runner, vertices: range | None = None) -> int:
    with Join(store, settings, runner, "count", vertices).class_pairs() as (folder, pairs):
        return expansion.count_pairs(folder, pairs.read_all(), runner.budget)


@contextlib.contextmanager
def groups_of(
    store: Store,
    settings: JoinSettings,
    runner: Runner,
    vertices: range | None = None,
    caveats: list[str] | None = None,
) -> Iterator[Iterator[Records]]:
    """Batches with the fields `group` and `vertex`, in that order. A group is named by its least vertex."""
    with Join(store, settings, runner, "groups", vertices).class_pairs(None, caveats) as (folder, pairs):
        yield expansion.find_groups(folder, pairs.read_all(), store.vertices, runner.budget)


def estimate(
    store: Store, settings: JoinSettings, runner: Runner, output: JoinOutput, vertices: range | None = None
) -> Estimate:
    return Join(store, settings, runner, output, vertices).forecast().at(settings.threshold)


def needs_index(settings: JoinSettings, output: JoinOutput) -> bool:
    return output == "pairs" or (settings.mode == "exact" and settings.verify == "series")


def check_join(store: Store, settings: JoinSettings, output: JoinOutput) -> float:
    """Raise if the store cannot serve this join. Return the tolerance of its verdicts and scores."""
    if not needs_index(settings, output):
        return settings.error or (store.index or {}).get("error", IndexSettings.error)
    tolerance = tolerance_for(store, settings.error)
    if settings.decay not in (None, decay_for(store)):
        raise UsageError(
            f"the index has decay {decay_for(store):g}; only a count that needs no index can use another"
        )
    return tolerance


@dataclass(frozen=True)
class Join:
    store: Store
    settings: JoinSettings
    runner: Runner
    output: JoinOutput
    side: range | None

    @property
    def _vertices(self) -> range:
        return range(self.store.vertices) if self.side is None else self.side

    @property
    def _decay(self) -> float:
        return decay_for(self.store, self.settings.decay)

    @property
    def _norm_error(self) -> float:
        """The filter takes norms from the index only where the verdicts rest on it anyway."""
        store = self.store
        trusted = needs_index(self.settings, "count") and store.index and not index_caveats(store)
        return store.document["index"]["error"] if trusted and store.edges > _MAX_CERTAIN_EDGES else 0.0

    def forecast(self) -> Forecast:
        return Forecast(
            self.store, self.settings, self._decay, self.output, self._vertices, self.runner.budget
        )

    @contextlib.contextmanager
    def class_pairs(
        self, destination: OutputSpace | None = None, caveats: list[str] | None = None
    ) -> Iterator[tuple[Path, Parts]]:
        """The folder of the class lists, and the pairs of classes that are in the join."""
        tolerance = check_join(self.store, self.settings, self.output)
        identity = {
            **asdict(replace(self.settings, max_disk=None)),
            "scoring": self.output == "pairs",
            "vertices": [self._vertices.start, self._vertices.stop],
        }
        with query_job(self.store, "join", identity, self.runner) as job:
            with (
                files.explained_disk_errors(job.folder, ADVICE),
                JoinProgress(
                    self.runner.progress, len(self._vertices), self._announce(job, destination)
                ) as progress,
            ):
                candidates = Parts(job.folder / "candidates", CANDIDATE)
                if "filtered" not in job.state:
                    self._filter(job, candidates, progress)
                task = self._check(job, candidates, tolerance, progress)
            if unsure := sum(int(counts.sum()) for counts in task.unsure.read_all()):
                caveat = (
                    f"for {unsure:,} pairs of the join the cap on walks came before the error was met, so "
                    "they may be on the wrong side of the threshold, or have rougher scores: raise "
                    "--max-samples or --error"
                )
                warnings.warn(caveat, AccuracyWarning, stacklevel=2)
                if caveats is not None:
                    caveats.append(caveat)
            yield job.folder, task.results

    def _announce(self, job: Job, destination: OutputSpace | None) -> float:
        """Print the forecast, and refuse a job that cannot fit. Return the filter's share of the time."""
        if len(self._vertices) < _MIN_FORECAST_VERTICES or (
            not self.runner.progress.enabled
            and fits_at_worst(self.store, self.settings, job.folder, destination)
        ):
            return 0.5
        forecast = self.forecast()
        expected = forecast.at(self.settings.threshold)
        if not job.state:
            self.runner.progress.notice(str(expected))
            forecast.check_space(job.folder, destination)
        return expected.filter_share

    def _filter(self, job: Job, candidates: Parts, progress: JoinProgress) -> None:
        bounds, limit = make_bounds(self.settings, self._decay, self._norm_error), self.settings.disk_limit
        spilled = Filter(self.store, bounds, job, self.runner.budget, limit, progress).write_candidates(
            candidates, self._vertices
        )
        job.save(filtered=True, sketching=favours_sketches(self.store, candidates))
        if spilled:
            self.runner.progress.notice(f"the filter wrote {format_size(spilled)} of spill and checkpoints")

    def _check(self, job: Job, candidates: Parts, tolerance: float, progress: JoinProgress) -> Checking:
        for name in ("spill", "vertices"):
            files.remove(job.folder / name)
        trim_heap()
        task = Checking(
            self.store,
            self.settings,
            self._decay,
            tolerance,
            scoring=self.output == "pairs",
            sketching=job.state["sketching"],
            candidates=candidates,
            results=Parts(job.folder / "results", PAIR),
            unsure=Parts(job.folder / "unsure", np.int64),
        )
        missing = task.results.missing(part_count(self.store))
        total = sum(map(candidates.size, candidates.done()))
        left = sum(candidates.size(range(part, part + 1)) for gap in missing for part in gap)
        with progress.stage("checking", total, total - left) as advance:
            self.runner.run(task, missing, advance, [self.store.path, job.folder])
        candidates.remove()
        return task
