"""The queries that answer at once, as tables. Labels come in batches, so a file of them may have any size.

Each function checks its arguments at once, and leaves the work to whoever reads the table.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from oocsimrank.api.listed_labels import Finder, check_unknown, find_seeds
from oocsimrank.api.reasons import Unanswered, why_empty, why_no_recommendation, why_none_together, why_zero
from oocsimrank.api.session import Snapshot, View, warn_of
from oocsimrank.errors import UsageError
from oocsimrank.output.table import Columns, Rows, Table
from oocsimrank.runtime.progress import Progress
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.runtime.wording import counted, is_command_line
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.scores import round_scores
from oocsimrank.simrank.settings import check_integer, has_norms
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import Store
from oocsimrank.store.sorted_labels import Ids

LabelBatches = Iterable[Iterable[Any]]

_HELD_RESULTS = 1 << 18
"""3 MiB of pairs, which is still enough sources to keep every thread busy."""


@dataclass(frozen=True)
class Filters:
    """Which targets a ranking may hold."""

    among: LabelBatches | None = None
    exclude: LabelBatches | None = None
    exclude_linked: bool = False
    min_degree: int = 0
    unknown: str = "error"
    """What to do with a listed label that is not in the graph, be it a target or a source."""

    @classmethod
    def of(
        cls,
        among: Iterable[Any] | None,
        exclude: Iterable[Any] | None,
        linked: bool,
        degree: int,
        unknown: str,
    ) -> "Filters":
        return cls(
            None if among is None else [among],
            None if exclude is None else [exclude],
            linked,
            degree,
            unknown,
        )

    def __post_init__(self) -> None:
        check_integer("min_degree", self.min_degree, 0, 2**62)
        check_unknown(self.unknown)

    @property
    def options(self) -> list[str]:
        used = {
            "--among": self.among is not None,
            "--exclude": self.exclude is not None,
            "--exclude-linked": self.exclude_linked,
            "--min-degree": self.min_degree,
        }
        return [name for name, on in used.items() if on]

    def targets(self, store: Store, labels: Labels, progress: Progress) -> Targets | None:
        def ids(batches: LabelBatches | None, what: str) -> Iterator[Ids] | None:
            return None if batches is None else Finder(labels, self.unknown, progress, what).each(batches)

        if not self.options:
            return None
        return Targets.of(
            store.vertices,
            among=ids(self.among, "the allowed targets"),
            exclude=ids(self.exclude, "the excluded targets"),
            exclude_linked=bool(self.exclude_linked),
            min_degree=int(self.min_degree),
        )


def pair_table(
    view: View,
    ends: Iterable[tuple[Iterable[Any], Iterable[Any]]],
    *,
    method: str,
    error: float | None,
    decay: float | None,
    normalize: bool,
    unknown: str = "error",
) -> Table:
    snapshot, labels = view._local(method, normalize)
    finder = Finder(labels, check_unknown(unknown), view._session.runner.progress, "the pairs")

    def score(sources: Iterable[Any], targets: Iterable[Any]) -> Rows:
        (firsts, has_first), (seconds, has_second) = finder.look_up(sources), finder.look_up(targets)
        if len(firsts) != len(seconds):
            raise UsageError(f"there are {len(firsts):,} sources but {len(seconds):,} targets")
        known = has_first & has_second
        return snapshot.queries.pairs(
            firsts[known], seconds[known], method, error, decay, normalize=normalize
        )

    def rows() -> Iterator[Rows]:
        count = 0
        for firsts, seconds in ends:
            yield (pairs := score(firsts, seconds))
            count += len(pairs)
        finder.sum_up()
        if count == 1 and len(pairs) and not pairs["score"][0] and view._notice:
            view._notice(why_zero(snapshot, *pairs[["source", "target"]][0].tolist()))

    return _table(view, labels, rows, () if method == "meeting" else snapshot.caveats)


def source_table(
    view: View, source: Any, filters: Filters, *, min_score: float, error: float | None, normalize: bool
) -> Table:
    snapshot, labels = view._local(normalize=normalize)
    vertex = int(labels.find([source])[0])
    targets = filters.targets(snapshot.store, labels, view._session.runner.progress)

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
    progress = view._session.runner.progress
    targets = filters.targets(snapshot.store, labels, progress)
    options = {"k": k, "method": method, "error": error, "normalize": normalize, "targets": targets}
    finder = Finder(labels, filters.unknown, progress, "the sources")
    if together:
        table = _together_table(view, snapshot, finder, sources, filters, options)
    else:
        rows = _rows_of_each(
            view,
            snapshot,
            finder.each(sources),
            options,
            lambda source: why_empty(snapshot, source, filters.options, 0.0, normalize),
            for_a_loop,
        )
        table = _table(view, labels, rows, snapshot.caveats)
    if not normalize:
        suggest_normalizing(snapshot.store, progress)
    return table


def recommend_table(
    view: View,
    sources: LabelBatches,
    filters: Filters,
    *,
    k: int,
    error: float | None,
    for_a_loop: bool = False,
) -> Table:
    snapshot, labels = view._local(normalize=True)
    others, progress = snapshot.labels(other_side(snapshot.store, view._side)), view._session.runner.progress
    targets = filters.targets(snapshot.store, others, progress)
    rows = _rows_of_each(
        view,
        snapshot,
        Finder(labels, filters.unknown, progress, "the sources").each(sources),
        {"k": k, "error": error, "normalize": True, "targets": targets, "recommends": True},
        lambda source: why_no_recommendation(snapshot, source, filters.options),
        for_a_loop,
    )
    return replace(_table(view, others, rows, snapshot.caveats), source_labels=labels)


def other_side(store: Store, side: str | None) -> str | None:
    """Where the in-neighbours of that side's vertices are."""
    return next((name for name in store.sides if name != side), None)


