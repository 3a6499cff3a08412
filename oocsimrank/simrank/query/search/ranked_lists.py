"""The start of each long out-list in order of falling share, so that a push can stop early.

A push from w gives a follower v the share p(w, v), which without weights is 1 / in-degree(v). A follower's
rank is the whole part of 1 / p, up to 255, and 0 if w is its only in-neighbour: such sole followers tie.

`ranked/vertices` names the long lists. `ranked/offsets` has two stretches of `ranked/ids` for each: its sole
followers, and then the others by rank and id, as many as a quarter of the list. A push that needs more reads
the plain list, for at most four times the work. A weighted store has the shares in `ranked/shares`.
"""

import numpy as np

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.store import layout, pages
from oocsimrank.store.pages import ReaderRecord

LONG_LIST = 512
"""A shorter list costs less to push whole than to look up."""
MAX_RANK = layout.DEGREE_CAP
_BETWEEN_RANKS = 0.618034
"""A list is cut at this much above a rank. No usual weights have that share, so rounding cannot matter."""


@inline
def rank_of(in_degree: int, share: float) -> int:
    """A share of 0 stands for equal shares."""
    return (int(1.0 / max(share, 1.0 / MAX_RANK)) if share else in_degree) * (in_degree != 1)


@helper
def ranked_span(reader: ReaderRecord, vertex: int, lists: int) -> tuple[int, int, int]:
    """Where a long list's sole followers start, where the others start, and where they stop."""
    low, high = 0, lists - 1
    while low < high:
        middle = (low + high) >> 1
        if pages.read_id(reader.ranked_vertices, middle) < vertex:
            low = middle + 1
        else:
            high = middle
    first, others = pages.list_span(reader.ranked_offsets, 2 * low)
    return first, others, pages.read_word(reader.ranked_offsets, 2 * low + 2)


@inline
def ask_for_ends(reader: ReaderRecord, vertex: int, lists: int) -> None:
    """Name the chunks that `start_of_list` reads first. For most lists those are all that there are."""
    _, others, end = ranked_span(reader, vertex, lists)
    for position in (others, end - 1):
        pages.ask_for(reader.ranked_ids, 4 * position, 4 * position + 4)
        pages.ask_for(reader.ranked_shares, 4 * position, 4 * position + 4)


@helper
def start_of_list(
    reader: ReaderRecord, vertex: int, lists: int, wanted: float
) -> tuple[int, int, int, float]:
    """The stretch of `ranked/ids` with every follower whose share is at least `wanted`.

    Return where its sole followers start, where the others start and stop, and the least share that it is
    sure to hold. That is 0 if the ranked list is too short.
    """
    rank = max(1.0, np.ceil(1.0 / wanted - _BETWEEN_RANKS))
    if rank >= MAX_RANK:
        return 0, 0, 0, 0.0
    (sole, others, end), (start, stop) = (
        ranked_span(reader, vertex, lists),
        pages.list_span(reader.out_offsets, vertex),
    )
    if end - sole < stop - start and _rank_at(reader, end - 1) <= rank:
        return sole, others, end, 0.0
    return sole, others, _end_of_rank(reader, others, end, rank), 1.0 / (rank + _BETWEEN_RANKS)


@helper
def _rank_at(reader: ReaderRecord, position: int) -> int:
    share = pages.read_float(reader.ranked_shares, position) if reader.ranked_shares.chunks else 0.0
    return rank_of(pages.read_byte(reader.in_degrees, pages.read_id(reader.ranked_ids, position)), share)


@inline
def _end_of_rank(reader: ReaderRecord, first: int, stop: int, most: float) -> int:
    """The first position with a rank above `most`. It reads no chunk beyond the one that holds it."""
    while first < stop:
        end = min(stop, (first // pages.IDS_PER_CHUNK + 1) * pages.IDS_PER_CHUNK)
        if _rank_at(reader, end - 1) > most:
            stop = end - 1
            break
        first = end
    while first < stop:
        middle = (first + stop) >> 1
        if _rank_at(reader, middle) > most:
            stop = middle
        else:
            first = middle + 1
    return first
