"""Ascending rows to a store's lists, for `convert` and `update`. Memory: the store's writers."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import numpy.typing as npt

from oocsimrank.ingest.shares import ShareColumns, to_shares
from oocsimrank.ingest.weights import damped, keeping_weights
from oocsimrank.runtime.compiled.jit import kernel
from oocsimrank.runtime.compiled.kernel_types import UInt64s
from oocsimrank.runtime.progress import Advance
from oocsimrank.runtime.spill.run_files import RunFolder
from oocsimrank.runtime.spill.sort_buffer import Rows, keys_of
from oocsimrank.store.builder import ListWriter, StoreBuilder


def writing_lists(lists: ListWriter, batches: Iterable[Rows], advance: Advance) -> Iterator[Rows]:
    """Pass on each batch once it is written."""
    for rows in batches:
        lists.append(keys_of(rows))
        yield rows
        advance(len(rows))
    lists.finish()


def write_lists(lists: ListWriter, batches: Iterable[Rows], advance: Advance) -> None:
    for _ in writing_lists(lists, batches, advance):
        pass


def writing_in_shares(
    builder: StoreBuilder,
    vertices: int,
    batches: Iterable[Rows],
    weighted: bool,
    out_degrees: npt.NDArray[np.uint32] | None,
    scratch: Path,
    advance: Advance,
) -> Iterator[Rows]:
    """Write the in-lists with their weights and shares, and yield each edge with its share.

    The keys are `target << 32 | source`, and with weights they may be repeated. `out_degrees` damp the hubs.
    """
    if weighted:
        batches = keeping_weights(batches, builder.in_weights())
    if out_degrees is not None:
        batches = damped(batches, out_degrees)
    cumulative = builder.in_cumulative()
    shares = to_shares(batches, RunFolder(scratch / "long-lists"))
    for rows in writing_lists(builder.in_links(vertices), shares, advance):
        cumulative.append(ShareColumns.of(rows).cumulative)
        ShareColumns.of(rows).cumulative[:] = 0  # zero bytes take no room in a run
        yield rows
    cumulative.finish()


def write_out_shares(builder: StoreBuilder, vertices: int, batches: Iterable[Rows], advance: Advance) -> None:
    """From the rows of `writing_in_shares`, transposed and sorted."""
    shares = builder.out_shares()
    for rows in writing_lists(builder.out_links(vertices), batches, advance):
        shares.append(ShareColumns.of(rows).shares)
    shares.finish()


@kernel
def transpose(keys: UInt64s) -> int:
    """Swap the ends of each edge, and return how many are self-loops."""
    loops = 0
    for i in range(len(keys)):
        transposed = keys[i] << np.uint64(32) | keys[i] >> np.uint64(32)
        loops += transposed == keys[i]
        keys[i] = transposed
    return loops
