"""Chooses between the two top-k methods."""

import functools
from collections.abc import Callable

from oocsimrank.errors import StoreError
from oocsimrank.simrank.query import rows
from oocsimrank.simrank.query.engine import Engine, Work
from oocsimrank.simrank.settings import (
    TOPK_METHODS,
    check_choice,
    check_integer,
    index_command,
    tolerance_for,
)


def top_k_method(
    engine: Engine, k: int, method: str, error: float | None
) -> Callable[[int], Work[rows.Keys]]:
    """Check the arguments, and return what makes the work for one source."""
    k, tolerance = check_integer("k", k, 1, 2**62), tolerance_for(engine.store, error)
    find = rows.top_k
    if check_choice("method", method, TOPK_METHODS) == "sampled":
        if not engine.store.topk:
            raise StoreError(
                f"method sampled needs the top-k index: run `{index_command(engine.store)} --topk`"
            )
        from oocsimrank.simrank.sampled_topk.search import sampled_top_k

        find = sampled_top_k
    return lambda source: functools.partial(find, engine.query, source, tolerance, k)
