"""Why a short query's answer is empty, in the user's labels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from oocsimrank.api.session import Snapshot
from oocsimrank.output.table import Rows
from oocsimrank.simrank.query import empty_answers
from oocsimrank.simrank.scores import round_scores
from oocsimrank.store import layout

_EXPLAINED_SOURCES = 3
"""Of the sources without results. The rest are counted."""


def why_empty(snapshot: Snapshot, source: int, filters: list[str], min_score: float, normalize: bool) -> str:
    """Why a row or a ranking has no target. The caller knows that it has none."""
    best = snapshot.queries.top_k(source, 1, normalize=normalize)["score"]
    return empty_answers.why_empty(
        snapshot.queries.engine,
        source,
        snapshot.name,
        best=float(round_scores(best).max(initial=0)),
        min_score=min_score,
        filters=filters,
    )


def why_no_recommendation(snapshot: Snapshot, source: int, filters: list[str]) -> str:
    name, queries = snapshot.name(source), snapshot.queries
    with queries.engine.cache.borrow() as reader:
        if not reader.spans(layout.IN_OFFSETS, source)[1][0]:
            return f"{name} has no in-links to recommend from"
    if filters and any(
        map(len, queries.top_k_of_each(np.array([source]), 1, normalize=True, recommends=True))
    ):
        return f"no recommendation for {name} is left by {' and '.join(filters)}: allow more targets"
    return f"nothing is similar to the in-neighbours of {name}, beside those themselves"


def why_none_together(filters: list[str]) -> str:
    limits = f" and is left by {' and '.join(filters)}" if filters else ""
    return f"no other vertex is similar to these sources{limits}: ask for one alone to see why"


def why_zero(snapshot: Snapshot, first: int, second: int) -> str:
    return empty_answers.why_zero(snapshot.queries.engine, first, second, snapshot.name)


@dataclass
class Unanswered:
    """Says why the first few sources without results have none, and counts them all."""

    notice: Callable[[str], None] | None
    why: Callable[[int], str]
    count: int = 0

    def among(self, sources: npt.NDArray[np.int64], batches: Iterator[Rows]) -> Iterator[Rows]:
        for pairs in batches:
            sources = sources[~np.isin(sources, pairs["source"])] if self.notice else sources
            yield pairs
        if self.notice:
            for source in sources[: max(0, _EXPLAINED_SOURCES - self.count)].tolist():
                self.notice(self.why(source))
            self.count += len(sources)

    def sum_up(self) -> None:
        if self.notice and self.count > _EXPLAINED_SOURCES:
            self.notice(f"{self.count:,} of the sources have no results: ask for one alone to see why")
        self.count = 0
