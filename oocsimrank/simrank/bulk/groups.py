"""The rows of many sources, which go through the search 16 at a time, one in each vector lane.

Sources that are alike reach nearly the same vertices, so their group reads each list once. Where they have
little in common they are searched one by one, and where that costs more than sweeps they share those.

A row depends on the other sources of its batch, within the error. Batches are cut at fixed places of the job,
so it does not depend on threads, memory, a cluster or an interruption.
"""

from collections.abc import Generator, Iterator

from oocsimrank.simrank.query.rows import Rows
from oocsimrank.simrank.query.search.keys import Keys
from oocsimrank.simrank.query.sources import Sources
from oocsimrank.simrank.query.workspace import WIDE

MIN_JOB_SOURCES = 2048
"""A shorter job takes a few seconds anyway, which is less than compiling the search for a group."""
_MIN_GROUP = 4
"""Fewer sources do not pay for the lanes."""
_MAX_FAILURES_AHEAD = 2
"""Once a way has failed so many times more than it has served, the rest of a batch does without it."""


class GroupedRows(Rows):
    batch_sources = 512
    """In cnr-2000 that parts only 3% of the twins."""

    def _keys_of(self, sources: Sources) -> Iterator[Keys]:
        shares_sweeps, group_failures, single_failures = self._engine.swept_lanes > 1, 0, 0
        for first in range(0, len(sources), WIDE):
            rest = sources[first : first + WIDE]
            if len(rest) >= _MIN_GROUP and group_failures < _MAX_FAILURES_AHEAD:
                is_done = yield from self._search(self._seeds_of(rest, WIDE), self._sweeps_work // 2)
                rest, group_failures = rest[:0] if is_done else rest, group_failures + (-1 if is_done else 1)
            if len(rest) and shares_sweeps and single_failures < _MAX_FAILURES_AHEAD:
                rest = yield from self._while_cheap(rest)
                single_failures += 1 if len(rest) else -1
            if len(rest) >= _MIN_GROUP and shares_sweeps:
                yield from self._search(self._seeds_of(rest, WIDE), 0, may_sweep=True)
            else:
                yield from super()._keys_of(rest)

    def _while_cheap(self, sources: Sources) -> Generator[Keys, None, Sources]:
        """Search one by one until that takes more than a lane of a sweep. Return those that are left."""
        while len(sources) and (
            yield from self._search(self._seeds_of(sources[:1], 1), self._sweeps_work // WIDE)
        ):
            sources = sources[1:]
        return sources
