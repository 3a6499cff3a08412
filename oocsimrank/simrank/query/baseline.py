"""Caps the values that a step of a top k pushes. The heaviest of those left out is the step's baseline.

With weights, a hub hands nearly all of its value to thousands of followers, and reading their lists would be
most of a query. But a push averages, so no score gains more than the baseline if every vertex is taken to
have it. As in the join's filter, only the excess over it is then pushed, and a score is at most its sum plus
the steps' baselines. That is tight where the in-neighbours were pushed, so a baseline may be as high as the
k-th score.

Sums of excesses are poor lower bounds. So rounds that push whole values find the best keys, and those are
carried over into the rounds of excesses, which find the contenders.
"""

from typing import NamedTuple

import numpy as np
from numba import boolean, float64, int64

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query.request import Query
from oocsimrank.simrank.query.workspace import Space, entry, put

_NEARBY = 32
"""About as many lists as a chunk holds."""
_BISECTIONS = 12
"""Values within a 4,096th of the heaviest are as good as tied."""


class Cap(NamedTuple):
    values: float
    """How many values a step pushes if it has far more."""
    is_excess: bool
    threshold: float
    """The k-th lower bound so far, or 0."""


NO_CAP = Cap(np.inf, False, 0.0)


@inline
def is_over_cap(space: Space, first: int, stop: int, cap: Cap) -> bool:
    """Lists of nearby vertices come in one read and mostly reach the same followers, so they count as one."""
    most, scattered = limits.CAP_MARGIN * cap.values, 0
    for i in range(first + 1, stop if stop - first > most else 0):
        scattered += abs(int64(entry(space, i).vertex) - int64(entry(space, i - 1).vertex)) > _NEARBY
    return scattered > most


@helper
def keep_heaviest(space: Space, first: int, stop: int, count: float) -> tuple[int, float]:
    """Cut down a stretch of the stack, in its order. Return its new stop, and the heaviest value left out."""
    low = high = 0.0
    for i in range(first, stop):
        high = max(high, float64(entry(space, i).value))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _count_above(space, first, stop, middle) > count else (low, middle)
    top, ties, left_out = first, count - _count_above(space, first, stop, high), 0.0
    for i in range(first, stop):
        vertex, value = int64(entry(space, i).vertex), float64(entry(space, i).value)
        is_kept = value > high or (value > low and ties > 0)
        put(space, top, vertex, value)
        top, ties = top + is_kept, ties - (is_kept and value <= high)
        left_out = max(left_out, value * (not is_kept))
    return top, left_out


@inline
def _count_above(space: Space, first: int, stop: int, least: float) -> int:
    count = 0
    for i in range(first, stop):
        count += entry(space, i).value > least
    return count


@inline
def keep_excess(space: Space, first: int, stop: int, baseline: float) -> int:
    top = first
    for i in range(first, stop):
        excess = entry(space, i).value - baseline
        put(space, top, int64(entry(space, i).vertex), excess)
        top += excess > 0.0
    return top


@inline
def can_rank(query: Query, threshold: float) -> bool:
    """Whether capped pushes say enough about the order of the best."""
    return threshold > limits.MIN_CAPPED_THRESHOLD * query.tolerance


@inline
def next_round(space: Space, query: Query, cap: Cap, slack: float, aim: float) -> tuple[Cap, float]:
    """The cap and the slack after a capped round that did not end the search.

    Each round of whole values has a higher cap than the last, so in the end nothing is left out.
    """
    fine, missing = query.tolerance, max(space.slack, space.list_slack)
    higher = Cap(limits.CAP_GROWTH * cap.values, boolean(False), cap.threshold)
    room = cap.threshold + limits.CLOSE_ENOUGH * fine - space.top_baseline
    if room < fine or not can_rank(query, cap.threshold):  # the best may lie beyond what was left out
        is_far = missing > limits.BLIND_REFINEMENT * aim
        return higher, max(fine, min(slack, missing) / limits.BLIND_REFINEMENT) if is_far else slack
    if not cap.is_excess:
        return Cap(cap.values, boolean(True), cap.threshold), min(slack, aim, room)
    if slack > fine:
        return cap, max(fine, min(room, min(slack, missing) / limits.REFINEMENT))
    return higher, slack
