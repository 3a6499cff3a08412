"""Scores many pairs among few vertices: each vertex is walked once, and a pair is an inner product.

This is the paper's Monte-Carlo pair (section 3.2), with the walks shared. A vertex's sketch is a sample of

    phi(t, w) = sqrt(c^t D(w)) (P^t e)(w)    for each step t >= 1 and vertex w,

and s(u, v) is the inner product of two such vectors. A sketch depends on the vertex, the mass and the seed
alone, so how pairs are grouped changes only the speed.

Memory: the arena it is given, and up to 12 MiB a thread.
"""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.compiled.hashing import seed_key
from oocsimrank.runtime.compiled.kernel_types import Int32s, Record, UInt32s
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join import sketch_kernels
from oocsimrank.simrank.join.sketch_kernels import SKETCH, Sketches
from oocsimrank.simrank.scores import PairArray
from oocsimrank.store.cache import BlockCache

MAX_SKETCH_MASS = 1 << 16
THREAD_BYTES = 12 * MIB
"""The tables of a walk of that mass."""

_MIN_ARENA_BYTES = 8 * MIB  # two sketches of the largest mass
# What a thread takes at a time: a few milliseconds of work, so that threads end together.
_BLOCK_PAIRS, _BLOCK_MASS = 1 << 12, 1 << 16


class Estimates(NamedTuple):
    scores: npt.NDArray[np.float32]
    standard_errors: npt.NDArray[np.float32]


class Sketcher:
    def __init__(self, cache: BlockCache, decay: float, seed: int, size: int, workers: Workers) -> None:
        self.cache, self._workers = cache, workers
        self.decay, self._seed = decay, seed_key(seed)
        self._arena = allocate(max(size, _MIN_ARENA_BYTES) // 8, np.int64)
        self._entries_per_mass = 1.0

    def estimate(self, pairs: PairArray, mass: int, steps: int) -> Estimates:
        """Pairs with one source should be adjacent. They are split until their sketches fit the arena."""
        plan = sketch_kernels.make_plan(self.decay, mass, self._seed, steps)
        found = Estimates(*np.empty((2, len(pairs)), np.float32))
        groups = [np.arange(len(pairs), dtype=np.int32)]
        while groups:
            group = groups.pop()
            ends = pairs["source"][group], pairs["target"][group]
            vertices, ranks = _ranked(np.concatenate(ends))
            fits = len(vertices) * mass * self._entries_per_mass < 0.9 * len(self._arena) or len(group) == 1
            if fits and (sketches := self._sketch(plan, vertices)):
                found.scores[group], found.standard_errors[group] = self._multiply(plan, sketches, ranks)
                continue
            if len(group) == 1:
                raise ResourceError("two walks outgrew the memory for them: raise --memory or --error")
            distinct, ranks = max(map(_ranked, ends), key=lambda ranked: len(ranked[0]))
            low = ranks < len(distinct) // 2
            groups += [group[~low], group[low]]
        return found

    def _sketch(self, plan: Record, vertices: UInt32s) -> Sketches | None:
        """None if they do not fit."""
        sketches = Sketches(np.zeros(len(vertices), SKETCH), self._arena, np.zeros(1, np.int64))
        size = max(1, _BLOCK_MASS // int(plan["mass"]))
        firsts = iter(range(0, len(vertices), size))

        def sketch(_: int) -> bool:
            tables = sketch_kernels.make_tables(plan)
            for first in firsts:
                self._workers.check_stopping()
                with self.cache.borrow() as reader:
                    if not sketch_kernels.sketch_all(
                        reader.record, plan, vertices, first, size, tables, sketches
                    ):
                        return False
            return True

        fitted = all(self._workers.run(sketch, range(self._workers.threads)))
        made = np.count_nonzero(sketches.headers["stop"])
        self._entries_per_mass = sketches.used[0] / max(1, made) / plan["mass"]
        return sketches if fitted else None

    def _multiply(self, plan: Record, sketches: Sketches, ranks: Int32s) -> Estimates:
        (sources, targets), found = np.split(ranks, 2), np.empty((2, len(ranks) // 2), np.float32)
        longest = int((sketches.headers["stop"] - sketches.headers["start"]).max())
        size = min(_BLOCK_PAIRS, -(-len(sources) // self._workers.threads))
        firsts = iter(range(0, len(sources), size))

        def multiply(_: int) -> None:
            lookup = sketch_kernels.make_lookup(longest)
            for first in firsts:
                block = slice(first, first + size)
                sketch_kernels.multiply_all(
                    plan, sketches, sources[block], targets[block], lookup, found[0, block], found[1, block]
                )

        self._workers.run(multiply, range(self._workers.threads))
        return Estimates(*found)


def _ranked(values: Any) -> tuple[UInt32s, Int32s]:
    """`np.unique` of 32-bit values with its inverse, by the vectorised sort, which is many times as fast."""
    keys = values.astype(np.uint64) << np.uint64(32) | np.arange(len(values), dtype=np.uint64)
    keys.sort()
    places, values = keys.view(np.uint32).reshape(-1, 2).T
    is_first, ranks = np.append(True, values[1:] != values[:-1]), np.empty(len(values), np.int32)
    ranks[places] = np.cumsum(is_first, dtype=np.int32) - 1
    return values[is_first], ranks
