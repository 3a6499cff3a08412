"""The long jobs, as tables. Each function checks its arguments at once, and leaves the work to the reader."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from oocsimrank.api.session import LongJob, warn_of
from oocsimrank.api.short_tables import Filters, other_side, suggest_normalizing
from oocsimrank.output.table import Rows, Table
from oocsimrank.runtime.files import OutputSpace
from oocsimrank.simrank.description import index_caveats
from oocsimrank.simrank.join.settings import JoinOutput, JoinSettings
from oocsimrank.simrank.query.empty_answers import why_no_pairs
from oocsimrank.store.checkpoint import query_identity
from oocsimrank.store.checksummed import digest

if TYPE_CHECKING:
    from oocsimrank.simrank.bulk.every_source import AllPairs, TopKOfAll

OpenRows = Callable[[OutputSpace | None], AbstractContextManager[Iterator[Rows]]]


def topk_all_table(
    job: LongJob, filters: Filters, *, k: int, method: str, error: float | None, normalize: bool
) -> Table:
    from oocsimrank.simrank.bulk.every_source import TopKOfAll

    targets = filters.targets(job.store, job.labels, job.runner.progress)
    wanted = TopKOfAll(k, method, error, normalize=normalize, side=job.side, targets=targets)
    table = _every_source(
        job, wanted, lambda: _none_left(filters) or why_no_pairs(job.store, 0.0, "", normalize)
    )
    if not normalize:
        suggest_normalizing(job.store, job.runner.progress)
    return table


def recommend_all_table(job: LongJob, filters: Filters, *, k: int, error: float | None) -> Table:
    from oocsimrank.simrank.bulk.every_source import TopKOfAll

    others = job.labels.on_side(other_side(job.store, job.side_name))
    targets = filters.targets(job.store, others, job.runner.progress)
    wanted = TopKOfAll(k, "push", error, normalize=True, side=job.side, targets=targets, recommends=True)
    nothing_new = "nothing is similar to the in-neighbours of any vertex, beside those themselves"
    table = _every_source(job, wanted, lambda: _none_left(filters) or nothing_new)
    return replace(table, labels=others, source_labels=job.labels if job.side else None)


def _none_left(filters: Filters) -> str:
    limits = " and ".join(filters.options)
    return limits and f"no similar vertex is left by {limits}: allow more targets"


def all_pairs_table(job: LongJob, *, min_score: float, error: float | None, normalize: bool) -> Table:
    from oocsimrank.simrank.bulk.every_source import AllPairs

    wanted = AllPairs(min_score, error, normalize=normalize, side=job.side)
    return _every_source(job, wanted, lambda: why_no_pairs(job.store, min_score, "--min-score", normalize))


def join_table(job: LongJob, settings: JoinSettings, groups: bool = False) -> Table:
    from oocsimrank.simrank.join import job as join
    from oocsimrank.simrank.join.expansion import GROUP_MEMBER

    caveats = list(check_join(job, settings, "groups" if groups else "pairs"))
    identity = asdict(replace(settings, max_disk=None)) | ({"side": job.side_name} if job.side else {})

    def open_rows(space: OutputSpace | None) -> AbstractContextManager[Iterator[Rows]]:
        if groups:
            return join.groups_of(job.store, settings, job.runner, job.side, caveats)
        return join.results_of(job.store, settings, job.runner, job.side, space, caveats)

    table = _table(
        job,
        open_rows,
        identity | ({"groups": True} if groups else {}),
        lambda: why_no_pairs(job.store, settings.threshold, "--threshold", settings.normalize),
        lambda: tuple(caveats),
    )
    return replace(table, dtype=GROUP_MEMBER) if groups else replace(table, sparse_format="coo")


def check_join(job: LongJob, settings: JoinSettings, output: JoinOutput) -> tuple[str, ...]:
    """Refuse now what the job would refuse at its first batch, and return the caveats of its index."""
    settings.tolerance_in(job.store, output)
    return warn_of(index_caveats(job.store)) if settings.needs_index(output) else ()


def _every_source(job: LongJob, wanted: "TopKOfAll | AllPairs", why_empty: Callable[[], str]) -> Table:
    from oocsimrank.simrank.bulk.every_source import results_of

    wanted.check(job.store)
    caveats = warn_of(index_caveats(job.store))

    def open_rows(space: OutputSpace | None) -> AbstractContextManager[Iterator[Rows]]:
        folder, row_bytes = space or (None, 0)
        return results_of(job.store, wanted, job.runner, folder, row_bytes)

    table = _table(job, open_rows, wanted.settings, why_empty, lambda: caveats)
    return replace(table, sparse_format="csr")


def _table(
    job: LongJob,
    open_rows: OpenRows,
    settings: dict[str, Any],
    why_empty: Callable[[], str],
    caveats: Callable[[], tuple[str, ...]],
) -> Table:
    def explained_if_empty(batches: Iterator[Rows]) -> Iterator[Rows]:
        is_empty = True
        for rows in batches:
            is_empty = is_empty and not len(rows)
            yield rows
        if is_empty:
            job.runner.progress.notice(why_empty())

    @contextlib.contextmanager
    def opened(space: OutputSpace | None) -> Iterator[Iterator[Rows]]:
        with open_rows(space) as batches:
            yield explained_if_empty(batches)

    fingerprint = digest(query_identity(job.store, settings))
    return Table(opened, job.labels, job.runner.progress, fingerprint=fingerprint, caveats=caveats)
