"""The paper's two upper bounds on a score (section 3.4). With exact inputs neither is ever below it.

Both cover steps 1 to T, and add c^(T + 1) for all later ones.
"""

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.floating]


def l2_bounds(source_gamma: Floats, gammas: Floats, decay: float) -> Floats:
    """By Cauchy-Schwarz. A vertex's gamma at step t, in column t - 1, is the norm of sqrt(c^t D) P^t e."""
    return (gammas * source_gamma).sum(axis=1) + decay ** (len(source_gamma) + 1)


def l1_bounds(alpha: Floats, decay: float) -> Floats:
    """A bound for the vertices at each distance from the source, with links taken both ways.

    `alpha[t - 1, d]` is the largest c^t D(w) P^t e(w) among the vertices w at distance d. In t steps a
    walk changes its distance by at most t. That stays true if the last column stands for all beyond it.
    """
    steps, distances = alpha.shape
    return np.array(
        [
            sum(alpha[t - 1, max(0, d - t) : d + t + 1].max() for t in range(1, steps + 1))
            + decay ** (steps + 1)
            for d in range(distances)
        ]
    )
