"""The new graph's index, with the settings and the parts of the old one's."""

from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank.index.build import update_index
from oocsimrank.simrank.index.carrying import EarlierIndex
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.layout import Store


def index_new_graph(old: Store, new: Store, ids: ArrayFile, moved: ArrayFile, runner: Runner) -> Store:
    """`ids` has each old vertex's new id, and `moved` how far each new vertex's in-links have moved."""
    return update_index(new, EarlierIndex(old, ids, moved), runner)
