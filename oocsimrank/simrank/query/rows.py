"""Rows of scores in rank order: those of some sources, or that of several together.

Twins have the same score to every vertex, so their row is made once, with one result more than was asked
for, and each of them leaves itself out of it.
"""

import contextlib
import functools
from collections.abc import Callable, Generator, Iterator

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.interruption import check_stopping
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.search import sweeps
from oocsimrank.simrank.query.search.keys import Keys, sorted_keys, unpack
from oocsimrank.simrank.query.search.pace import Pace
from oocsimrank.simrank.query.search.search import Search
from oocsimrank.simrank.query.search.select import Found
from oocsimrank.simrank.query.search.siblings import siblings_row
from oocsimrank.simrank.query.search.walk import Seeds
from oocsimrank.simrank.query.search.watched import NONE_WATCHED, Watched, watched_among
from oocsimrank.simrank.query.sources import Sources, describe
from oocsimrank.simrank.query.workspace import (
    WIDE_NODES,
    OverworkError,
    RoomFullError,
    WalkTooLargeError,
    Workspace,
)
from oocsimrank.simrank.scores import PAIR, PairArray, make_pairs
from oocsimrank.store import layout
from oocsimrank.store.cache import Reader

Ids = npt.NDArray[np.int64]

_BATCH = 1 << 16
"""The most results that are handed on at a time."""
_HELD_RESULTS = 1 << 17
"""The most in the short rows of one batch."""
_QUIET_WORK = 1 << 24
"""A query shows progress from about a tenth of a second's work, as setting that up takes time too."""


