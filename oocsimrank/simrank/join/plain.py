"""The join on plain scores: the filter bounds them, and walks then check the candidates."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from oocsimrank.errors import AccuracyWarning
from oocsimrank.runtime import files
from oocsimrank.runtime.files import OutputSpace
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.sizes import format_size
from oocsimrank.runtime.system import trim_heap
from oocsimrank.simrank.description import index_caveats
from oocsimrank.simrank.join.candidates import CANDIDATE, part_count
from oocsimrank.simrank.join.checking.task import Checking, favours_sketches
from oocsimrank.simrank.join.expansion import ClassPairs
from oocsimrank.simrank.join.filter.bounds import make_bounds
from oocsimrank.simrank.join.filter.rounds import ADVICE, Filter
from oocsimrank.simrank.join.forecast import Estimate, Forecast, fits_at_worst
from oocsimrank.simrank.join.progress import JoinProgress
from oocsimrank.simrank.join.settings import JoinOutput, JoinSettings
from oocsimrank.simrank.scores import PAIR
from oocsimrank.simrank.settings import decay_for
from oocsimrank.store.checkpoint import Job, Parts, query_job
from oocsimrank.store.layout import Store

_MIN_FORECAST_VERTICES = 2000  # fewer make two million pairs at most, which take a moment
_MAX_CERTAIN_EDGES = 1 << 15
"""Up to here certain norms cost no time, and with one filter for all modes their results nest exactly."""


@dataclass(frozen=True)
class PlainJoin:
    store: Store
    settings: JoinSettings
    runner: Runner
    output: JoinOutput
    vertices: range

    @property
    def _decay(self) -> float:
        return decay_for(self.store, self.settings.decay)

    @property
    def _norm_error(self) -> float:
        """The filter takes norms from the index only where the verdicts rest on it anyway."""
        store = self.store
        trusted = self.settings.needs_index("count") and store.index and not index_caveats(store)
        return store.document["index"]["error"] if trusted and store.edges > _MAX_CERTAIN_EDGES else 0.0

    def estimate(self) -> Estimate:
        return self._forecast().at(self.settings.threshold)

    def _forecast(self) -> Forecast:
        return Forecast(
            self.store, self.settings, self._decay, self.output, self.vertices, self.runner.budget
        )

    @contextlib.contextmanager
    def class_pairs(
        self, destination: OutputSpace | None = None, caveats: list[str] | None = None
    ) -> Iterator[ClassPairs]:
        tolerance = self.settings.tolerance_in(self.store, self.output)
        identity = {
            **asdict(replace(self.settings, max_disk=None)),
            "scoring": self.output == "pairs",
            "vertices": [self.vertices.start, self.vertices.stop],
        }
        with query_job(self.store, "join", identity, self.runner) as job:
            with (
                files.explained_disk_errors(job.folder, ADVICE),
                JoinProgress(
                    self.runner.progress, len(self.vertices), self._announce(job, destination)
                ) as progress,
            ):
                candidates = Parts(job.folder / "candidates", CANDIDATE)
                if "filtered" not in job.state:
                    self._filter(job, candidates, progress)
                task = self._check(job, candidates, tolerance, progress)
            if unsure := sum(int(counts.sum()) for counts in task.unsure.read_all()):
                caveat = (
                    f"for {unsure:,} pairs of the join --max-samples came before the error was met, so "
                    "they may be on the wrong side of the threshold: raise it or --error"
                )
                warnings.warn(caveat, AccuracyWarning, stacklevel=2)
                if caveats is not None:
                    caveats.append(caveat)
            yield ClassPairs(self.store, task.results.read_all(), job.folder, self.runner.budget)

    def _announce(self, job: Job, destination: OutputSpace | None) -> float:
        """Print the forecast, and refuse a job that cannot fit. Return the filter's share of the time."""
        if len(self.vertices) < _MIN_FORECAST_VERTICES or (
            not self.runner.progress.enabled
            and fits_at_worst(self.store, self.settings, job.folder, destination)
        ):
            return 0.5
        forecast = self._forecast()
        expected = forecast.at(self.settings.threshold)
        if not job.state:
            self.runner.progress.notice(str(expected))
            forecast.check_space(job.folder, destination)
        return expected.filter_share

    def _filter(self, job: Job, candidates: Parts, progress: JoinProgress) -> None:
        bounds, limit = make_bounds(self.settings, self._decay, self._norm_error), self.settings.disk_limit
        spilled = Filter(self.store, bounds, job, self.runner.budget, limit, progress).write_candidates(
            candidates, self.vertices
        )
        job.save(filtered=True, sketching=favours_sketches(self.store, candidates))
        if spilled:
            self.runner.progress.notice(f"the filter wrote {format_size(spilled)} of spill and checkpoints")

    def _check(self, job: Job, candidates: Parts, tolerance: float, progress: JoinProgress) -> Checking:
        files.remove(job.folder / "filter")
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
