"""The edges to add, as a small store of their own. It has them sorted both ways, whatever their number."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from oocsimrank.errors import UsageError
from oocsimrank.ingest.collector import Context, split_rows
from oocsimrank.ingest.pipeline import label_spaces, sorting_memory
from oocsimrank.ingest.source import Edges, EdgeSource, Vertices
from oocsimrank.ingest.stages import Stages
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.sort_buffer import Rows
from oocsimrank.runtime.text_column import TextColumn
from oocsimrank.store.builder import StoreBuilder
from oocsimrank.store.checkpoint import Job
from oocsimrank.store.edge_scan import EdgeScan
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import Store
from oocsimrank.store.sorted_labels import small_parts
from oocsimrank.update.change import OpenChange


def store_of_additions(
    old: Store, change: OpenChange, folder: Path, runner: Runner, workers: Workers
) -> Store:
    """Its labels are text wherever the old store's are, so that both have them in one order."""
    if change.adds_baskets:
        change.additions.batches = _numbered_after(old, change.additions.batches, runner)
    return _convert(change.additions, old, old, change.undirected, change.reverse, folder, runner, workers)


def _numbered_after(
    old: Store, batches: Iterator[Edges | Vertices], runner: Runner
) -> Iterator[Edges | Vertices]:
    """New baskets are numbered as if their lines followed that of the store's last basket."""
    baskets = Labels(old, runner.budget).spaces[0]
    if baskets.is_text:
        raise UsageError(f"the baskets of {old.path} are not numbered: add pairs of a basket and an item")
    last = baskets.integers([baskets.ids[-1]])[0]
    for batch in batches:
        yield replace(batch, sources=batch.sources + last) if isinstance(batch, Edges) else batch


def turns_to_text(old: Store, added: Store) -> bool:
    return added.label_spaces != [
        ours._replace(ids=theirs.ids)
        for ours, theirs in zip(old.label_spaces, added.label_spaces, strict=True)
    ]


def with_text_labels(old: Store, added: Store, folder: Path, runner: Runner, workers: Workers) -> Store:
    """The old graph, with its integers spelt where the additions have text. That changes their order."""
    source = EdgeSource(_labelled(old, Labels(old, runner.budget)), reserved_bytes=runner.budget.working // 4)
    return _convert(source, old, added, False, False, folder, runner, workers)


def _labelled(store: Store, labels: Labels) -> Iterator[Edges | Vertices]:
    for side, space in enumerate(labels.spaces):
        yield from (Vertices(space.column(ids), side) for ids in space.blocks())
    first, last = labels.spaces[0], labels.spaces[-1]

    def labelled(rows: Rows) -> Iterator[Edges]:
        targets, sources, weights = split_rows(rows)
        for part in small_parts(
            len(rows), lambda p: first.text_size(sources[p]) + last.text_size(targets[p])
        ):
            ends = first.column(sources[part]), last.column(targets[part])
            yield Edges(*ends, weights=None if weights is None else weights[part])

    for rows in EdgeScan(store, "in", last.ids):
        yield from labelled(rows)


def _convert(
    source: EdgeSource,
    old: Store,
    kinds: Store,
    undirected: bool,
    reverse: bool,
    folder: Path,
    runner: Runner,
    workers: Workers,
) -> Store:
    """A store with the sides and weights of `old`, and text labels at least where `kinds` has them."""
    as_text = [
        Vertices(TextColumn.of([]), side) for side, own in enumerate(kinds.label_spaces) if own.is_text
    ]
    memory, weighted = sorting_memory(runner.budget, source), old.keeps_weights
    source.batches, batches = itertools.chain(as_text, source.batches), source.batches
    with Job(folder, {}) as job:
        context = Context(folder, memory, workers, weighted, bool(old.sides))
        stages, builder = Stages(job, context, runner.progress, False), StoreBuilder(folder / "store", "none")
        try:
            stages.read(source, undirected, reverse)
        finally:
            source.batches = batches
        stages.write(builder)
    spaces = label_spaces(stages.state, list(old.sides))
    return builder.finish(spaces, weighted, reading={"weighted": weighted})
