"""The rows of many sources, which go through the search 16 at a time, one in each vector lane.

Sources that are alike reach nearly the same vertices, so their group reads each list once. Where they have
little in common they are searched one by one, and where that costs more than sweeps up to 64 share those.

A row depends on the other sources of its batch, within the error. Batches are cut at fixed places of the job,
so it does not depend on threads, memory, a cluster or an interruption.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from oocsimrank.simrank.error_budget.query import FIRST_EFFORT
from oocsimrank.simrank.query.rows import Meter, Rows
from oocsimrank.simrank.query.search.keys import Keys
from oocsimrank.simrank.query.search.pace import GroupPace
from oocsimrank.simrank.query.search.sweeps import Shape, Sweeps
from oocsimrank.simrank.query.sources import Sources
from oocsimrank.simrank.query.workspace import WIDE, RoomFullError
from oocsimrank.store import layout

MIN_JOB_SOURCES = 2048
"""A shorter job takes a few seconds anyway, which is less than compiling the search for a group."""
_MIN_GROUP = 4
"""Fewer sources do not pay for the lanes."""
_MAX_FAILURES_AHEAD = 2
"""Once so many more groups have failed than served, the rest of a batch does without them."""
_SWEEPS_GAIN = 2
"""Measured: a group's sweeps take this many times less than `sweeps_work` forecasts for one source."""
_SEARCH_WORK = 150_000
"""What a search takes beyond the work that it counts, such as Python's share."""
_MAX_SEED_VALUES = 1 << 20
"""Seeds times lanes. To recommend, a source has a seed for each of its in-links."""


class GroupedRows(Rows):
    batch_sources = 512
    """In cnr-2000 that parts only 3% of the twins."""

    def _keys_of(self, sources: Sources) -> Iterator[Keys]:
        shape, failures, credit = self._engine.swept_shape, 0, 0
        lane_work = self._sweeps_work // (_SWEEPS_GAIN * shape.lanes) if shape else 0
        max_work = WIDE * lane_work if shape else self._sweeps_work // 2
        pace = GroupPace()
        while len(sources):
            group = self._first_of(sources, WIDE)
            if len(group) >= _MIN_GROUP and failures < _MAX_FAILURES_AHEAD:
                is_done = (
                    yield from self._search(self._seeds_of(group, WIDE), max_work, pace=pace)
                ) is not None
                failures += -1 if is_done else 1
                if is_done:
                    sources = sources[len(group) :]
                    continue
            if not shape or len(group) < _MIN_GROUP:
                yield from super()._keys_of(group)
                sources = sources[len(group) :]
                continue
            # Single searches go on while they take less, all told, than their lanes of sweeps would.
            for _ in group:
                credit, work = min(credit + lane_work, self._sweeps_work), None
                if credit >= FIRST_EFFORT:
                    work = yield from self._search(self._seeds_of(sources[:1], 1), credit)
                if work is None:
                    yield from self._swept(swept := self._first_of(sources, shape.lanes), shape)
                    sources, credit = sources[len(swept) :], 0
                    break
                sources, credit = sources[1:], credit - work - _SEARCH_WORK

    def _first_of(self, sources: Sources, lanes: int) -> Sources:
        """As many as fit a group, and at least one."""
        if self._request.recommends:
            with self._engine.cache.borrow() as reader:
                _, degrees = reader.spans(layout.IN_OFFSETS, sources["start"][:lanes])
            lanes = max(1, int(np.count_nonzero(np.cumsum(degrees) * lanes <= _MAX_SEED_VALUES)))
        return sources[:lanes]

    def _swept(self, sources: Sources, shape: Shape) -> Iterator[Keys]:
        engine, done = self._engine, 0
        if len(sources) >= _MIN_GROUP:
            parts = [
                self._seeds_of(sources[first : first + WIDE], WIDE) for first in range(0, len(sources), WIDE)
            ]
            seeds = self._seeds_of(sources, shape.lanes)
            with engine.borrow() as (reader, workspace), contextlib.ExitStack() as held:
                room, advance = held.enter_context(engine.large_rooms.borrow()), Meter(engine, held).advance
                sides = self._sides(int(seeds.vertices[0]))
                sweeps = Sweeps(reader, workspace, self._request, sides, room, advance, shape)
                sweeps.run(seeds)
                with contextlib.suppress(
                    RoomFullError
                ):  # the rows of a long side may be too long for a group
                    for number, part in enumerate(parts):
                        yield from self._rows_in(workspace, sweeps.found(part, number), len(part.twins))
                        done += len(part.twins)
        yield from super()._keys_of(sources[done:])
