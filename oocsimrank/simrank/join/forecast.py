"""What a join will find and cost, from a sample of pairs, and the refusal of one that plainly cannot fit."""

from dataclasses import dataclass
from pathlib import Path

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.files import OutputSpace
from oocsimrank.runtime.sizes import format_duration, format_size
from oocsimrank.runtime.spill.shards import usable_disk
from oocsimrank.simrank.join.pair_sample import sample_pairs
from oocsimrank.simrank.join.settings import JoinOutput, JoinSettings
from oocsimrank.store.layout import Store

# Fitted to the joins in docs/benchmarks.md, on the machine named there. Seconds are those of one thread.
_CANDIDATE_SHARE = 0.78
"""Of the threshold. About as many pairs of classes score above this as the filter leaves to be checked."""
_SEEN_SHARE = 0.25
"""Likewise for the pairs that the filter comes across, if their norms allow, once for each shared parent."""
_NORM_BOUND_FACTOR = 1.5  # how far the filter's bounds on the squared norms are above the true ones
_START_SECONDS = 0.3
_SECONDS_PER_EDGE = 0.12e-6
_SECONDS_PER_LISTED_EDGE = 0.2e-6
_SECONDS_PER_BUSY_EDGE = 3.5e-6
_SECONDS_PER_SHARED_PARENT = 0.015e-6
_FILTER_SECONDS_PER_CANDIDATE = 0.6e-6
_CHECK_SECONDS_PER_CANDIDATE = 1.4e-6
_SCORING_FACTOR = 2.5
SECONDS_PER_PAIR = 0.06e-6
_BYTES_PER_VERTEX = 24
_BYTES_PER_LISTED_EDGE = 10
_BYTES_PER_PUSHED_EDGE = 55
_BYTES_PER_CANDIDATE = 30
_BYTES_PER_UNSPILLED_CANDIDATE = 8
_UNSPILLED_SHARE = 0.25  # of the working memory: the filter's records stay in memory up to about here

_MAX_MISS = 3
"""The forecast is within this factor, so a job is refused only if it is that far over."""
_THRESHOLD_STEP = 1.15  # the least that always changes a threshold of two digits


@dataclass(frozen=True)
class Estimate:
    pairs: float
    seconds: float
    disk: float
    """The most bytes of temporary files at one time."""
    filter_share: float = 0.0
    """Of the seconds."""

    def __str__(self) -> str:
        return (
            f"the join should find about {float(f'{self.pairs:.2g}'):,.0f} pairs, and take about "
            f"{format_duration(max(1, self.seconds))} and {format_size(self.disk)} of temporary files"
        )


def fits_at_worst(
    store: Store, settings: JoinSettings, work_folder: Path, destination: OutputSpace | None
) -> bool:
    """Whether there is room even if all vertices are alike, so that no forecast could refuse the job."""
    pairs = store.vertices**2 // 2
    disk = store.vertices * _BYTES_PER_VERTEX + pairs * _BYTES_PER_CANDIDATE
    disk += store.edges * (_BYTES_PER_LISTED_EDGE + _BYTES_PER_PUSHED_EDGE)
    return (
        disk <= usable_disk(work_folder)
        and (settings.disk_limit is None or disk <= settings.disk_limit)
        and (destination is None or pairs * destination.row_bytes <= usable_disk(destination.folder))
    )


