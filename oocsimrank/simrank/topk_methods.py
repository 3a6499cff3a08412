"""Checks what a row is asked to be, and chooses between the two top-k methods."""

from collections.abc import Iterator
from typing import Protocol

from oocsimrank.errors import StoreError, UsageError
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


def top_k_method(engine: Engine, request: Request, method: str) -> RowMethod:
    if method == "sampled":
        from oocsimrank.simrank.sampled_topk.search import SampledRows

        return SampledRows(engine, request)
    return Rows(engine, request)
