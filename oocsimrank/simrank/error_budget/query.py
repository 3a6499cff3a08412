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

MEETING_SHARE = 0.25
"""The most that the meeting of two lone walkers may add to the score of a pair."""
OMITTED_SHARE = 0.3
"""With a coarse error a row leaves out the scores below this share of the slack, as too uncertain."""
NORMALIZED_SHARE = 0.7
"""Of a normalized score's tolerance. The norms were measured to take up to 0.016 of an error of 0.02."""
NORMALIZED_WALK_SHARE = 0.7
"""A normalized score magnifies late steps, so its walks get this share of their plain tolerance."""
RESIDUAL_UNIT_SHARE = 0.1
"""Lighter residuals are sampled. Each step then adds noise of half this share at most, in any graph."""
EVEN_LOSS = 2.0
"""What a hub is taken to lose to pushes with one cut-off, in cut-offs. By exact sweeps on three real graphs
and a synthetic social one, hubs lost up to 1.9. Others lost up to 3.1, but their norms are far larger."""

CLOSE_ENOUGH = 1.4
"""A slack or a tolerance within this factor of its aim is not worth another round."""
REFINEMENT = 4.0
"""A round of pushes is up to this much finer than the last, so that the last one is most of the work."""
BLIND_REFINEMENT = 2.0
"""The same where the slack is over this many times the k-th bound, which then says little about the aim."""
MIN_RANKED_SCORE = 0.001
"""Ranks among smaller scores are not pursued."""
RANK_SHARE = 0.12
"""Pushes alone decide a ranking when their slack is this share of the k-th score, since neighbours in a
ranking lose alike. At 0.18 the precision of a top 20 on wiki-Vote was measured at only 0.989."""
RANK_WALK_SHARE = 0.3
"""The source is walked again if its tolerance is above this share of the k-th score."""
CONTENDER_SHARE = 0.25
"""Pushes that only look for candidates may leave out the tolerance and this share of the k-th score."""
DECISIVE_SLACK = 1.3
"""In units of the tolerance. Just within CLOSE_ENOUGH hardly any contender has to be scored, and pushes
cost a quarter less than at 1."""
KEPT_THRESHOLD_SHARE = 0.9
"""Finer pushes lose a little elsewhere, so only this share of the last k-th bound is taken as certain."""
FIRST_CAP, CAP_GROWTH = 256.0, 3.0
"""With weights, the values that a step pushes at first, and the factor on that for each later round of whole
values. Their lists take about a third of the reads of the source's walk. Without weights few followers share
a hub's value, and a cap was measured to add a sixth to the work."""
CAP_MARGIN = 2.0
"""A step is capped only if it has this many times the values, since a capped round is mostly made twice."""
MIN_CAPPED_THRESHOLD = 2.0
"""In units of the tolerance. Below it a baseline is most of any score, and hides their order: caps were
measured to lower the precision of a top 20 on a social graph from 0.993 to 0.989."""
CANDIDATES_PER_RESULT = 2
"""How many classes of twins are scored for the ranking's sake, unless the error calls for more."""
BLIND_CANDIDATES_PER_RESULT = 10
"""The same where the slack exceeds the k-th bound and half of the best, so that the bounds say little about
the order. With 2 the precision of a top 20 on a social graph was measured at only 0.983."""
MAX_CANDIDATES_PER_RESULT, MAX_SPARE_CANDIDATES = 8, 256
"""With more candidates than this, finer pushes are cheaper than their walks, and are made instead."""
PUSH_WORK_PER_CANDIDATE, MAX_CANDIDATES = 1500, 8192
"""After costly pushes there may be more, since one candidate was measured to take about this much work."""
MAX_LISTED_TARGETS = 2048
"""A filter that leaves no more vertices than this makes them all candidates, where pushes are not cheap."""
MAX_SAMPLED_CANDIDATES = 1 << 18
"""The sampled method takes no more, from the least crowded vertices of H, which say most about the source."""
RANK_NOISE_SHARE = 0.02
"""The standard deviation of the usual candidate's score, as a share of the k-th: what precision allows."""
WORST_NOISE_SHARE = 0.5
"""That of the noisiest candidate, as a share of the tolerance. The largest of many estimates runs high."""
DEVIATIONS_BELOW_THRESHOLD = 5.0
"""A candidate this far below the threshold needs no more walkers. A low score comes with a low estimate of
its noise, hence the wide margin."""
FIRST_WALKERS = 0.25
"""A candidate's first walkers, for each standard deviation that one could be worth. Few ever are."""
FIRST_PASS_WALKERS, MIN_FIRST_WALKERS = 1000.0, 0.08
"""Where all candidates together would have more walkers than the first figure, each gets fewer, down to the
second. A hub's k-th score is so small that the first pass would otherwise be over the limit on work."""
MAX_FAVOURED = 64
"""At most this many likely results are spared that cut. Far more would put the pass over the limit again."""
MAX_SCORING_GROWTH = 7.0
"""Like MAX_GROWTH, but lower: the noise of a joint walk falls fast once its lists are followed whole."""
HUB_GROWTH_POWER = 1.2
"""A hub's deviation was measured to fall as 1 / work, and the work to grow as this root of the walkers."""
HOPELESS_NOISE = 2.0
"""A joint walk is left to finer pushes if by that rule it would need this many times its limit on work."""
POOLED_NOISE = 20.0
"""After the last pushes it is cut short from this many times, and serves only for the candidates' mean."""