class Rows:
    """The rows that one request asks for. Safe for many threads."""

    batch_sources = 64
    """Enough that Python's share is small, and few enough that a job soon notices that it must stop."""

    def __init__(self, engine: Engine, request: Request) -> None:
        self._engine, self._request = engine, request
        self._sweeps_work = sweeps.sweeps_work(request)
        self._listed: Watched | None = None

    def of(self, vertices: Ids) -> Iterator[PairArray]:
        """The rows of some sources, in the order given. A long row holds a workspace until its last batch."""
        size = max(1, min(self.batch_sources, _HELD_RESULTS // max(1, self._request.ranked)))
        for first in range(0, len(vertices), size):
            batch = vertices[first : first + size]
            if self._request.ranked and len(batch) > 1:
                yield self._short_rows(batch, self._describe(batch))
            else:
                yield from self._long_rows(batch, self._describe(batch))

    def together(self, vertices: Ids, weights: npt.NDArray[np.floating] | None = None) -> PairArray:
        """The weighted mean of distinct sources' rows, which by linearity is the row of their mixture."""
        shares = 1 / len(vertices) if weights is None else weights / weights.sum()
        masses = (self._describe(vertices)["mass"] * shares).astype(np.float32)
        if not masses.any():
            return np.zeros(0, PAIR)
        seeds = Seeds(vertices[masses > 0], masses[masses > 0, None], np.array([-1]))
        rows = self._search(seeds, self._sweeps_work, may_sweep=True)
        (row,) = [make_pairs(vertices[0], *unpack(keys[: self._request.count - 1])) for keys in rows]
        return row

    def _describe(self, vertices: Ids) -> Sources:
        with self._engine.cache.borrow() as reader:
            return describe(reader, self._request, vertices)

    def _long_rows(self, vertices: Ids, sources: Sources) -> Iterator[PairArray]:
        linked = sources["mass"] > 0
        for vertex, keys in zip(vertices[linked].tolist(), self._keys_of(sources[linked]), strict=True):
            left = self._request.count - 1
            for start in range(0, len(keys), _BATCH):
                targets, scores = unpack(keys[start : start + _BATCH])
                pairs = make_pairs(vertex, targets, scores)[targets != vertex][:left]
                left -= len(pairs)
                yield pairs

    def _short_rows(self, vertices: Ids, sources: Sources) -> PairArray:
        _, firsts, classes = np.unique(sources["start"], True, True)
        rows = np.zeros((len(firsts), self._request.count), np.int64)
        linked = np.flatnonzero(sources["mass"][firsts])
        for number, keys in zip(linked, self._keys_of(sources[firsts[linked]]), strict=True):
            rows[number, : len(keys)] = keys
        targets, scores = unpack(rows[classes])
        wanted = (scores > 0) & (targets != vertices[:, None])
        wanted[:, -1] &= ~wanted[:, :-1].all(axis=1)
        return make_pairs(np.repeat(vertices, wanted.sum(axis=1)), targets[wanted], scores[wanted])

    def _keys_of(self, sources: Sources) -> Iterator[Keys]:
        """The row of each source in turn, which is good until the next."""
        for number in range(len(sources)):
            seeds = self._seeds_of(sources[number : number + 1], 1)
            yield from self._search(seeds, self._sweeps_work, may_sweep=True)

    def _seeds_of(self, sources: Sources, lanes: int) -> Seeds:
        """The last source of a short group fills its other lanes too."""
        twins = sources["twin"].copy()
        if lanes == 1 and not self._request.recommends:
            return Seeds(sources["start"], sources["mass"][:, None].astype(np.float32), twins)
        filled = sources[np.minimum(np.arange(lanes), len(sources) - 1)]
        starts, masses, counts = filled["start"], filled["mass"], np.ones(lanes, np.int64)
        if self._request.recommends:
            with self._engine.cache.borrow() as reader:
                firsts, counts = reader.spans(layout.IN_OFFSETS, starts)
                starts, twins[:] = reader.stretches(layout.IN_IDS, firsts, counts).astype(np.int64), -1
                masses = describe(reader, self._request, starts)["mass"] / np.repeat(counts, counts)
        vertices = np.unique(starts)
        values = np.zeros((len(vertices), lanes), np.float32)
        values[vertices.searchsorted(starts), np.repeat(np.arange(lanes), counts)] = masses
        return Seeds(vertices, values, twins)

    def _search(
        self, seeds: Seeds, max_work: int, may_sweep: bool = False, pace: Pace | None = None
    ) -> Generator[Keys, None, int | None]:
        """The row of each lane. Return the work, or None if there are no rows as that would be too much."""
        engine, request, source = self._engine, self._request, int(seeds.vertices[0])
        with engine.borrow() as (reader, workspace), contextlib.ExitStack() as held:
            if (keys := siblings_row(reader, workspace, request, seeds)) is not None:
                yield keys
                return 0
            pace, lanes = pace or Pace(), seeds.masses.shape[1]
            workspace.use(
                lanes, room := held.enter_context(engine.large_rooms.borrow()) if pace.needs_room else None
            )
            search, advance = Search(reader, workspace, request, seeds, pace), Meter(engine, held).advance
            locally = functools.partial(search.locally, self._watched(reader, source), max_work, advance)
            try:
                try:
                    found = locally()
                except RoomFullError:
                    if pace.needs_room:
                        raise
                    pace.needs_room = True
                    workspace.use(lanes, room := held.enter_context(engine.large_rooms.borrow()))
                    found = locally()
            except (RoomFullError, OverworkError, WalkTooLargeError):
                if not may_sweep:
                    return None
                room = held.enter_context(engine.large_rooms.borrow()) if room is None else room
                swept = sweeps.Sweeps(reader, workspace, request, self._sides(source), room, advance)
                swept.run(seeds)
                found = swept.found(seeds)
            pace.needs_room &= found.scores.stop > WIDE_NODES // 2  # other threads may be waiting for it
            yield from self._rows_in(workspace, found, len(seeds.twins))
            return search.work

    def _rows_in(self, workspace: Workspace, found: Found, lanes: int) -> Iterator[Keys]:
        return sorted_keys(workspace, found.scores, found.least[:lanes], self._request.count)

    def _sides(self, source: int) -> list[range]:
        """The vertices that a walk can stand on after an even number of steps, and after an odd one."""
        sides = list(self._engine.store.sides.values()) or [range(self._engine.store.vertices)] * 2
        return sides if source in sides[0] else sides[::-1]

    def _watched(self, reader: Reader, source: int) -> Watched:
        request = self._request
        if request.targets and request.targets.listed is not None:
            self._listed = self._listed or watched_among(reader, request.targets.listed, request.normalize)
            return self._listed
        return self._engine.watched_on_side(self._sides(source)[0]) if request.normalize else NONE_WATCHED


class Meter:
    """Where a query reports its work, which is also where it can be stopped."""

    def __init__(self, engine: Engine, held: contextlib.ExitStack) -> None:
        self._stage = functools.partial(engine.progress.stage, "searching", None, "links")
        self._held, self._work = held, 0.0
        self._show: Callable[[float], None] | None = None

    def advance(self, work: float) -> None:
        check_stopping()
        self._work += work
        if self._show:
            self._show(work)
        elif self._work > _QUIET_WORK:
            self._show = self._held.enter_context(self._stage(self._work))
