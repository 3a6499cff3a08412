"""Scores many pairs among few vertices: each vertex is walked once, and a pair is a dot product.

Memory: the arena it is given, and up to 12 MiB a thread.

A vertex's sketch lists sqrt(c^t D(w)) P^t e(w) for every step t and vertex w that its walkers reach.
It depends on the vertex, the mass and the seed alone, so how pairs are grouped changes only the speed.
"""

from typing import Any

import numpy as np
import numpy.typing as npt
from numba import int64, uint64

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.compiled.hashing import mix, seed_key
from oocsimrank.runtime.compiled.intrinsics import bits_float, float_bits
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.scores import PairArray
from oocsimrank.simrank.walks import neighbours
from oocsimrank.store import pages
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import ReaderRecord

MAX_SKETCH_MASS = 1 << 15
THREAD_BYTES = 12 * MIB

_SKETCH = np.dtype(
    [("start", np.int64), ("stop", np.int64), ("first_sampled", np.int64), ("heaviest", np.float32, 4)]
)
"""`heaviest[t]` is the largest value at step t or later."""
_WALKER = np.dtype([("vertex", np.int64), ("mass", np.float32), ("sampled", np.float32)])
_PLAN = np.dtype([("decay", np.float64), ("mass", np.float64), ("seed", np.int64), ("steps", np.int64)])

# An entry is one word: vertex, step (8 bits), was sampled (1), and a float32 without sign and last 8 bits.
_VALUE_BITS = 23
_PLACE_SHIFT = _VALUE_BITS + 1
_MIN_ARENA_BYTES = 4 * MIB
_MAX_TABLE = 1 << 21

Estimates = tuple[npt.NDArray[np.float32], npt.NDArray[np.float32]]


