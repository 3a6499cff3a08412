"""Monte Carlo estimates of single pairs by plain, independent random walks.

By first meetings (the paper's section 4.3), s(u, v) = E[c^t] for the first step t at which two walks meet.
By the sampled series (section 3.2), s(u, v) is the sum of c^t D(w) over the steps and vertices where they do.

Memory: 32 bytes for each sample in a batch.

All walks of a batch step together in vertex order, so that they read the lists in bulk. A walk's
numbers depend on its pair, its sample number and the seed alone.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.hashing import mix, seed_key, uniform
from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s, Int64s
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.progress import Advance
from oocsimrank.simrank.settings import steps_within
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import layout, pages
from oocsimrank.store.cache import BlockCache, Reader
from oocsimrank.store.pages import ReaderRecord

SAMPLE_BYTES = 32
_NUMBER_BITS = 31
_NUMBER_MASK = (1 << _NUMBER_BITS) - 1
_CERTAIN_STEPS = 3  # early meetings are most of a score, so ending walks among them would add most noise
_ROUND_SAMPLES = 1 << 14  # between looks at the standard error; enough to hide the cost of Python
_DEVIATIONS = 3.5  # a normal estimate is further off once in 2,000 times
_ASKED_WALKS = 1024  # enough to keep a disk busy, and what they read is 8 MiB of the page cache at most

Ids = npt.NDArray[np.int64]


class _Walks:
    """Walk 2 * (pair * samples + sample) starts on the pair's first vertex, and the next on its second."""

    def __init__(self, seed: int, firsts: Ids, seconds: Ids, samples: range) -> None:
        self.places = np.repeat(np.stack([firsts, seconds], 1), len(samples), 0).ravel()
        self.moving = np.arange(len(self.places))
        self.moving |= self.places << _NUMBER_BITS
        self.salts = np.empty(len(firsts), np.int64)
        _salt_pairs(seed_key(seed), firsts, seconds, samples.start, self.salts)
        self.steps = 0

    def step(self, reader: Reader) -> None:
        """Move the walks in `moving`, and set their `places`: -1 where there is no in-link."""
        self.steps += 1
        self.moving.sort()
        with reader:
            _step(reader.record, self.moving, self.salts, self.steps, self.places)


def meeting_sums(
    reader: Reader, decay: float, seed: int, firsts: Ids, seconds: Ids, samples: range
) -> npt.NDArray[np.float64]:
    """For each pair of distinct vertices, the sum and the sum of squares of samples whose mean is its score.

    A sample is c^(first meeting time), in [0, c]. After a few steps a pair of walks is not discounted but
    goes on with probability c, which cuts the walks short without cutting anything off.
    """
    walks, sums = _Walks(seed, firsts, seconds, samples), np.zeros((len(firsts), 2))
    while len(walks.moving):
        walks.step(reader)
        walks.moving = walks.moving[
            : _count_meetings(walks.places, walks.salts, decay, walks.steps, walks.moving, sums)
        ]
    return sums


