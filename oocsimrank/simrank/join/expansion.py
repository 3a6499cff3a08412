"""From pairs of classes to what was asked for: the pairs of vertices, their number, or their groups.

Memory: 8 bytes a vertex. Groups take an external sort besides.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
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
from oocsimrank.simrank.join.classes import read_representatives
from oocsimrank.simrank.scores import PAIR, PairArray
from oocsimrank.store.layout import Store

GROUP_MEMBER = np.dtype([("group", np.uint32), ("vertex", np.uint32)])

_BATCH = 1 << 16
_POSITION = np.dtype([(name, np.int64) for name in ("pair", "first", "second")])
"""The next pair to write: which pair of classes, and which member of each. The members are -1 at first."""


@dataclass(frozen=True)
class ClassPairs:
    """The result of a join, by the representatives of its classes. It can be read once.

    A class is paired with itself as its first two members.
    """

    store: Store
    batches: Iterator[PairArray]
    folder: Path
    """For temporary files."""
    budget: Budget

    def pairs(self) -> Iterator[PairArray]:
        """Each pair of vertices once, the lower id first."""
        for batch in self.batches:
            position: Any = np.array([(0, -1, -1)], _POSITION)[0]
            while position["pair"] < len(batch):
                pairs = np.empty(_BATCH, PAIR)
                yield pairs[: _expand(self._next_twins, batch, position, pairs)]

    def count(self) -> int:
        sizes = allocate(self.store.vertices, np.uint32)
        return sum(_count(self._next_twins, sizes, batch) for batch in self.batches)

    def groups(self) -> Iterator[Records]:
        """The connected components of the pairs, by union-find, in order of their least vertex.

        A class that is in any pair is connected, so it needs no expansion.
        """
        vertices = self.store.vertices
        parents = allocate(vertices, np.uint32)  # 0 for a vertex in no pair, else 1 more than its parent
        for batch in self.batches:
            _unite_pairs(self._next_twins, batch, parents)
        with Workers(self.budget.threads) as workers:
            members = ExternalSort(self.folder / "groups", self.budget.working // 2 - parents.nbytes, workers)
            for first in range(0, vertices, _BATCH):
                keys = np.empty(min(_BATCH, vertices - first), np.uint64)
                members.add(keys[: _list_members(parents, first, keys)])
            del parents
            for keys in members.batches():
                for first in range(0, len(keys), _BATCH):
                    halves = keys[first : first + _BATCH].view(np.uint32).reshape(-1, 2)
                    yield halves[:, ::-1].copy().view(GROUP_MEMBER).ravel()
            members.remove()

    @functools.cached_property
    def _next_twins(self) -> UInt32s:
        """For each vertex the next member of its class, or else 0. It is made at the first pair."""
        twins = read_representatives(self.store, self.folder, self.budget, lambda amount: None)
        _link_members(twins)
        return twins


@kernel
def _link_members(twins: UInt32s) -> None:
    """In place. A representative holds the least of its members so far, or itself before there is one."""
    for vertex in range(len(twins) - 1, -1, -1):
        representative = twins[vertex]
        if representative < vertex:
            following = twins[representative]
            twins[vertex], twins[representative] = following * (following != representative), vertex
        elif representative == vertex:
            twins[vertex] = 0


@kernel
def _count(next_twins: UInt32s, sizes: UInt32s, pairs: Records) -> int:
    count = 0
    for i in range(len(pairs)):
        size, target = _size_of(next_twins, sizes, int64(pairs[i].source)), int64(pairs[i].target)
        if target and next_twins[pairs[i].source] == target:
            count += size * (size - 1) // 2
        else:
            count += size * _size_of(next_twins, sizes, target)
    return count


@inline
def _size_of(next_twins: UInt32s, sizes: UInt32s, representative: int) -> int:
    """`sizes` keeps those that have been counted."""
    if not sizes[representative]:
        size, member = 1, next_twins[representative]
        while member:
            size, member = size + 1, next_twins[member]
        sizes[representative] = size
    return int64(sizes[representative])


@kernel
def _expand(next_twins: UInt32s, classes: Records, position: Record, pairs: Records) -> int:
    count, u, v = 0, position.first, position.second
    while position.pair < len(classes) and count < len(pairs):
        pair = classes[position.pair]
        source, target = int64(pair.source), int64(pair.target)
        if u < 0:
            u, v = source, target
        pairs[count].source, pairs[count].target, pairs[count].score = min(u, v), max(u, v), pair.score
        count, v = count + 1, int64(next_twins[v])
        if not v:
            u, is_one_class = int64(next_twins[u]), target > 0 and next_twins[source] == target
            v = int64(next_twins[u]) if is_one_class else target
            if not u or (is_one_class and not v):
                position.pair, u = position.pair + 1, -1
    position.first, position.second = u, v
    return count


@kernel
def _unite_pairs(next_twins: UInt32s, pairs: Records, parents: UInt32s) -> None:
    for i in range(len(pairs)):
        one = _root_of_class(next_twins, parents, int64(pairs[i].source))
        other = _root_of_class(next_twins, parents, int64(pairs[i].target))
        parents[max(one, other)] = min(one, other) + 1


@helper
def _root_of_class(next_twins: UInt32s, parents: UInt32s, vertex: int) -> int:
    if not parents[vertex]:  # met for the first time, and so are its twins
        parents[vertex], member = vertex + 1, next_twins[vertex]
        while member:
            parents[member], member = vertex + 1, next_twins[member]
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
