"""The constants of the filter's two bounds, and what it keeps in memory of each vertex.

Every score of distinct vertices is bounded by b(u) b(v) + x(u, v), where the excess x is 0 for nearly all
pairs. A vertex is active if its norm lets it score above the baseline d with some other, and then
b = sqrt(d). Any other vertex has a lower b, by its norm, and never has an excess.
"""

import math
from typing import Any

import numpy as np

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Record
from oocsimrank.simrank.error_budget import join as shares
from oocsimrank.simrank.join.filter.norms import NORM_UNITS
from oocsimrank.simrank.join.settings import JoinSettings
from oocsimrank.simrank.scores import inclusive_threshold

INACTIVE, SINGLE, REPRESENTATIVE, TWIN = range(4)
"""An active vertex has no twin, or is the least of its class, or is another member."""

BYTE_UNITS, SHORT_UNITS = 255, 65535

VERTEX = np.dtype(
    [
        ("role", np.uint8),
        ("norm", np.uint8),  # a bound, in `NORM_UNITS`
        ("level", np.uint8),  # of its largest share of one class; see `class_lists`
        ("mean_factor", np.uint8),  # of b over its in-neighbours, where `BYTE_UNITS` is sqrt(d)
        ("dropped_share", np.uint8),  # its largest share that is not pushed, where `BYTE_UNITS` is `dropped`
        ("residual", np.uint8),  # growth since its last push, where `BYTE_UNITS` is `max_residual`
        ("own_excess", np.uint16),  # x between two of its twins, where `SHORT_UNITS` is 1
    ]
)

_BOUNDS = np.dtype(
    [
        *(
            (name, np.float64)
            for name in ("decay", "threshold", "baseline", "dropped", "max_residual", "beta")
        ),
        ("norm_unit", np.float64),
        ("norm_error", np.float64),  # the index's error if the norms come from the index, else 0
        ("max_inactive_norm", np.int64),
    ]
)

Bounds = Record


def make_bounds(settings: JoinSettings, decay: float, norm_error: float) -> Bounds:
    threshold = inclusive_threshold(settings.threshold) * (1 - shares.ROUNDING)
    baseline = max(shares.MIN_BASELINE, (1 - settings.gamma) * threshold)
    room = (1 - decay) * baseline / decay
    bounds: Any = np.zeros(1, _BOUNDS)[0]
    bounds["decay"], bounds["threshold"], bounds["baseline"] = decay, threshold, baseline
    bounds["dropped"], bounds["max_residual"] = shares.DROPPED_SHARE * room, shares.RESIDUAL_SHARE * room
    bounds["norm_unit"], bounds["beta"] = math.sqrt(decay) / NORM_UNITS, settings.beta or 0.0
    bounds["max_inactive_norm"] = int(NORM_UNITS * baseline / decay)  # no partner's norm is above sqrt(c)
    bounds["norm_error"] = norm_error
    return bounds


@inline
def baseline_factor(bounds: Bounds, norm: int) -> float:
    """b(v) / sqrt(d)."""
    return min(1.0, norm * bounds.decay / (NORM_UNITS * bounds.baseline))
