"""One round of a search: pushes of some fineness, and the ranking of the lower bounds that they give."""

import numpy as np

from oocsimrank.runtime.compiled.jit import helper, inline
from oocsimrank.simrank.error_budget import query as limits
from oocsimrank.simrank.query import push, row_keys
from oocsimrank.simrank.query.push import Effort
from oocsimrank.simrank.query.request import WHOLE_ROW, Query
from oocsimrank.simrank.query.workspace import Space
from oocsimrank.store.pages import ReaderRecord

NO_LIMIT = np.inf
GIVEN_UP = -1


@helper
def push_round(
    reader: ReaderRecord, space: Space, query: Query, effort: Effort, reached: float
) -> tuple[int, float]:
    """Push and rank. Return where the wanted keys stop, or GIVEN_UP, and the score that they beat.

    `reached` is that score in an earlier round, or 0. A vertex that cannot come near it gets no key.
    With a cap, the last row must have only its best keys.
    """
    if effort.max_work == effort.cap.values == NO_LIMIT:  # the last row will not be needed again
        space.row_stop = 0
    if not push.push_back(reader, space, query, effort):
        return GIVEN_UP, 0.0
    if space.baseline:
        row_keys.carry_over(space)
    least = 0.0
    if query.count == WHOLE_ROW:
        least = min(limits.OMITTED_SHARE * space.slack, query.spare_tolerance)
    wanted = max(query.least, limits.KEPT_THRESHOLD_SHARE * reached - query.tolerance)
    row_keys.collect(reader, space, query, least, wanted)
    return row_keys.rank(space, query, query.count)


@inline
def contender_slack(query: Query, threshold: float) -> float:
    """The slack at which a threshold leaves few contenders."""
    return query.tolerance + limits.CONTENDER_SHARE * threshold
