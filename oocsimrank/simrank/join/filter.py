"""The filter: Gauss-Southwell pushes in rounds, which bound every score from both sides without D.

Memory: a desk for each thread, a cache of in-degrees and out-links, and the rest for shards.

The residual starts as the identity and nothing is pushed onto the diagonal. At the end, each pair's
residual and all that was dropped from it are together below epsilon = (1 - c)(1 - gamma) * threshold. So
its partial score plus its residual is a lower bound, and adding `slack` makes an upper bound.
"""

import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oocsimrank.runtime.parallel.pool import Pool
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.shards import BATCH_RECORDS, Records, Shards, SpillSpace
from oocsimrank.simrank.join import pushes
from oocsimrank.simrank.join.desk import DESK_BYTES, Desk, Merge, Outbox
from oocsimrank.simrank.join.pushes import ONE
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import PAIR, PairArray, inclusive_threshold, make_pairs
from oocsimrank.store import layout
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache, resident_size
from oocsimrank.store.checkpoint import Job, Parts

ADVICE = ", or use a higher threshold"

_DROPPED_SHARE = 0.35
"""Of epsilon, what a pair may lose in all. Dropping the tiny is what keeps hubs affordable."""
_PUSHED_SHARE = 0.58
"""Below what must be pushed. With no margin, rounds of a few pairs each would trickle on."""
_FIRST_ROUND_SHARE = 0.8
_ROUNDING = 1e-7
_EDGES_PER_SHARD = 1 << 11
_EDGES_PER_PART = 1 << 16
_MAX_SHARDS = 512
_UNSAVED_SECONDS = 5.0
_KEPT = ("frontier", "residuals", "partials")


@dataclass(frozen=True)
class Bounds:
    decay: float
    epsilon: float
    thinned: bool
    """By stochastic thresholding, after which `slack` is no longer sure to be enough."""

    @classmethod
    def of(cls, settings: JoinSettings, decay: float) -> "Bounds":
        return cls(decay, (1 - decay) * (1 - settings.gamma) * settings.threshold, bool(settings.beta))

    def ceilings(self, lows: Any) -> Any:
        """What scores with these lower bounds cannot exceed."""
        return np.minimum(self.decay, lows + (1.0 if self.thinned else self.slack))

    @property
    def slack(self) -> float:
        return self.epsilon * (_DROPPED_SHARE + self.decay / (1 - self.decay)) + _ROUNDING

    @property
    def least_pushed(self) -> int:
        return max(1, int(self.epsilon * _PUSHED_SHARE * ONE))

    @property
    def least_owed(self) -> int:
        """A residual this large calls for another round."""
        return max(1, int(self.epsilon * (1 - _DROPPED_SHARE) * ONE))

    def least_kept(self, number: int) -> int:
        """In round 1 a pair can be dropped once. Later it can lose thrice a round, with limits that halve."""
        share = _FIRST_ROUND_SHARE if number == 1 else (1 - _FIRST_ROUND_SHARE) / 3 / 2 ** (number - 1)
        return max(1, int(self.epsilon * _DROPPED_SHARE * share * ONE))