LIST_WORK = 32
"""Work is counted in additions, and finding a list counts as this many."""
CHEAP_WORK = 400_000.0
"""Pushes that meet the error within this work were measured to cost less than scoring candidates."""
WORK_AHEAD = 2
"""Values grow towards the first step, so each step to come is expected to take this many times the work of
the last one. Giving up on that forecast was measured to save a quarter of a top 20's work in a crawl."""
NORMALIZED_WORK_AHEAD = 1
"""The same for a normalized score, where giving up may mean a warning. Fine pushes grow less in each step."""
CHEAP_NORMALIZED_WORK = 100_000.0
"""Normalized pushes must suit the least norm of all, so they are seldom cheap, and are given up sooner."""
HUB_LIST = 16384.0
"""A list this long is never cheap, since its many followers must be pushed in turn."""
COSTLY_WORK = 40_000.0
"""A finer round than this one would take several times as much, which is more than scoring candidates."""
MAX_RANKING_WORK = 60_000.0
"""The most for a round of pushes or of scoring that only refines a ranking. The error is met without it."""
MAX_SCORING_WORK = 500_000
"""The most for one joint walk of the candidates. Finer pushes take over, or a missed error is reported."""
MAX_NORMALIZED_WORK = 8_000_000.0
"""The most for a round of a normalized top k. If the bounds need more, a missed error is reported."""
WORK_POWER, MIN_FORECAST_WORK = 1.3, 1_000_000
"""The work of pushes grows as about this power of 1 / slack in crawls, and faster in social graphs.
A round that took less than the second figure is followed by another in any case."""
SMALL_GRAPH_WORK = 50_000_000
"""Where whole sweeps take no more, the work soon stops growing, so that forecast is not made."""
RESCORED_PER_RESULT, MAX_RESCORED, RESCORED_TOGETHER = 2, 256, 8
"""Where both limits are reached, so many classes are scored again, in groups that each get a joint walk's
work. That was measured to lift the precision of a top 20 on a social graph from 0.90 to 0.98."""
POOLED_MARGIN = 1.5
"""How far a pooled score may be from a hub's own, in units of its error, which is two standard deviations."""

_USUAL_DECAY = 0.6


@inline
def per_step(decay: float, tolerance: float) -> float:
    """The shares suit the usual decay. At a higher one more steps add to the error, so each gets less."""
    return tolerance * min(1.0, (1.0 - decay) / (1.0 - _USUAL_DECAY))
