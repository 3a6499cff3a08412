"""Scores as they are reported: to six significant digits, so that scores that print alike are equal."""

from typing import Any

import numpy as np

from oocsimrank.runtime.jit import inline, kernel

PAIR = np.dtype([("source", np.uint32), ("target", np.uint32), ("score", np.float32)])

_TIE = 1e-6


def with_ties(threshold: float) -> float:
    """The least computed score that counts as reaching a threshold, whatever the rounding."""
    return threshold * (1 - _TIE)


@inline
def decimal_scale(score: float) -> float:
    """The power of ten that gives a score in (0, 1] six digits before the point."""
    scale = 1e6
    while score * scale < 1e5 and scale < 1e50:
        scale *= 10.0
    return scale


@inline
def rounded(score: float) -> float:
    scale = decimal_scale(score)
    return np.floor(score * scale + 0.5) / scale


def reported(scores: Any) -> Any:
    values = np.array(scores, np.float64, order="C")
    _round_all(values)
    return values


@kernel
def _round_all(scores: Any) -> None:
    for i in range(len(scores)):
        scores[i] = rounded(scores[i])
