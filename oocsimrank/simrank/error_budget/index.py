"""What D may lose of the error, and the caps on the index's work.

A walk's "standard error" is its own estimate, which treats the walkers as a Poisson sample. Over repeated
walks on five large real graphs, the true one measured 0.65 to 0.85 times that.
"""

INDEX_SHARE = 0.5
"""The part of an index's error that D may use. The rest is left for the query."""
NORMALIZED_FACTOR = 4
"""The error of a normalized score, in units of the index's."""

TRUE_ERROR_SHARE = 0.6
"""Of a walk's standard error, what the vertices that use its result should expect to inherit."""
ACCEPTED_EXCESS = 1.3
"""A walk aims at the tolerance. Its standard error is itself noisy, so one this much above is not redone."""
PILOT_SURPRISE = 0.15
"""Of the largest G, c^2. A pilot walk that happens to see no meeting can be further off than it says by this.

So a vertex that leans much on one such value waits for a better one. On cnr-2000, one that did not wait
put the rows of its 1,084 out-neighbours 0.008 off.
"""
MAX_DILUTION = 10
"""Even a vertex that hardly matters to any one score counts towards the mean error.

Noise that is so diluted averages out at any decay, so its limit is this many times the index's whole share.
"""
TWIN_DILUTION_SHARE, LEAST_TWIN_DILUTION = 0.6, 2.0
"""Twins often link to each other, and their one error then reaches a score at several steps in a row.

With their whole dilution, cliques of about ten twins had the worst scores of cnr-2000. Below the second
figure the walks are heavy, and were not measured to need it.
"""
NEGLIGIBLE_SHARE = 1 / 16
"""Of the tolerance, what may be left out unseen. Such losses all point one way, so they must stay small."""
MAX_UNDERSHOOT = 0.1
"""Of 1 - c, the least true D, how far below it a stored one may be.

Vertices that lean on each other can settle on errors that cancel in every score. Raising one of them to
1 - c would leave the other's error bare.
"""

MISSED_MEETINGS = 16.0
"""A walk of mass m that sees no meeting has missed more than this over m^2 once in 3,000 times."""
MISSED_MEETINGS_OF_A_NORM = 3.5
"""The same, once in 6 times. That does for norms, as scores are well below 1 where meetings are rare."""
NORM_SKEW = 0.6
"""Of one meeting with the heaviest walker, times the tolerance, what is added to the variance of a norm.

A walk that has too few such meetings finds both its G and its noise too low, and would accept itself. As in
Bernstein's inequality, this term bounds the tail where the variance alone does not.
"""
LEAST_CROWD, CROWD_SHARE = 24.0, 1 / 200
"""A vertex is taken to be like many others if its in-neighbours have this following, or in a small graph one
of this share of all vertices, since one bad norm there can spoil a hundredth of the rows."""
NORM_TAIL_SHARE = 0.25
"""Of a norm's tolerance, what a pair of walks may still be worth at their end. That loss points one way."""

DRIFT_HUB_SQUARE = 0.05
"""Below this 1 - D the limit on drift falls, as the fourth root. A hub's norm is small since its walks
spread, so a few new links that lead to one place can move it far."""
ACCEPTED_TIGHTENING = 1.4
"""A vertex walks again when changes to the graph have divided its tolerance by this much."""
MAX_MOVED_SHARE = 0.25
"""Drift reaches several times as many vertices as moved, so beyond this share a whole index is quicker."""

MAX_INDEX_MASS = 3 << 20
"""The walkers of one vertex that fit the least memory budget. Vertices that need more are reported."""
MAX_PASSES = 200
"""At decay 0.9, about 15 are usual. Vertices that are left after these are reported."""
MAX_STEPS = 250
"""A walk's age is one byte. What this leaves out is under 0.9^250, or 4e-12."""


def diagonal_tolerance(decay: float, error: float) -> float:
    """The standard error allowed in D where it reaches a score undiluted.

    A score is off by the noise of the vertex where its two walks first meet, times the score itself. So the
    errors do not add up along a walk, but a higher decay has higher scores. At c = 0.9 the true error also
    measured up to the whole of a walk's estimate.
    """
    return error * INDEX_SHARE * min(1.0, (1 - decay) / 0.4) ** 0.55


def norm_tolerance(error: float) -> float:
    """The relative standard error allowed in 1 - D, half of which passes to a norm."""
    return NORMALIZED_FACTOR * INDEX_SHARE * error


def crowd_weight(vertices: int) -> float:
    """The factor on the variance of the norm of a vertex in a crowd.

    Real rows with a few high scores were measured to bear a relative error of 0.006 to 0.01 in 1 - D, and
    those with a thousand 0.004. In a small graph one crowd is much of all rows, so its worst norm decides.
    """
    return 2 * min(3.0, max(1.0, 200_000 / vertices) ** 0.45)


def weighted_norm_weight(decay: float) -> float:
    """A further factor on the variance of a norm, for a graph with weights.

    Splits by weights leave the mass to chance, and at c = 0.9 the true error was up to twice the estimate.
    """
    return max(1.0, 0.4 / (1 - decay)) ** 0.8


def unseen_visits(decay: float) -> tuple[float, float]:
    """For a graph with weights, the most visits to its start that a walk is taken to have left out.

    Up to c = 0.6 the tolerance was measured to cover them. The first figure is for the error that a vertex
    inherits, and the second for its noise, which costs far more to lower.
    """
    visits = max(1.0, 0.4 / (1 - decay))
    return visits * visits, visits


def drift_limit(decay: float, error: float, normalize: bool) -> float:
    """The drift at which a vertex of a changed graph walks again.

    At the very worst G moves by as much as the drift, and 1 - D by twice that share of itself. On real graphs
    it was measured to move far less.
    """
    return (2 if normalize else 4) * diagonal_tolerance(decay, error)


def quanta_in_drift_limit(decay: float) -> int:
    """A vertex lacks what others have yet to push, c / (1 - c) quanta at most: under half of these."""
    return round(2 / (1 - decay))
