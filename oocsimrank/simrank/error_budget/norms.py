"""How the work on a large graph's norms is divided between the index and the queries.

A normalized score needs its two norms to about a third of a percent. For all vertices that takes ten times a
plain index, though a top k uses a few dozen. So a large graph's index leaves its norms rough, and a query
refines those that it uses. An "error" here is the standard deviation of a squared norm, relative to it.
"""

MAX_FINE_EDGES = 1 << 25
"""Up to here fine norms take about a minute on two cores, and they make the queries faster."""
MAX_ROUGH_DEGREE = 100
"""With a higher mean in-degree most norms are those of hubs, which take a query too long."""
ROUGHNESS = 18.0
"""The factor on the index's tolerance. It brings a crawl to about twice the time of a plain index. The
index's work falls about as 1 / ROUGHNESS, and a query's contenders grow in proportion."""
MAX_ROUGH_TOLERANCE = 0.2
"""With a coarse --error the factor is less, since a rougher estimate would say little of its own error."""
HUB_SQUARE, HUB_POWER = 0.0021, 0.75
"""Below this squared norm the factor falls, as this power. Such hubs are few, but each costs a query much,
and in a follower graph the largest are among the best for many sources."""

ERROR_UNITS = 512
"""A stored error is a byte, which counts these parts of 1. It and the next are part of the format."""
FLOOR_DEVIATIONS = 3.5
"""A rough norm is stored this far below its estimate, so that dividing by it bounds a score from above. In a
crawl, one such floor in 10,000 was measured to be 1.5% too high, or more."""
ROUGH_DOUBT = 1.5
"""The stored errors are right on the whole, but those of hubs were measured to be this much too small. So an
estimate is used as it is only if this many times its error would do."""

REFINED_SHARE = 0.35
"""Of the least error of a normalized score, the error of a norm that enters a score of 1. Half of it passes
to the score. A lower score allows more."""
SPARE_SHARE = 0.15
"""Of what a query's error has beyond the least, what is added to that."""
SOURCE_SHARE = 0.5
"""The source's norm enters every score of a row, so it is made this much finer."""
ROW_SHARE = 0.75
"""A whole row has thousands of scores for the worst to be among, so its norms are this much finer."""
RANK_FACTOR = 2.0
"""However low its scores, a ranking wants errors within this many times that for a score of 1."""
RANK_ALLOWANCE = 0.02
"""A norm is not refined if its vertex could pass the k-th score by no more than this share of it."""
COARSE_FACTOR, MIDDLE_FACTOR = 7.0, 2.6
"""A vertex that may not be among the best is refined in steps, with these factors on its tolerance. The first
takes a quarter of the work and rules out most. After the second, little but a tie passes RANK_ALLOWANCE."""
STAYING_DEVIATIONS, RIVAL_RANK = 1.0, 1.5
"""One of the best k skips those steps if it leads, by so many deviations, the estimate at this multiple of k.
Among hundreds of rough estimates that nearly tie, the best are mostly just the luckiest."""
ROUGH_DEVIATIONS, COARSE_DEVIATIONS = 3.0, 2.25
"""A vertex is ruled out this far below, by the index's error or by that of a walk at hand. In a crawl, 2.5
for the first was measured to miss a vertex that led the k-th score by more than the error."""
NEAR_SCORE, NEAREST_SCORE = 0.5, 0.7
"""Above the first score a norm is found from the vertex's difference to the source. That takes from two
thirds of the work, down to a tenth for a score near 1."""
NEAR_SHARE, NEAREST_SHARE = 0.7, 0.92
"""Above each of those, the source is scaled to this share of the vertex's norm. Their score would be best."""
NEAR_LEEWAY = 1.5
"""A third of an error in the plain score then cancels, or more, so it may be this much noisier."""
WARNING_DEVIATIONS = 3.0
"""A query warns if so many standard deviations of what its norms do to a score pass its error. Norms that
met their tolerances stay below that."""

FIRST_MEETINGS, FIRST_WALKERS = 24.0, 4.5
"""The first walk has so much mass that the tolerance is worth this many meetings of two lone walkers, and
this many walkers. A lighter one often misses a heavy vertex, and its noise too, and saves no work."""
ACCEPTED_EXCESS = 1.2
"""An error is itself noisy, so one this much above the tolerance is not worth another walk."""
MIN_GROWTH, MAX_GROWTH = 1.5, 8.0
"""Of the mass from one walk to the next. A light walk measures its error too roughly to justify more."""
THINNING_POWER = 0.625
"""A walker's mass grows as this power of 1 / c^t. At 0.5 all meetings weigh alike. This was measured to save
a tenth of the work, and above 0.75 late meetings spoil the estimates."""
LONE_FACTOR = 2.0
"""Walkers are this much heavier where only one lane has reached. That saves a tenth, and 4 no more."""
UNSEEN_SHARE = 0.35
"""An error allows for this much of one meeting that did not happen, with a step's heaviest value."""
TAIL_SHARE = 0.1
"""Of the tolerance, what a walk may leave out by ending. That loss always points one way."""

MAX_LAYER = 1 << 15
"""The vertices of one step. Two such steps take half of a workspace's own stack."""
WORK_PER_MASS = 110.0
"""Of a walk whose walkers seldom meet, in a query's units of work."""
MAX_RANKING_WORK = 60_000.0
"""The most for a norm that only a ranking needs to be finer."""
MAX_NORM_WORK = 4_000_000.0
"""The most for any one norm. Only hubs with thousands of in-links were seen to need more."""
MAX_TOP_K_WORK = 32_000_000.0
"""The most for the norms of one ranking, which is about a tenth of a second in a crawl."""
MAX_ROW_WORK, ROW_WORK_PER_EDGE = 256_000_000.0, 4.0
"""The same for a whole row, whose pushes may cover the graph anyway."""


def may_be_rough(vertices: int, edges: int) -> bool:
    return MAX_FINE_EDGES < edges <= MAX_ROUGH_DEGREE * vertices
