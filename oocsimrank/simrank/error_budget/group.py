"""How finely a group of sources is searched, and when its sources are left to single queries.

The tolerance is divided as in one query. But a candidate's walk serves every source of the group, so it pays
to push more coarsely and to score more candidates.
"""

from oocsimrank.simrank.error_budget.query import CLOSE_ENOUGH, RANK_WALK_SHARE

MIN_JOB_SOURCES = 16_384
"""A shorter job takes a few seconds anyway, which is less than compiling the search of a group."""
BATCH_SOURCES = 512
"""Groups are made within so many consecutive sources. In cnr-2000 that parts only 3% of the twins."""
MAX_RESULTS = 128
"""The rows of a batch then take half a mebibyte."""
MIN_GROUP = 4
"""Fewer sources do not pay for the lanes."""
MAX_FAILURES_AHEAD = 2
"""Once so many more groups have settled nothing than something, the rest of a batch is not grouped."""

FIRST_WALKER_SHARE, MAX_WALKER_SHARE = 0.3, 0.5
"""Of the mass of one source's walker. With more, the noisiest of 16 sources mostly needs a second walk."""
WALKER_MARGIN = 2.0
"""The next group's walkers aim this far below the allowed variance, since groups differ."""

FIRST_SLACK = 16.0
"""In tolerances. The first pushes only find the thresholds, which set the slack of the second."""
MAX_SLACK = 5.0
"""In tolerances. The candidates need walkers by its square, and from 3 to 6 the time hardly changes."""
MIN_THRESHOLD = 1.0 / (RANK_WALK_SHARE * CLOSE_ENOUGH)
"""In tolerances. Below it a single query walks its source again to settle the ranking, so that is made."""
USUAL_LOSS = 0.6
"""Of the slack. Neighbours in a ranking lose alike, so a bound that is further behind seldom overtakes."""
MIN_RATE = 2.0
"""A candidate has so many walkers that one finds at most 1 over this, in standard deviations, at a node."""