def suggest_normalizing(store: Store, progress: Progress) -> None:
    if store.sides and is_command_line():
        first = "" if has_norms(store) else ", after `oocsimrank index --normalize`"
        progress.notice(f"plain scores favour vertices with few links: to rank, pass --normalize{first}")


def _together_table(
    view: View,
    snapshot: Snapshot,
    finder: Finder,
    sources: LabelBatches,
    filters: Filters,
    options: dict[str, Any],
) -> Table:
    list(snapshot.queries.top_k_of_each(np.empty(0, np.int64), **options))  # checks the arguments
    ids, weights = find_seeds(finder, sources)

    def ranking() -> Iterator[Rows]:
        yield (pairs := snapshot.queries.top_k_together(ids, weights=weights, **options))
        if view._notice and not len(pairs):
            view._notice(why_none_together(filters.options))

    return replace(_table(view, finder.labels, ranking, snapshot.caveats), is_mixture=True)


def _rows_of_each(
    view: View,
    snapshot: Snapshot,
    sources: Iterable[Ids],
    options: dict[str, Any],
    why: Callable[[int], str],
    for_a_loop: bool,
) -> Callable[[], Iterator[Rows]]:
    list(snapshot.queries.top_k_of_each(np.empty(0, np.int64), **options))  # checks the arguments
    batches, unanswered = list(sources) if for_a_loop else sources, Unanswered(view._notice, why)

    def each() -> Iterator[Rows]:
        step, known = max(1, _HELD_RESULTS // options["k"]), 0
        for batch in batches:
            known += len(batch)
            for ids in (batch[first : first + step] for first in range(0, len(batch), step)):
                ranked = snapshot.queries.top_k_of_each(ids, job_sources=known, **options)
                yield from unanswered.among(ids, iter(list(ranked)) if for_a_loop else ranked)
        unanswered.sum_up()

    return each


def explain_table(
    view: View, u: Any, v: Any, *, k: int | None, error: float | None, normalize: bool
) -> Table:
    from oocsimrank.simrank.query import explain

    snapshot, labels = view._local(normalize=normalize)
    most, (first, second) = check_limit("k", k, 1), labels.find([u, v]).tolist()
    sides = snapshot.store.sides
    meetings = explain.meetings(snapshot.queries, first, second, error, normalize=normalize)

    if view._notice:
        summary = f"the score is {total_share(meetings):g}, from {counted(len(meetings), 'meeting')}"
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
