"""Scores as they are reported: to six significant digits, so that scores that print alike are equal."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.runtime.compiled.jit import inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Float64s
from oocsimrank.store.checkpoint import Parts

PAIR = np.dtype([("source", np.uint32), ("target", np.uint32), ("score", np.float32)])

PairArray = npt.NDArray[Any]
"""An array of PAIR."""

_BATCH = 1 << 15
"""Enough rows that Python's cost for a batch is lost in them, and few enough to stay near the processor."""
_TIE = 1e-6
"""Scores are float32, which is good to about 1e-7, and are reported to six digits."""


def make_pairs(sources: npt.ArrayLike, targets: Any, scores: npt.ArrayLike) -> PairArray:
    pairs = np.empty(len(targets), PAIR)
    pairs["source"], pairs["target"], pairs["score"] = sources, targets, scores
    return pairs


def read_pairs(parts: Parts) -> Iterator[PairArray]:
    """The pairs in parts that are numbered by source, each once even where a task ran twice."""
    covered = 0
    for part in parts.done():
        for pairs in parts.read(part):
            yield pairs[pairs["source"] >= covered] if part.start < covered else pairs
        covered = max(covered, part.stop)


def rebatch(batches: Iterable[PairArray]) -> Iterator[PairArray]:
    """The same rows in batches of a size that is worth handling, and never empty."""
    held, count = [], 0
    for batch in batches:
        for first in range(0, len(batch), _BATCH):
            held.append(batch[first : first + _BATCH])
            count += len(held[-1])
            if count >= _BATCH:
                yield _joined(held)
                held, count = [], 0
    if held:
        yield _joined(held)


def _joined(batches: list[PairArray]) -> PairArray:
    """As plain bytes, since NumPy copies a structured array field by field."""
    dtype = batches[0].dtype
    return np.concatenate([batch.view(f"V{dtype.itemsize}") for batch in batches]).view(dtype)


def inclusive_threshold(threshold: float) -> float:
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


def round_scores(scores: npt.ArrayLike) -> npt.NDArray[np.float64]:
    values = np.array(scores, np.float64, order="C")
    _round_all(values)
    return values


@kernel
def _round_all(scores: Float64s) -> None:
    for i in range(len(scores)):
        scores[i] = rounded(scores[i])
