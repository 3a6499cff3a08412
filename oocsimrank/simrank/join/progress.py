"""One progress report for all stages of a join, so that the time left is that of the whole job."""

import contextlib
from collections.abc import Iterator

from oocsimrank.runtime.progress import Advance, Progress

_ROUND_SHARES = (0.01, 0.17, 0.18, 0.14, 0.07, 0.06, 0.05, 0.04, 0.04, 0.03)
_FILTER_SHARES = {
    **{"norms": 0.005, "twins": 0.005, "transposing": 0.02, "lists": 0.03},
    **{f"round {number}": share for number, share in enumerate(_ROUND_SHARES, 1)},
    "collecting": 0.2,
}
"""Of the filter's time, roughly as measured on the web graph of docs/benchmarks.md."""


class JoinProgress:
    """Use it in a `with` block. The job is shown as a pass over `vertices`."""

    def __init__(self, progress: Progress, vertices: int, filter_share: float) -> None:
        self._progress, self._vertices = progress, vertices
        scale = filter_share / sum(_FILTER_SHARES.values())
        self._shares = {name: share * scale for name, share in _FILTER_SHARES.items()}
        self._shares["checking"] = 1 - filter_share
        self._stack = contextlib.ExitStack()
        self._advance: Advance | None = None
        self._done = 0.0

    def __enter__(self) -> "JoinProgress":
        return self

    def __exit__(self, *details: object) -> None:
        self._stack.close()

    @contextlib.contextmanager
    def stage(self, name: str, total: float, done: float = 0) -> Iterator[Advance]:
        """Stages before this one count as finished. A round beyond those foreseen counts for nothing."""

        names, size = list(self._shares), self._shares.get(name, 0) * self._vertices
        before = names[: names.index(name)] if name in names else []
        start = max(self._done, sum(map(self._shares.__getitem__, before)) * self._vertices)
        start += size * done / max(1, total)
        if self._advance is None:
            self._advance = self._stack.enter_context(
                self._progress.stage("join", self._vertices, "vertices", start)
            )
        else:
            self._advance(start - self._done)
        advance = self._advance
        yield lambda amount: advance(size * amount / max(1, total))
        self._done = start + size * (1 - done / max(1, total))
