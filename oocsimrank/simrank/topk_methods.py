"""Checks what a row is asked to be, and chooses the method of a top k."""

from collections.abc import Iterator
from typing import Protocol

from oocsimrank.errors import StoreError, UsageError
from oocsimrank.simrank.error_budget.group import MAX_RESULTS, MIN_JOB_SOURCES
from oocsimrank.simrank.query.accuracy import Accuracy
from oocsimrank.simrank.query.engine import Engine
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.rows import Ids, Rows
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.scores import PairArray, inclusive_threshold
from oocsimrank.simrank.settings import TOPK_METHODS, check_choice, check_integer, check_number, index_command
from oocsimrank.store.layout import Store


class RowMethod(Protocol):
    def of(self, sources: Ids, accuracy: Accuracy) -> Iterator[PairArray]: ...


def row_request(
    store: Store, min_score: float, error: float | None, normalize: bool, targets: Targets | None = None
) -> Request:
    least = inclusive_threshold(check_number("min_score", min_score, 0, 1))
    return Request(store, error, normalize, targets, least=least)


def top_k_request(
    store: Store, k: int, method: str, error: float | None, normalize: bool, targets: Targets | None
) -> Request:
    """It asks for one result more, since a row holds its own source at first."""
    request = Request(store, error, normalize, targets, check_integer("k", k, 1, 2**62) + 1)
    if check_choice("method", method, TOPK_METHODS) == "sampled":
        if normalize:
            raise UsageError("method sampled ranks by plain scores only: use method push with --normalize")
        if not store.topk:
            raise StoreError(f"method sampled needs the top-k index: run `{index_command(store)} --topk`")
    return request


def is_grouped(request: Request, method: str, job_sources: int) -> bool:
    """Whether a job's sources share their work. They must then be given in batches of BATCH_SOURCES."""
    query = request.record
    is_plain = not (query["normalized"] or query["listed"])
    return method == "push" and is_plain and request.count <= MAX_RESULTS and job_sources >= MIN_JOB_SOURCES


def top_k_method(engine: Engine, request: Request, method: str, job_sources: int = 1) -> RowMethod:
    if method == "sampled":
        from oocsimrank.simrank.sampled_topk.search import SampledRows

        return SampledRows(engine, request)
    if is_grouped(request, method, job_sources):
        from oocsimrank.simrank.group_topk.rows import GroupedRows

        return GroupedRows(engine, request)
    return Rows(engine, request)