def shard_layout(store: layout.Store) -> tuple[int, int]:
    """How many shards there are, and the shift that takes a vertex to its own."""
    wanted = min(_MAX_SHARDS, -(-store.edges // _EDGES_PER_SHARD))
    shift = ((store.vertices - 1) // max(1, wanted)).bit_length()
    return ((store.vertices - 1) >> shift) + 1, shift


def part_count(store: layout.Store) -> int:
    """The candidates are written in this many parts, each of some consecutive shards."""
    return min(shard_layout(store)[0], 1 + store.edges // _EDGES_PER_PART)


class Filter:
    def __init__(
        self, store: layout.Store, settings: JoinSettings, bounds: Bounds, job: Job, runner: Runner
    ) -> None:
        self._store, self._settings, self._bounds, self._job = store, settings, bounds, job
        self._progress, self._layout = runner.progress, shard_layout(store)
        working = runner.budget.working
        self._threads = max(1, min(runner.budget.threads, (working - store.vertices) // 2 // DESK_BYTES))
        files = open_arrays(store, layout.IN_DEGREES, layout.OUT_OFFSETS, layout.OUT_IDS, layout.IN_OFFSETS)
        # Each thread goes back and forth in one shard's lists, and all look up in-degrees anywhere.
        per_shard = resident_size(files, 0) // self._layout[0]
        cache_size = min(
            working // 3, 2 * store.vertices + self._threads * (16 * per_shard + DESK_BYTES // 4)
        )
        cache = BlockCache(files, cache_size, self._threads)
        memory = max(1, working - cache_size - self._threads * DESK_BYTES)
        self._space = SpillSpace(job.folder / "spill", memory, settings.max_disk, ADVICE)  # type: ignore[arg-type]
        self._desks = Pool(functools.partial(Desk, cache, self._space), self._threads)

    def write_candidates(self, candidates: Parts) -> int:
        """Write the pairs whose upper bound reaches the threshold, with their lower bounds.

        Return the number of bytes spilled.
        """
        kept = {name: self._new_shards() for name in _KEPT}
        number, saved_at = self._job.state.get("round", 0), time.monotonic()
        for name in _KEPT if number else ():
            kept[name].restore(self._job.state[name])
        self._space.remove_strays()
        unfinished = self._job.state.get("unfinished", True)
        while unfinished:
            number += 1
            kept, unfinished = self._round(number, **kept)
            if any(shards.file for shards in kept.values()) or time.monotonic() - saved_at > _UNSAVED_SECONDS:
                self._job.save(
                    round=number,
                    unfinished=unfinished,
                    **{name: shards.save() for name, shards in kept.items()},
                )
                self._space.remove_strays()
                saved_at = time.monotonic()
        self._collect(kept["partials"], kept["residuals"], candidates)
        self._space.close()
        return self._space.spilled_bytes

    def _round(
        self, number: int, frontier: Shards, residuals: Shards, partials: Shards
    ) -> tuple[dict[str, Shards], bool]:
        """What the next round starts from, and whether one is needed."""
        unfinished = False
        arrivals = self._push_diagonal() if number == 1 else self._push(number, frontier)
        frontier.release(delete=False)
        left, next_frontier = self._new_shards(), self._new_shards()
        least, beta = self._bounds.least_kept(number), self._settings.beta or 0.0

        def settle(desk: Desk, shard: int, waiting: Outbox, pushed: Outbox) -> None:
            merge = Merge(untouched=waiting.add, least=least, beta=beta, salt=number)
            for records in desk.merged(arrivals, residuals, shard, merge):
                lows, highs = pushes.part_by_value(records, self._bounds.least_pushed, desk.incoming)
                waiting.add(records[:lows])
                pushed.add(desk.incoming[:highs])

        def keep_pushed(records: Records) -> None:
            nonlocal unfinished
            if records["value"].max(initial=0) >= self._bounds.least_owed:
                unfinished = True
            partials.add(records)
            # The side of lower degree goes first: it makes fewer records, and merging thins them.
            records["a"], records["b"] = records["b"].copy(), records["a"].copy()
            next_frontier.add(records)

        self._phase(
            f"round {number}, merging", arrivals.sizes + residuals.sizes, settle, left.add, keep_pushed
        )
        arrivals.release()
        residuals.release(delete=False)
        return {"frontier": next_frontier, "residuals": left, "partials": partials}, unfinished

    def _push(self, number: int, frontier: Shards) -> Shards:
        halfway, arrivals = self._new_shards(), self._new_shards()

        def first_half(desk: Desk, shard: int, out: Outbox) -> None:
            for records in frontier.read(shard, desk.incoming):
                out.spread(desk.reader, records, pushes.FIRST_HALF)

        def second_half(desk: Desk, shard: int, out: Outbox) -> None:
            merge = Merge(factor=self._bounds.decay, least=self._bounds.least_kept(number))
            for records in desk.merged(halfway, None, shard, merge):
                out.spread(desk.reader, records, pushes.SECOND_HALF)

        self._phase(f"round {number}, first half", frontier.sizes, first_half, halfway.add)
        self._phase(f"round {number}, second half", halfway.sizes, second_half, arrivals.add)
        halfway.release()
        return arrivals

    def _push_diagonal(self) -> Shards:
        """Its first half needs no merging, since each (i, v) is one edge."""
        arrivals, (count, shift) = self._new_shards(), self._layout

        def push(desk: Desk, shard: int, out: Outbox) -> None:
            def second_half(records: Records) -> None:
                kept = pushes.divide(
                    desk.reader.record, records, self._bounds.decay, self._bounds.least_kept(1)
                )
                out.spread(desk.reader, records[:kept], pushes.FROM_DIAGONAL)

            halfway, vertices = (
                Outbox(second_half, lambda: None),
                range(self._store.vertices)[shard << shift : shard + 1 << shift],
            )
            for first in vertices[::BATCH_RECORDS]:
                diagonal = desk.incoming[: vertices.stop - first]
                diagonal["a"] = diagonal["b"] = np.arange(first, first + len(diagonal))
                diagonal["value"] = ONE
                halfway.spread(desk.reader, diagonal, pushes.FIRST_HALF)
            halfway.flush()

        self._phase("round 1, pushing", np.full(count, self._store.edges / count), push, arrivals.add)
        return arrivals

    def _collect(self, partials: Shards, residuals: Shards, candidates: Parts) -> None:
        least = max(1, int((inclusive_threshold(self._settings.threshold) - self._bounds.slack) * ONE))
        shards_of = np.array_split(np.arange(self._layout[0]), part_count(self._store))
        todo = {part for gap in candidates.missing(len(shards_of)) for part in gap}

        def batches(desk: Desk, part: int) -> Iterator[PairArray]:
            # A pair that was never pushed is below epsilon, so its upper bound is below the threshold.
            for shard in shards_of[part].tolist():
                for records in desk.merged(partials, residuals, shard, Merge(divided=True, least=least)):
                    self._space.claim_disk(len(records) * PAIR.itemsize, lasting=True)
                    records = records.take(pushes.order_of(records))
                    yield make_pairs(records["a"], records["b"], records["value"] / ONE)

        def collect(desk: Desk, part: int) -> None:
            candidates.write(range(part, part + 1), batches(desk, part))

        sizes = [(1 + partials.sizes[shards].sum()) * (part in todo) for part, shards in enumerate(shards_of)]
        self._phase("collecting", np.array(sizes), collect)

    def _phase(
        self, name: str, sizes: Any, work: Callable[..., None], *deliveries: Callable[[Records], None]
    ) -> None:
        """Do `work` on every shard or part that has a size, with an outbox for each delivery."""
        self._space.make_room()
        shards = iter(np.flatnonzero(sizes).tolist())

        def lane(_: int) -> None:
            with self._desks.borrow() as desk, desk.reader:
                outboxes = [Outbox(deliver, workers.check_stopping) for deliver in deliveries]
                for shard in shards:
                    workers.check_stopping()
                    work(desk, shard, *outboxes)
                    advance(sizes[shard])
                for outbox in outboxes:
                    outbox.flush()

        with (
            self._progress.stage(f"join {name}", sizes.sum(), "pairs") as advance,
            Workers(self._threads) as workers,
        ):
            workers.run(lane, range(self._threads))

    def _new_shards(self) -> Shards:
        return Shards(self._space, *self._layout)
