"""How a join divides the room below its threshold, and the query's share of the error."""

# The filter takes every score that it has not seen to be as high as the baseline d = (1 - gamma) * threshold.
# One step of SimRank turns that into c * d, which leaves (1 - c) * d / c of room, before the factor c, for
# what the filter leaves out. These are shares of that room. Larger ones mean less work in the filter, and
# more pairs to check.

DROPPED_SHARE = 0.2
"""A half-pushed value below this is not kept. It counts twice: for the diagonal, and for all other pairs."""
RESIDUAL_SHARE = 0.22
"""The most by which a row's half-pushed values may have grown since its last push, when the filter ends."""
PUSHED_SHARE_OF_RESIDUAL = 0.5
"""A row is pushed well before that. Else rows near the limit tip each other over for dozens of rounds."""
SKIPPED_SHARE = 0.45
"""Of the room that the two above leave, what may be lost by not reading the ends of long lists."""
SKIPPED_SHARE_OF_DROPPED = 0.5
"""The same in the first half of a push. With the whole, every value that is seen would have to be kept."""

NORM_FACTOR = 1.2
"""A squared norm from the index is taken as this times 1 - D, plus the index's error."""
WORST_NORM_ERRORS = 9
"""Not one, where two norms alone rule a pair out. The index dilutes its tolerance up to tenfold."""

MIN_BASELINE = 1e-6
"""Scores are rounded to six digits, so the bounds need be no closer."""
ROUNDING = 2e-6
"""Relative. Shares have 22 bits, and a score is made of a few products of them."""

LOOKS = 4
"""A verdict may come after any of about this many ever heavier walks, which share the failure probability."""
NOISE_SHARE = 0.6
"""Of the tolerance, the standard error that a printed score may have. Walks give a bound on it, which is
mostly over twice the true one."""
EXACT_ENOUGH_SHARE = 0.25
"""Of the tolerance. Bounds that are this close give a score without a walk."""
