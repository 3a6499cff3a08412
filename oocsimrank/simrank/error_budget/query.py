"""How a query divides its tolerance, and where it stops.

The tolerance is the part of `--error` that D has left. A score loses some of it to each of three causes: the
end of the series, the noise of the walkers, and the values that are not pushed back. The shares add up to
more than 1 because the worst cases of the three fall on different vertices.
"""

from oocsimrank.runtime.compiled.jit import inline

TAIL_SHARE = 0.4
"""The walk ends when all later terms together are below this share, even if they met at one vertex."""
NOISE_SHARE = 0.35
"""The standard deviation allowed to the noisiest score, so that the tolerance is about three of them."""
CUT_OFF_SHARE = 0.35
"""A value below this share is not pushed. A push averages, so each step costs a score at most that much, and
few scores lose it at more than two steps."""
MIN_CUT_OFF_SCALE = 0.05
"""The cut-off falls where the dropped values do add up, but no further than this, to bound the work."""
WALKER_SHARE = 0.25
"""The mass of one walker. It is below the cut-off because a lone walker is noise, and not worth a push."""
KEPT_SHARE = 1 / 64
"""Lighter values of a walk are not stored. This is a sixteenth of a walker, the least that it hands on."""

MAX_STEPS = 256
"""No walk gets this far: the highest decay and the least error need 172 steps."""
MAX_WALKERS = 2.0**40
"""Enough to follow every link of any store exactly. Noise that remains is reported as a missed error."""
MAX_GROWTH = 16.0
"""The most by which one noisy walk multiplies the walkers of the next: its noise is itself a rough figure."""
GROWTH_MARGIN = 1.5
"""Variance falls in proportion to the walkers, and aiming a little lower spares a third walk."""

RANK_SHARE = 0.08
"""Pushes alone decide a ranking when they leave out at most this share of the k-th score."""
RANK_NOISE_SHARE = 0.01
"""The standard deviation of a candidate's score, as a share of the k-th. Precision allows twice that."""
RANK_WALK_SHARE = 0.5
"""The source is walked again if its tolerance is above this share of the k-th score."""
MIN_RANKED_SCORE = 0.001
"""Ranks among smaller scores are not pursued."""
CANDIDATE_SLACK_SHARE = 0.25
"""Pushes that only look for candidates may leave out the tolerance and this share of the k-th score."""
CANDIDATES_PER_RESULT = 3
"""How many candidates are scored for the ranking's sake, beyond those that the error calls for."""
MAX_CANDIDATES_PER_RESULT, MAX_SPARE_CANDIDATES = 8, 256
"""With more candidates than this, finer pushes are cheaper than their walks, and are made instead."""
MAX_LISTED_TARGETS = 2048
"""A filter that leaves no more vertices than this makes them all candidates, without a push."""
MAX_SAMPLED_CANDIDATES = 1 << 18
"""The sampled method takes no more, from the least crowded vertices of H, which say most about the source."""

LIST_WORK = 32
"""Work is counted in additions, and finding a list counts as this many."""
CHEAP_PUSH_WORK = 300_000
"""Pushes that meet the error within this work cost less than scoring candidates would."""
MAX_PUSH_WORK = 8_000_000
"""Beyond this a top k is not refined for its ranking's sake, and a normalized one reports a missed error."""
MAX_SCORING_WORK = 1_000_000
"""The most that one joint walk of the candidates may cost. Finer pushes take over, or a miss is reported."""

NORMALIZED_WALK_SHARE = 0.5
"""A normalized score magnifies late steps, so its walks get this share of their plain tolerance."""

_USUAL_DECAY = 0.6


@inline
def per_step(decay: float, tolerance: float) -> float:
    """The shares suit the usual decay. At a higher one more steps add to the error, so each gets less."""
    return tolerance * min(1.0, (1.0 - decay) / (1.0 - _USUAL_DECAY))
