"""The new graph's names: those of the old vertices that stay."""

from pathlib import Path

import numpy as np

from oocsimrank.runtime.budget import Budget
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import NO_VERTEX, Store
from oocsimrank.store.names import named, writing_names
from oocsimrank.update.streams import Ids

_SORT_SHARE = 1 / 8  # the merge still holds its maps of ids


def carry_names(
    old: Store, spelt: Store, ids: Ids, new: Store, scratch: Path, budget: Budget, workers: Workers
) -> Store:
    """`ids` has the new id of each vertex of `spelt`, which is `old` unless its labels have become text."""
    labels, spelt_labels = Labels(old, budget), Labels(spelt, budget)
    assert labels.names
    with writing_names(new, scratch, int(budget.working * _SORT_SHARE), workers) as writer:
        for block in named(labels.names):
            places = block.copy()
            for ours, theirs in zip(labels.spaces, spelt_labels.spaces, strict=True):
                if theirs.is_text and not ours.is_text:
                    inside = np.flatnonzero((block >= ours.ids.start) & (block < ours.ids.stop))
                    places[inside] = theirs.bisect([b"%d" % n for n in ours.integers(block[inside])])[0]
            stays = ids[places] != NO_VERTEX
            writer.add(ids[places[stays]].astype(np.int64), labels.names.text(block[stays]))
        return writer.publish()
