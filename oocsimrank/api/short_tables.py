"""The queries that answer at once, as tables. Labels come in batches, so a file of them may have any size.

Each function checks its arguments at once, and leaves the work to whoever reads the table.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.api.reasons import Unanswered, why_empty, why_zero
from oocsimrank.api.session import View, warn_of
from oocsimrank.errors import UsageError
from oocsimrank.output.table import Columns, Rows, Table
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.scores import round_scores
from oocsimrank.simrank.settings import check_integer
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import Store

Ids = npt.NDArray[np.int64]
LabelBatches = Iterable[Iterable[Any]]

_HELD_RESULTS = 1 << 18
"""3 MiB of pairs, which is still enough sources to keep every thread busy."""


@dataclass(frozen=True)
class Filters:
    """Which targets a ranking may hold."""

    among: LabelBatches | None = None
    exclude: LabelBatches | None = None
    exclude_linked: bool = False

    @classmethod
    def of(cls, among: Iterable[Any] | None, exclude: Iterable[Any] | None, linked: bool) -> "Filters":
        return cls(None if among is None else [among], None if exclude is None else [exclude], linked)

    @property
    def options(self) -> list[str]:
        used = self.among is not None, self.exclude is not None, self.exclude_linked
        return [
            name for name, on in zip(("--among", "--exclude", "--exclude-linked"), used, strict=True) if on
        ]

    def targets(self, store: Store, labels: Labels) -> Targets | None:
        if self.among is None and self.exclude is None and not self.exclude_linked:
            return None
        return Targets.of(
            store.vertices,
            among=None if self.among is None else map(labels.find, self.among),
            exclude=None if self.exclude is None else map(labels.find, self.exclude),
            exclude_linked=bool(self.exclude_linked),
        )


def pair_table(
    view: View,
    ends: Iterable[tuple[Iterable[Any], Iterable[Any]]],
    *,
    method: str,
    error: float | None,
    decay: float | None,
    normalize: bool,
) -> Table:
    snapshot, labels = view._local(method, normalize)

    def score(firsts: Ids, seconds: Ids) -> Rows:
        if len(firsts) != len(seconds):
            raise UsageError(f"there are {len(firsts):,} sources but {len(seconds):,} targets")
        return snapshot.queries.pairs(firsts, seconds, method, error, decay, normalize=normalize)

    def rows() -> Iterator[Rows]:
        count = 0
        for firsts, seconds in ends:
            yield (pairs := score(labels.find(firsts), labels.find(seconds)))
            count += len(pairs)
        if count == 1 and len(pairs) and not pairs["score"][0] and view._notice:
            view._notice(why_zero(snapshot, *pairs[["source", "target"]][0].tolist()))

    return _table(view, labels, rows, () if method == "meeting" else snapshot.caveats)


def source_table(
    view: View, source: Any, filters: Filters, *, min_score: float, error: float | None, normalize: bool
) -> Table:
    snapshot, labels = view._local(normalize=normalize)
    vertex = int(labels.find([source])[0])
    targets = filters.targets(snapshot.store, labels)

    def rows() -> Iterator[Rows]:
        others = False
        for pairs in snapshot.queries.row(vertex, min_score, error, normalize=normalize, targets=targets):
            others = others or bool(np.any(pairs["target"] != vertex))
            yield pairs
        if not others and view._notice:
            view._notice(why_empty(snapshot, vertex, filters.options, min_score, normalize))

    return _table(view, labels, rows, snapshot.caveats)


def topk_table(
    view: View,
    sources: LabelBatches,
    filters: Filters,
    *,
    k: int,
    method: str,
    error: float | None,
    normalize: bool,
    together: bool,
    for_a_loop: bool = False,
) -> Table:
    """A table `for_a_loop` looks its sources up now, and holds no workspace while the loop's body runs."""
    snapshot, labels = view._local(method, normalize)
    queries = snapshot.queries
    targets = filters.targets(snapshot.store, labels)
    options: dict[str, Any] = {"normalize": normalize, "targets": targets}
    list(queries.top_k_of_each(np.empty(0, np.int64), k, method, error, **options))  # checks the arguments
    batches = list(map(labels.find, sources)) if for_a_loop else map(labels.find, sources)

    if together:
        ids = np.concatenate([np.empty(0, np.int64), *batches])
        if not len(ids):
            raise UsageError("a ranking of sources together needs at least one source")

        def ranking() -> Iterator[Rows]:
            yield (pairs := queries.top_k_together(ids, k, method, error, **options))
            if view._notice and not len(pairs):
                limits = f" and is left by {' and '.join(filters.options)}" if filters.options else ""
                view._notice(
                    f"no other vertex is similar to these sources{limits}: ask for one alone to see why"
                )

        table = _table(view, labels, ranking, snapshot.caveats)
        return replace(table, more_columns=lambda rows: {"source": None})

    def each() -> Iterator[Rows]:
        step, known = max(1, _HELD_RESULTS // k), 0
        for batch in batches:
            known += len(batch)
            for ids in (batch[first : first + step] for first in range(0, len(batch), step)):
                ranked = queries.top_k_of_each(ids, k, method, error, job_sources=known, **options)
                yield from unanswered.among(ids, iter(list(ranked)) if for_a_loop else ranked)
        unanswered.sum_up()

    unanswered = Unanswered(
        view._notice, lambda source: why_empty(snapshot, source, filters.options, 0.0, normalize)
    )
    return _table(view, labels, each, snapshot.caveats)


def explain_table(
    view: View, u: Any, v: Any, *, k: int | None, error: float | None, normalize: bool
) -> Table:
    from oocsimrank.simrank.query import explain

    snapshot, labels = view._local(normalize=normalize)
    most, (first, second) = check_limit("k", k, 1), labels.find([u, v]).tolist()
    sides = snapshot.store.sides
    meetings = explain.meetings(snapshot.queries, first, second, error, normalize=normalize)

    if view._notice:
        count = f"{len(meetings):,} meeting{'s' * (len(meetings) > 1)}"
        summary = f"the score is {total_share(meetings):g}, from {count}"
        view._notice(summary if len(meetings) else why_zero(snapshot, first, second))

    def side_column(rows: Rows) -> Columns:
        return {"side": TextColumn.of(side_names(sides, rows["vertex"]))} if sides else {}

    # After an odd number of steps the walks are on the other side, so the labels are those of both.
    table = _table(view, snapshot.queries.labels, lambda: iter([meetings[:most]]), snapshot.caveats)
    return replace(table, dtype=meetings.dtype, more_columns=side_column)


def check_limit(name: str, value: int | None, least: int) -> int | None:
    return None if value is None else check_integer(name, value, least, 2**62)


def total_share(meetings: Rows) -> float:
    """Rounded as a pair's score is."""
    return float(round_scores(np.array([meetings["share"].sum()], np.float32))[0])


def side_names(sides: dict[str, range], ids: Rows) -> npt.NDArray[np.object_]:
    first, second = sides
    return np.array([first, second], object)[(ids >= sides[second].start).astype(np.intp)]


def _table(
    view: View,
    labels: Labels,
    rows: Callable[[], Iterator[Rows]],
    index_caveats: tuple[str, ...],
) -> Table:
    warn_of(index_caveats)
    return Table(
        lambda space: contextlib.nullcontext(rows()),
        labels,
        view._session.runner.progress,
        caveats=lambda: index_caveats,
    )
