"""How a search begins, and how it divides its work between pushes and candidates' walks."""

from oocsimrank.simrank.error_budget import query as limits


class Pace:
    """That of one source."""

    walkers, slack = 1.0, 1.0
    """Factors on the usual ones of the first round."""
    effort_growth = limits.REFINEMENT
    """The effort grows where the candidates were too many or too noisy."""
    push_effort = limits.FIRST_EFFORT
    """What a push may take in any round."""
    close_aim, max_narrowing = limits.CLOSE_AIM, limits.MAX_NARROWING
    needs_room = False
    """Whether to begin in a large room."""

    def most_candidates(self, effort: int, spent: int) -> int:
        return effort // limits.CANDIDATE_WORK

    def scoring_work(self, effort: int, spent: int) -> int:
        return limits.SCORING_EFFORT * effort

    def learn(self, pushing: float, scoring: float) -> None:
        """From the work of a first round. What was given up counts as endless."""


class GroupPace(Pace):
    """That of the groups of one batch. They are alike, so each begins as the last should have."""

    walkers, slack = limits.GROUP_WALKERS, limits.GROUP_SLACK
    push_effort = limits.GROUP_EFFORT
    effort_growth, close_aim, max_narrowing = 1, limits.GROUP_CLOSE_AIM, limits.GROUP_NARROWING

    def most_candidates(self, effort: int, spent: int) -> int:
        return self.scoring_work(effort, spent) // limits.CANDIDATE_WORK

    def scoring_work(self, effort: int, spent: int) -> int:
        return limits.GROUP_SCORING_WORK + spent

    def learn(self, pushing: float, scoring: float) -> None:
        """Scoring grows with about the square of the slack, and pushing with its inverse."""
        factor = ((pushing + limits.ROUND_WORK) / (2 * scoring + 1)) ** (1 / 3)
        self.slack = min(limits.MAX_GROUP_SLACK, max(1.0, self.slack * min(2.0, max(0.5, factor))))