@dataclass(frozen=True)
class MeetingSampler:
    """Shares `meeting_sums` among threads, which hold `max_samples` at once between them, or a pair each."""

    cache: BlockCache
    workers: Workers
    max_samples: int
    decay: float
    seed: int

    def sums(
        self,
        firsts: npt.NDArray[Any],
        seconds: npt.NDArray[Any],
        samples: range,
        advance: Advance | None = None,
    ) -> npt.NDArray[np.float64]:
        threads = self.workers.threads
        size = max(1, min(self.max_samples // len(samples), len(firsts) + threads - 1) // threads)

        def sample(first: int) -> npt.NDArray[np.float64]:
            near, far = (ends[first : first + size].astype(np.int64) for ends in (firsts, seconds))
            with self.cache.borrow() as reader:
                sums = meeting_sums(reader, self.decay, self.seed, near, far, samples)
            if advance:
                advance(len(sums))
            return sums

        return np.concatenate([np.empty((0, 2)), *self.workers.map(sample, range(0, len(firsts), size))])


def meeting_score(reader: Reader, decay: float, seed: int, first: int, second: int, error: float) -> float:
    """Sample until the standard error is well within `error`."""
    pair = np.array([first]), np.array([second])
    total = squares = 0.0
    for count in range(_ROUND_SAMPLES, 2**62, _ROUND_SAMPLES):
        more = meeting_sums(reader, decay, seed, *pair, range(count - _ROUND_SAMPLES, count))[0]
        total, squares = total + more[0], squares + more[1]
        # A few imagined meetings stand for those too rare to have been seen.
        variance = (squares + 4 * decay**2) / count - (total / count) ** 2
        if _DEVIATIONS**2 * variance <= count * error**2:
            break
    return total / count


def sampled_score(
    reader: Reader, decay: float, seed: int, first: int, second: int, tolerance: float
) -> float:
    """The paper's Monte-Carlo pair: where the two vertices' walks stand at each step, weighted by D."""
    size, estimates = _ROUND_SAMPLES // 4, list[float]()
    while len(estimates) < 12 or _DEVIATIONS * np.std(estimates, ddof=1) > tolerance * math.sqrt(
        len(estimates)
    ):
        first_sample = len(estimates) * size
        walks, score = (
            _Walks(seed, np.array([first]), np.array([second]), range(first_sample, first_sample + size)),
            0.0,
        )
        for step in range(1, steps_within(decay, tolerance / 4) + 1):
            walks.step(reader)
            alive = np.flatnonzero(walks.places >= 0)
            walks.moving = walks.places[alive] << _NUMBER_BITS | alive
            (near, near_counts), (far, far_counts) = (
                np.unique(side[side >= 0], return_counts=True)
                for side in (walks.places[::2], walks.places[1::2])
            )
            shared, i, j = np.intersect1d(near, far, assume_unique=True, return_indices=True)
            weights = reader.take(layout.DIAGONAL, shared)
            score += decay**step * float(np.sum(weights * near_counts[i] * far_counts[j])) / size**2
        estimates.append(score)
    return min(decay, float(np.mean(estimates)))


@kernel
def _salt_pairs(seed: int, firsts: Int64s, seconds: Int64s, first_sample: int, salts: Int64s) -> None:
    for i in range(len(salts)):
        salts[i] = mix(mix(mix(seed, firsts[i]), seconds[i]), first_sample)


@inline
def _walk_key(salts: Int64s, walks_per_pair: int, number: int, step: int) -> int:
    return mix(salts[number // walks_per_pair] + step, number % walks_per_pair)


@kernel
def _step(reader: ReaderRecord, moving: Int64s, salts: Int64s, step: int, places: Int64s) -> None:
    walks_per_pair = len(places) // len(salts)
    for first in range(0, len(moving), _ASKED_WALKS):
        walks = moving[first : first + _ASKED_WALKS]
        if pages.is_worth_asking(reader.in_ids):
            for walk in walks:
                pages.ask_for_span(reader.in_offsets, walk >> _NUMBER_BITS)
            for walk in walks:
                key = _walk_key(salts, walks_per_pair, walk & _NUMBER_MASK, step)
                neighbours.ask_for_picks(reader, walk >> _NUMBER_BITS, np.float64(1.0), key)
        for walk in walks:
            number = walk & _NUMBER_MASK
            key = _walk_key(salts, walks_per_pair, number, step)
            places[number] = neighbours.random_neighbour(reader, walk >> _NUMBER_BITS, key)


@kernel
def _count_meetings(
    places: Int64s, salts: Int64s, decay: float, step: int, moving: Int64s, sums: Float64s
) -> int:
    """Add up the pairs of walks that have met, and list in `moving` those that go on."""
    walks_per_pair, value, count = len(places) // len(salts), decay ** min(step, _CERTAIN_STEPS), 0
    for number in range(0, len(places), 2):
        near, far = places[number], places[number + 1]
        if near < 0 or far < 0:
            continue
        if near == far:
            sums[number // walks_per_pair, 0] += value
            sums[number // walks_per_pair, 1] += value * value
        elif step < _CERTAIN_STEPS or uniform(_walk_key(salts, walks_per_pair, number, step)) < decay:
            moving[count], moving[count + 1] = near << _NUMBER_BITS | number, far << _NUMBER_BITS | number + 1
            count += 2
            continue
        places[number] = -1
    return count
