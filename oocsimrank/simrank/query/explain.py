"""Why two vertices are alike: the terms of their score, largest first.

The linearized series (the paper's section 2.2.1) is s(u, v) = sum over t >= 1 and w of
c^t D_w (P^t e_u)_w (P^t e_v)_w. The term for (w, t) is the share of walks that meet at w after t steps and
never again.
"""

from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.simrank.queries import Queries
from oocsimrank.simrank.query.pairs import MEETING
from oocsimrank.simrank.scores import round_scores


def meetings(
    queries: Queries,
    first: int,
    second: int,
    error: float | None = None,
    *,
    normalize: bool = False,
) -> npt.NDArray[Any]:
    """MEETING rows whose shares add up to the pair's score. Shares that print alike are in label order."""
    terms = queries.meetings(first, second, error, normalize=normalize)
    if first == second:  # the walks have met before they start
        score = queries.pairs(np.array([first]), np.array([second]), error=error, normalize=normalize)[
            "score"
        ]
        return np.array([(first, 0, share) for share in score if share], MEETING)
    return terms[np.lexsort((terms["vertex"], terms["steps"], -round_scores(terms["share"])))]
