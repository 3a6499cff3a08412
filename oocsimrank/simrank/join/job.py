"""A whole join, resumably, in a work folder that goes once the results are taken.

Either kind of join finds pairs of classes of twins, and `expansion` turns those into what was asked for.
"""

import contextlib
from collections.abc import Iterator

from oocsimrank.runtime.compiled.kernel_types import Records
from oocsimrank.runtime.files import OutputSpace
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank.join.forecast import Estimate
from oocsimrank.simrank.join.normalized import NormalizedJoin
from oocsimrank.simrank.join.plain import PlainJoin
from oocsimrank.simrank.join.settings import JoinOutput, JoinSettings
from oocsimrank.simrank.scores import PairArray
from oocsimrank.store.layout import Store


def make_join(
    store: Store, settings: JoinSettings, runner: Runner, output: JoinOutput, vertices: range | None = None
) -> PlainJoin | NormalizedJoin:
    kind = NormalizedJoin if settings.normalize else PlainJoin
    return kind(store, settings, runner, output, range(store.vertices) if vertices is None else vertices)


@contextlib.contextmanager
def results_of(
    store: Store,
    settings: JoinSettings,
    runner: Runner,
    vertices: range | None = None,
    destination: OutputSpace | None = None,
    caveats: list[str] | None = None,
) -> Iterator[Iterator[PairArray]]:
    """Each pair among `vertices` once, the lower id first. The work is kept if the block is left by an error.

    What --max-samples has left less sure than was asked is warned of, and added to `caveats`.
    """
    with make_join(store, settings, runner, "pairs", vertices).class_pairs(destination, caveats) as found:
        yield found.pairs()


def count(store: Store, settings: JoinSettings, runner: Runner, vertices: range | None = None) -> int:
    with make_join(store, settings, runner, "count", vertices).class_pairs() as found:
        return found.count()


@contextlib.contextmanager
def groups_of(
    store: Store,
    settings: JoinSettings,
    runner: Runner,
    vertices: range | None = None,
    caveats: list[str] | None = None,
) -> Iterator[Iterator[Records]]:
    """Batches with the fields `group` and `vertex`, in that order. A group is named by its least vertex."""
    with make_join(store, settings, runner, "groups", vertices).class_pairs(None, caveats) as found:
        yield found.groups()


def estimate(
    store: Store, settings: JoinSettings, runner: Runner, output: JoinOutput, vertices: range | None = None
) -> Estimate:
    return make_join(store, settings, runner, output, vertices).estimate()
