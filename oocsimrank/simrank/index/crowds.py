"""Finds the vertices that are much like many others, whose norms must be finer.

A row's error is that of the worst norm among its high scores, so a thousand high scores need finer norms than
a few do. They come about where many vertices draw their in-links from the same hubs.

A vertex's following is the sum of its shares of the vertices that walk, in which twins count once. A vertex
is in a crowd if its in-neighbours' followings are large. That is judged by their geometric mean, so that
neither one hub nor one rarity decides it.
"""

import numpy as np

from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.simrank.error_budget.index import CROWD_SHARE, LEAST_CROWD
from oocsimrank.simrank.walks import neighbours
from oocsimrank.simrank.walks.diagonal_estimates import IN_A_CROWD
from oocsimrank.store import layout, pages
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import BlockCache
from oocsimrank.store.layout import Store
from oocsimrank.store.pages import ReaderRecord

_BLOCK_VERTICES = 1 << 16  # enough to hide the cost of Python


def mark_crowds(store: Store, estimates: Records) -> None:
    """Flag them among first estimates, whose corrections are still 0 and hold the followings meanwhile."""
    files = open_arrays(store, layout.IN_OFFSETS, layout.IN_IDS, layout.IN_CUMULATIVE)
    followings, firsts = estimates["correction"], range(0, store.vertices, _BLOCK_VERTICES)
    with BlockCache(files, 0, 1).borrow() as reader:
        for first in firsts:
            _add_followings(reader.record, estimates, first, min(store.vertices, first + _BLOCK_VERTICES))
        np.log1p(followings, out=followings)
        for first in firsts:
            _mark(reader.record, estimates, first, min(store.vertices, first + _BLOCK_VERTICES))
    followings[:] = 0


@kernel
def _add_followings(reader: ReaderRecord, estimates: Records, first: int, last: int) -> None:
    for vertex in range(first, last):
        start, stop = pages.list_span(reader.in_offsets, vertex)
        for position in range(stop - start if estimates[vertex].mass else 0):
            share = neighbours.share_at(reader, start, stop - start, position)
            estimates[pages.read_id(reader.in_ids, start + position)].correction += share


@kernel
def _mark(reader: ReaderRecord, estimates: Records, first: int, last: int) -> None:
    for vertex in range(first, last):
        start, stop = pages.list_span(reader.in_offsets, vertex)
        squares = logs = 0.0
        for position in range(stop - start if estimates[vertex].mass else 0):
            square = neighbours.share_at(reader, start, stop - start, position) ** 2
            squares += square
            logs += square * estimates[pages.read_id(reader.in_ids, start + position)].correction
        if logs > squares * np.log1p(min(LEAST_CROWD, CROWD_SHARE * len(estimates))):
            estimates[vertex].dilution |= IN_A_CROWD