class Forecast:
    """One sample serves the threshold that it was taken for, and any higher one."""

    def __init__(
        self,
        store: Store,
        settings: JoinSettings,
        decay: float,
        output: JoinOutput,
        vertices: range,
        budget: Budget,
    ) -> None:
        self._store, self._settings, self._decay, self._output = store, settings, decay, output
        self._budget = budget
        self._sample = sample_pairs(store, vertices, decay, settings.threshold, budget)

    def at(self, threshold: float) -> Estimate:
        store, sample, baseline = self._store, self._sample, (1 - self._settings.gamma) * threshold
        pairs = float(sample.pairs[sample.scores >= threshold].sum())
        candidates = float(sample.class_pairs[sample.scores >= _CANDIDATE_SHARE * baseline].sum())
        seen = (sample.scores >= _SEEN_SHARE * baseline) & (
            _NORM_BOUND_FACTOR * sample.norm_products > baseline
        )
        shared_parents = float((sample.class_pairs * sample.shared_parents)[seen].sum())
        # An edge is in a class list if its target is active. Rows are pushed along it if its source is too.
        is_active = _NORM_BOUND_FACTOR * sample.squared_norms > baseline**2 / self._decay
        listed_edges = store.edges * float(is_active[1].mean())
        pushed_edges = store.edges * float(is_active.all(axis=0).mean())
        # That takes long only if the source's row is long, for which its norm must be high with its like.
        is_high = _NORM_BOUND_FACTOR * sample.squared_norms[0] > baseline
        busy_edges = store.edges * float((is_high & is_active[1]).mean())
        scanned_edges = store.edges if candidates or is_active.any() else 0
        filtering = (
            scanned_edges * _SECONDS_PER_EDGE
            + listed_edges * _SECONDS_PER_LISTED_EDGE
            + busy_edges * _SECONDS_PER_BUSY_EDGE
            + shared_parents * _SECONDS_PER_SHARED_PARENT
            + candidates * _FILTER_SECONDS_PER_CANDIDATE
        )
        walks = _SCORING_FACTOR if self._output == "pairs" else self._settings.mode == "exact"
        checking = candidates * _CHECK_SECONDS_PER_CANDIDATE * walks
        writing = pairs * SECONDS_PER_PAIR * (self._output == "pairs")
        record_bytes = pushed_edges * _BYTES_PER_PUSHED_EDGE + candidates * _BYTES_PER_CANDIDATE
        if record_bytes <= self._budget.working * _UNSPILLED_SHARE:
            record_bytes = candidates * _BYTES_PER_UNSPILLED_CANDIDATE
        return Estimate(
            pairs,
            _START_SECONDS + (filtering + checking) / self._budget.threads + writing,
            store.vertices * _BYTES_PER_VERTEX + listed_edges * _BYTES_PER_LISTED_EDGE + record_bytes,
            filtering / (filtering + checking) if checking else 1.0,
        )

    def check_space(self, work_folder: Path, destination: OutputSpace | None) -> None:
        """Raise if the job is far too large for a disk, or for --max-disk."""
        threshold = self._settings.threshold
        if not (problem := self._shortage(threshold, work_folder, destination, _MAX_MISS)):
            return
        while threshold < self._decay:
            threshold = min(self._decay, float(f"{threshold * _THRESHOLD_STEP:.2g}"))
            if not self._shortage(threshold, work_folder, destination, 1):
                raise ResourceError(f"{problem}, or use a higher threshold: {threshold:g} should fit")
        raise ResourceError(f"{problem}; a higher threshold would not be enough")

    def _shortage(
        self, threshold: float, folder: Path, destination: OutputSpace | None, margin: float
    ) -> str | None:
        expected, limit = self.at(threshold), self._settings.disk_limit
        if limit is not None and expected.disk > margin * limit:
            return (
                f"this needs about {format_size(expected.disk)} of disk, more than the {format_size(limit)} "
                "allowed: pass a larger --max-disk"
            )
        if expected.disk > margin * (free := usable_disk(folder)):
            return (
                f"this needs about {format_size(expected.disk)} of temporary files, but {folder.parent} has "
                f"{format_size(free)} to spare: pass a --tmp-dir on a larger disk"
            )
        if destination and expected.pairs * destination.row_bytes > margin * (
            free := usable_disk(destination.folder)
        ):
            return (
                f"the pairs need about {format_size(expected.pairs * destination.row_bytes)}, but "
                f"{destination.folder} has {format_size(free)} to spare: ask for --groups or --count, "
                "write to a larger disk"
            )
        return None
