"""Where sweeps may end the series, and how their last terms make up for the rest.

The tail is an inner product of later vectors, and no norm is above the root of the decay. That bound always
holds. Where every link goes both ways, a walk that could gather on a vertex later also returns to its start
at once, so the steps to come are no more concentrated than those seen, and the tail can be forecast.

If the walk is also reversible, every other term is a mixture of geometric series whose ratios lie between 0
and c^2. Chebyshev's weights on n terms sum each of those to within 1 / T_n(2 / c^2 - 1), where plain sums
leave c^2n. At the usual decay that is 0.025 against 0.13 for two terms, and 0.003 against 0.05 for three.
"""

import functools

import numpy as np
import numpy.typing as npt

from oocsimrank.simrank.error_budget.query import TAIL_SHARE
from oocsimrank.simrank.query.request import Request

Doubles = npt.NDArray[np.float64]

_CHEBYSHEV = ((-1, 2), (1, -8, 8), (-1, 18, -48, 32))
"""The coefficients of T_n(2y - 1). With more terms, the weights at a high decay would magnify rounding."""
_MIN_STEPS = 4
"""The first two steps are exact, and the odd and the even ones each need a term to forecast from."""


def term_weights(request: Request, norms: Doubles, squares: Doubles) -> Doubles | None:
    """The weight of each step's term, from step 0 on, or None if some lane needs more steps.

    `norms` has the sum of the last step's masses times their norms, and `squares` has a row for each step
    from 1 on, with its part of the sources' squared norms.
    """
    decay, steps = request.decay, len(squares)
    # The scores of a hub, or of a mixture, are as much lower as its norm, and a ranking must follow that.
    tolerances = request.tolerance * np.sqrt(np.clip(squares.sum(axis=0), 0 if request.ranked else 1, 1))
    weights, variances = np.ones(steps + 1), 0 * norms
    if (norms * min(decay**0.5 / request.least_norm, decay ** (-steps / 2)) <= TAIL_SHARE * tolerances).all():
        return weights
    if steps < _MIN_STEPS or not request.record["is_symmetric"]:
        return None
    for last in (steps - 1, steps):
        count = min((last - 1) // 2, len(_CHEBYSHEV)) if request.is_reversible else 1
        first = last - 2 * (count - 1)
        weights[first : last + 1 : 2], miss = _fitted(decay, count, request.is_reversible)
        seen = squares[first - 1 : last : 2] / decay ** (2 * np.arange(count))[:, None]
        # By Cauchy-Schwarz, from what the source and a target of norm 1 have from the first fitted step on.
        variances += miss**2 * seen.max(axis=0) / (1 - decay**2) * decay ** (2 * ((first - 1) // 2))
    return weights if (variances <= tolerances**2).all() else None


@functools.cache
def _fitted(decay: float, count: int, is_reversible: bool) -> tuple[Doubles, float]:
    """The weights of so many terms that lie two steps apart, and the most that they miss of the whole sum."""
    if not is_reversible:
        return np.ones(count), decay ** (2 * count)
    sums = np.cumsum(_CHEBYSHEV[count - 1] / decay ** (2 * np.arange(count + 1)))
    return 1 - sums[:-1] / sums[-1], 1 / sums[-1]
