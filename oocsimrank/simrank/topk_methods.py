"""Checks what a row is asked to be, and chooses its method."""

from oocsimrank.errors import StoreError, UsageError
from oocsimrank.simrank.bulk.groups import MIN_JOB_SOURCES, GroupedRows
from oocsimrank.simrank.query.request import Request
from oocsimrank.simrank.query.rows import Rows
from oocsimrank.simrank.query.targets import Targets
from oocsimrank.simrank.scores import inclusive_threshold
from oocsimrank.simrank.settings import TOPK_METHODS, check_choice, check_integer, check_number, index_command
from oocsimrank.store.layout import Store


def row_request(
    store: Store, min_score: float, error: float | None, normalize: bool, targets: Targets | None = None
) -> Request:
    least = inclusive_threshold(check_number("min_score", min_score, 0, 1))
    return Request(store, error, normalize, targets, least=least)


def top_k_request(
    store: Store,
    k: int,
    method: str,
    error: float | None,
    normalize: bool,
    targets: Targets | None,
    recommends: bool = False,
) -> Request:
    """It asks for one result more, since a row holds its own source at first."""
    request = Request(store, error, normalize, targets, check_integer("k", k, 1, 2**62) + 1, 0.0, recommends)
    if check_choice("method", method, TOPK_METHODS) == "sampled":
        if normalize:
            raise UsageError("method sampled ranks by plain scores only: use method push with --normalize")
        if not store.topk:
            raise StoreError(f"method sampled needs the top-k index: run `{index_command(store)} --topk`")
    return request


def row_method(method: str, job_sources: int) -> type[Rows]:
    """`job_sources` is how many the whole job is known to have."""
    if method == "sampled":
        from oocsimrank.simrank.sampled_topk.search import SampledRows

        return SampledRows
    return GroupedRows if job_sources >= MIN_JOB_SOURCES else Rows
