"""From pairs of classes to what was asked for: the pairs of vertices, their number, or their groups.

Memory: a cache of the class lists. Groups take 4 bytes a vertex and an external sort besides.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numba import int64

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Record, Records, UInt32s, UInt64s
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.external_sort import ExternalSort
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join.class_lists import MEMBERS, member_at, open_class_lists, part_span
from oocsimrank.simrank.scores import PAIR, PairArray
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.pages import ReaderRecord
from oocsimrank.store.reader import Reader

GROUP_MEMBER = np.dtype([("group", np.uint32), ("vertex", np.uint32)])

_BATCH = 1 << 16
_POSITION = np.dtype([(name, np.int64) for name in ("pair", "first", "second")])
"""The next pair to write: which pair of classes, and which member of each."""


def expand(folder: Path, batches: Iterable[PairArray], budget: Budget) -> Iterator[PairArray]:
    """Each pair of vertices once, the lower id first."""
    with _reader(folder, budget) as reader:
        for batch in batches:
            position: Any = np.zeros(1, _POSITION)[0]
            while position["pair"] < len(batch):
                pairs = np.empty(_BATCH, PAIR)
                yield pairs[: _expand(reader.record, batch, position, pairs)]


def count_pairs(folder: Path, batches: Iterable[PairArray], budget: Budget) -> int:
    with _reader(folder, budget) as reader:
        return sum(_count(reader.record, batch) for batch in batches)


def find_groups(
    folder: Path, batches: Iterable[PairArray], vertices: int, budget: Budget
) -> Iterator[Records]:
    """The connected components of the pairs, by union-find, in order of their least vertex.

    A class that is in any pair is connected, so it needs no expansion.
    """
    parents = allocate(vertices, np.uint32)  # 0 for a vertex in no pair, else 1 more than its parent
    with _reader(folder, budget) as reader:
        for batch in batches:
            _unite_pairs(reader.record, batch, parents)
    del reader
    with Workers(budget.threads) as workers:
        members = ExternalSort(folder / "groups", (budget.working - parents.nbytes) // 2, workers)
        for first in range(0, vertices, _BATCH):
            keys = np.empty(min(_BATCH, vertices - first), np.uint64)
            members.add(keys[: _list_members(parents, first, keys)])
        del parents
        for keys in members.batches():
            for first in range(0, len(keys), _BATCH):
                halves = keys[first : first + _BATCH].view(np.uint32).reshape(-1, 2)
                yield halves[:, ::-1].copy().view(GROUP_MEMBER).ravel()
        members.remove()


def _reader(folder: Path, budget: Budget) -> Reader:
    """Most of the budget is left to whoever writes the results."""
    return BlockCache(open_class_lists(folder), budget.working // 8, 1).reader()


@inline
def _member(reader: ReaderRecord, vertex: int, start: int, stop: int, number: int) -> int:
    """A vertex without twins lists no members."""
    return member_at(reader, start + number) if start < stop else vertex


@inline
def _is_one_class(reader: ReaderRecord, start: int, stop: int, target: int) -> bool:
    return start < stop and member_at(reader, start + 1) == target


@kernel
def _count(reader: ReaderRecord, pairs: Records) -> int:
    count = 0
    for i in range(len(pairs)):
        start, stop = part_span(reader, int64(pairs[i].source), int64(MEMBERS))
        if _is_one_class(reader, start, stop, int64(pairs[i].target)):
            count += (stop - start) * (stop - start - 1) // 2
        else:
            other_start, other_stop = part_span(reader, int64(pairs[i].target), int64(MEMBERS))
            count += max(1, stop - start) * max(1, other_stop - other_start)
    return count


@kernel
def _expand(reader: ReaderRecord, classes: Records, position: Record, pairs: Records) -> int:
    count = 0
    while position.pair < len(classes):
        pair = classes[position.pair]
        source, target = int64(pair.source), int64(pair.target)
        start, stop = part_span(reader, source, int64(MEMBERS))
        one_class = _is_one_class(reader, start, stop, target)
        other_start, other_stop = part_span(reader, source if one_class else target, int64(MEMBERS))
        while position.first < max(1, stop - start):
            u = _member(reader, source, start, stop, position.first)
            first = max(position.second, position.first + 1 if one_class else 0)
            for second in range(first, max(1, other_stop - other_start)):
                if count == len(pairs):
                    position.second = second
                    return count
                v = _member(reader, target, other_start, other_stop, second)
                pairs[count].source, pairs[count].target, pairs[count].score = (
                    min(u, v),
                    max(u, v),
                    pair.score,
                )
                count += 1
            position.first, position.second = position.first + 1, 0
        position.pair, position.first = position.pair + 1, 0
    return count


@kernel
def _unite_pairs(reader: ReaderRecord, pairs: Records, parents: UInt32s) -> None:
    for i in range(len(pairs)):
        one = _root_of_class(reader, parents, int64(pairs[i].source))
        other = _root_of_class(reader, parents, int64(pairs[i].target))
        parents[max(one, other)] = min(one, other) + 1


@helper
def _root_of_class(reader: ReaderRecord, parents: UInt32s, vertex: int) -> int:
    if not parents[vertex]:  # met for the first time, and so are its twins
        parents[vertex] = vertex + 1
        start, stop = part_span(reader, vertex, int64(MEMBERS))
        for position in range(start, stop):
            parents[member_at(reader, position)] = vertex + 1
    return _root(parents, vertex)


@inline
def _root(parents: UInt32s, vertex: int) -> int:
    while parents[vertex] != vertex + 1:
        parents[vertex] = parents[int64(parents[vertex]) - 1]  # path halving
        vertex = int64(parents[vertex]) - 1
    return vertex


@kernel
def _list_members(parents: UInt32s, first: int, keys: UInt64s) -> int:
    count = 0
    for vertex in range(first, first + len(keys)):
        if parents[vertex]:
            keys[count] = _root(parents, vertex) << 32 | vertex
            count += 1
    return count
