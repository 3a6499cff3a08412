"""How a query divides its tolerance, and how it balances pushes, candidates' walks and sweeps.

The tolerance is the part of `--error` that D has left. A score loses some of it to the end of the series, to
the noise of the source's walk, and either to the values that are not pushed or to the noise of its own walk.
The shares add up to more than 1 because the worst cases of these fall on different vertices.
"""

SLACK_SHARE = 0.9
"""The first pushes aim a little within the tolerance, since the ends of ranked lists may add to the slack."""
TAIL_SHARE = 0.3
"""The source's walk ends when all later terms together are below this share, even if they met at a vertex."""
NOISE_SHARE = 0.4
"""The standard deviation that the source's walk may give the noisiest score, by a cautious estimate."""
SCORE_NOISE_SHARE = 0.28
"""That of a candidate's own walk. It is measured as it is, and the worst of a thousand must be within."""
DEVIATIONS = 3.0
"""A candidate so many standard deviations from the threshold is known to be on its side of it. It also has
enough walkers that its whole slack, met or missed by one of them, is no more than so many."""

MIN_RANKED_SCORE = 0.001
"""Ranks among smaller scores are not pursued."""
RANK_SHARE = 0.02
"""Of the k-th score: a vertex that could pass it by no more is as good as tied with it."""
RANK_SLACK_SHARE = 0.3
"""Of the k-th score: a slack that leaves a ranking right, since its neighbours lose little, and alike."""
RANK_WALK_SHARE = 0.1
"""Of the k-th score: the deviation of the noisiest score, far above that of the rivals for a rank."""
USUAL_LOSS = 0.3
"""Of its slack, the most that a vertex is taken to lose beyond its rivals where only a rank is at stake."""

FIRST_WALKERS = 1.6
"""The source's walkers for each standard deviation of its mass. Most walks are then quiet enough at once."""
USUAL_DECAY = 0.6
"""Above it, light values add up over more steps, and so walks get more walkers."""
NORMALIZED_MEETING = 3.0
"""In walkers of the first step, the most that a later one may add to a normalized score."""
CLOSE_ENOUGH = 1.4
"""Noise is itself a rough figure, so a walk aims this far below its variance, and may be as far above."""
MAX_GROWTH = 8.0
"""The most by which one noisy walk multiplies the walkers of the next."""

LIST_WORK = 48
"""Work is counted in links, and finding a list counts as this many."""
CANDIDATE_WORK = 400
"""About what the first walk of a candidate takes."""
FIRST_EFFORT = 400_000
"""Pushes that meet the tolerance within this work were measured to cost less than scoring candidates."""
REFINEMENT = 2
"""The factor between the efforts of two rounds. The last is most of the work."""
MAX_NARROWING = 2.5
"""The most by which one round divides the slack. Its threshold may be far too low, and so ask too much."""
PUSH_GROWTH = 16
"""A push may take so many times the work of the last. To give it up would waste it, as its aim is needed."""
CLOSE_AIM, SAFE_AIM = 0.8, 0.55
"""Of the slack that is enough. Work rises steeply as the slack narrows, but where a push reaches many
vertices, too many of them are open until it is about half."""
FEW_REACHED = 4
"""A push reaches few vertices if they are at most so many times the candidates that a round can score."""
SCORING_EFFORT = 6
"""In efforts. Candidates' walks that are given up are wasted, so they may go on for longer than pushes."""
SWEPT_LINKS_PER_WORK = 3
"""A sweep reads its links in order and keeps no frontier, so it takes this many in the time of one."""

GROUP_WALKERS = 3.0
"""Of a single source's. With fewer, the noisiest lane of a group mostly needs a second walk."""
GROUP_SLACK, MAX_GROUP_SLACK = 4.0, 32.0
"""Of a single source's, at first. A group's candidates serve all lanes, so its pushes are coarser."""
GROUP_EFFORT = 16 * FIRST_EFFORT
"""A group's push may take the effort of all its sources."""
GROUP_CLOSE_AIM, GROUP_NARROWING = 0.5, 8.0
"""Its frontier is soon as wide as it gets, so the work of its pushes rises slowly as the slack narrows."""
GROUP_SCORING_WORK = 200_000
"""Its candidates may take this work, and as much as all before them. Beyond that a finer push is cheaper."""
ROUND_WORK = 5000
"""What a round takes however little it does."""
