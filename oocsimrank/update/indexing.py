"""The new graph's index, with the settings and the parts of the old one's."""

from dataclasses import fields, replace

from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank.index.build import build_index
from oocsimrank.simrank.settings import IndexSettings, has_norms
from oocsimrank.store.array_file import ArrayFile
from oocsimrank.store.layout import Store


def index_new_graph(old: Store, new: Store, ids: ArrayFile, moved: ArrayFile, runner: Runner) -> Store:
    """`ids` has each old vertex's new id, and `moved` how far each new vertex's in-links have moved."""
    settings = IndexSettings(
        **{field.name: old.document["index"][field.name] for field in fields(IndexSettings)}
    )
    quiet = replace(runner, progress=type(runner.progress)())
    return build_index(new, settings, bool(old.topk), False, quiet, has_norms(old))