class Sketcher:
    def __init__(self, cache: BlockCache, decay: float, seed: int, size: int, workers: Workers) -> None:
        self._cache, self._workers = cache, workers
        self._decay, self._seed = decay, seed_key(seed)
        self._arena = allocate(max(size, _MIN_ARENA_BYTES) // 8, np.int64)

    def estimate(self, pairs: PairArray, mass: int, steps: int) -> Estimates:
        """Each pair's score, and its standard deviation. Pairs with one source should be adjacent."""
        plan = np.array([(self._decay, mass, self._seed, min(steps, 255))], _PLAN)[0]
        scores, noises = np.empty(len(pairs), np.float32), np.empty(len(pairs), np.float32)
        groups = [np.arange(len(pairs))]
        while groups:
            group = groups.pop()
            ends = pairs["source"][group], pairs["target"][group]
            vertices, ranks = _ranked(np.concatenate(ends))
            sketches = self._sketch(plan, vertices)
            if sketches is None:
                wider = max((_ranked(end) for end in ends), key=lambda ranked: len(ranked[0]))
                low = wider[1] < len(wider[0]) // 2
                if not low.any():
                    raise ResourceError("two walks outgrew the memory for them: raise --memory or --error")
                groups += [group[low], group[~low]]
            else:
                scores[group], noises[group] = self._dot(plan, sketches, *np.split(ranks, 2))
        return scores, noises

    def _sketch(self, plan: Any, vertices: Any) -> Any:
        """None if they do not fit."""
        if len(vertices) * min(2 * plan["mass"], 1000) > len(self._arena):
            return None
        lanes, sketches = min(self._workers.threads, len(vertices)), np.zeros(len(vertices), _SKETCH)
        room, cells = len(self._arena) // lanes, 1 << int(2 * plan["mass"]).bit_length()

        def sketch(lane: int) -> bool:
            table, order, moving = (
                np.zeros(cells, _WALKER),
                np.empty(cells, np.int64),
                np.empty(cells, _WALKER),
            )
            arena = self._arena[: (lane + 1) * room]
            with self._cache.borrow() as reader:
                return _sketch_all(
                    reader.record,
                    plan,
                    vertices,
                    lane,
                    lanes,
                    table,
                    order,
                    moving,
                    arena,
                    lane * room,
                    sketches,
                )

        return sketches if all(self._workers.run(sketch, range(lanes))) else None

    def _dot(self, plan: Any, sketches: Any, firsts: Any, seconds: Any) -> Estimates:
        scores, noises = np.empty(len(firsts), np.float32), np.empty(len(firsts), np.float32)
        longest, lanes = int((sketches["stop"] - sketches["start"]).max()), self._workers.threads
        cells = max(1 << (2 * longest).bit_length(), min(_MAX_TABLE, 1 << (8 * longest).bit_length()))

        def dot(lane: int) -> None:
            part = slice(len(firsts) * lane // lanes, len(firsts) * (lane + 1) // lanes)
            table = np.zeros(cells, np.uint32)
            _dot_all(
                plan, self._arena, sketches, firsts[part], seconds[part], table, scores[part], noises[part]
            )

        self._workers.run(dot, range(lanes))
        return scores, noises


def _ranked(values: Any) -> tuple[Any, Any]:
    """`np.unique` of 32-bit values with its inverse, by the vectorised sort, which is many times as fast."""
    keys = values.astype(np.uint64) << np.uint64(32) | np.arange(len(values), dtype=np.uint64)
    keys.sort()
    places, values = keys.view(np.uint32).reshape(-1, 2).T
    is_first, ranks = np.append(True, values[1:] != values[:-1]), np.empty(len(values), np.int32)
    ranks[places] = np.cumsum(is_first, dtype=np.int32) - 1
    return values[is_first], ranks


@kernel
def _sketch_all(
    reader: ReaderRecord,
    plan: Any,
    vertices: Any,
    lane: int,
    lanes: int,
    table: Any,
    order: Any,
    moving: Any,
    arena: Any,
    top: int,
    sketches: Any,
) -> bool:
    fade = np.sqrt(plan.decay)
    for number in range(lane, len(vertices), lanes):
        sketch, source = sketches[number], int64(vertices[number])
        sketch.start, sketch.first_sampled, count = top, 256, 1
        moving[0].vertex, moving[0].mass, moving[0].sampled = source, plan.mass, 0.0
        for step in range(1, plan.steps + 1):
            count, any_sampled = _step(
                reader, fade, mix(plan.seed + step, source), moving, count, table, order
            )
            if any_sampled:
                sketch.first_sampled = min(sketch.first_sampled, step)
            if top + count > len(arena):
                return False
            heaviest = 0.0
            for i in range(count):
                cell, walker = table[order[i]], moving[i]
                walker.vertex, walker.mass, walker.sampled = cell.vertex - 1, cell.mass, cell.sampled
                cell.vertex, cell.mass, cell.sampled = 0, 0.0, 0.0
                value = walker.mass * np.sqrt(pages.read_float(reader.diagonal, walker.vertex)) / plan.mass
                place = (walker.vertex << 8 | step) << 1 | int64(4.0 * walker.sampled > walker.mass)
                arena[top + i] = place << _VALUE_BITS | int64(float_bits(np.float32(value))) + 128 >> 8
                heaviest = max(heaviest, value)
            top += count
            for later in range(min(step, 3) + 1):
                sketch.heaviest[later] = max(sketch.heaviest[later], heaviest)
        sketch.stop = top
    return True


@helper
def _step(
    reader: ReaderRecord, fade: float, key: int, moving: Any, count: int, table: Any, order: Any
) -> tuple[int, bool]:
    """Merge the walkers' children in `table`, and list the cells used in `order`."""
    used, any_sampled, mask = 0, False, len(table) - 1
    for i in range(count):
        vertex, mass = moving[i].vertex, moving[i].mass * fade
        draw = mix(key, vertex)
        if neighbours.branch(mass, 1, draw)[0] == 0:
            any_sampled = True
            continue
        start, stop = pages.list_span(reader.in_offsets, vertex)
        degree = stop - start
        if degree == 0:
            continue
        children, share = neighbours.branch(mass, degree, draw)
        exact = children == degree and mass >= 1.0
        sampled = share * moving[i].sampled / moving[i].mass if exact else share
        any_sampled |= not exact
        stride, offset = degree / children, neighbours.any_position(degree, draw) + 0.5
        for number in range(children):
            child = pages.read_id(reader.in_ids, start + int(number * stride + offset / children)) + 1
            slot = child * 0x1E3779B97F4A7C15 >> 40 & mask
            while min(table[uint64(slot)].vertex ^ child, table[uint64(slot)].vertex):  # one branch, not two
                slot = slot + 1 & mask
            cell = table[uint64(slot)]
            order[uint64(used)] = slot
            used += cell.vertex == 0
            cell.vertex = child
            cell.mass += share
            cell.sampled += sampled
    return used, any_sampled


@inline
def _slot(entry: int, mask: int) -> int:
    return (entry >> _PLACE_SHIFT) * 0x1E3779B97F4A7C15 >> 40 & mask


@inline
def _value(entry: int) -> float:
    return np.float64(bits_float(np.uint32((entry & (1 << _VALUE_BITS) - 1) << 8)))


@kernel
def _dot_all(
    plan: Any, arena: Any, sketches: Any, firsts: Any, seconds: Any, table: Any, scores: Any, noises: Any
) -> None:
    """`table` finds the entries of the first sketch, by their position in it, counted from 1."""
    mask, unit, suspects = len(table) - 1, 1.0 / plan.mass, np.empty(256, np.int64)
    for i in range(len(scores)):
        near, far = sketches[firsts[i]], sketches[seconds[i]]
        if i == 0 or firsts[i] != firsts[i - 1]:
            for slot in range(len(table)):
                table[slot] = 0
            for position in range(near.start, near.stop):
                slot = _slot(arena[position], mask)
                while table[slot]:
                    slot = slot + 1 & mask
                table[slot] = position - near.start + 1

        score = variance = 0.0
        for first in range(far.start, far.stop, len(suspects)):
            count = 0
            for position in range(
                first, min(first + len(suspects), far.stop)
            ):  # without a branch to mispredict
                entry = suspects[uint64(count)] = arena[uint64(position)]
                count += table[uint64(_slot(entry, mask))] != 0
            for j in range(count):
                entry = suspects[j]
                slot = _slot(entry, mask)
                while table[uint64(slot)]:
                    other = arena[uint64(near.start + table[uint64(slot)] - 1)]
                    if other >> _PLACE_SHIFT == entry >> _PLACE_SHIFT:
                        x, y = _value(other), _value(entry)
                        score += x * y
                        variance += (
                            x * y * unit * (y * (other >> _VALUE_BITS & 1) + x * (entry >> _VALUE_BITS & 1))
                        )
                        break
                    slot = slot + 1 & mask
        # Allow for one walker of each side that just missed the other's heaviest vertex.
        for one, another in ((near, far), (far, near)):
            if one.first_sampled < 256:
                variance += (another.heaviest[min(one.first_sampled, 3)] * unit) ** 2
        scores[i], noises[i] = score, np.sqrt(variance)
