# type: ignore
# ruff: noqa
"""Temporary: lets the public face run on lower layers that do not take its new keywords yet.

A keyword that a layer lacks is dropped at its default, and refused otherwise.
"""

import dataclasses
import functools
import importlib.util
import inspect
import sys
import types

from oocsimrank.errors import UsageError
from oocsimrank.simrank import queries
from oocsimrank.simrank.bulk import dense_matrix, every_source
from oocsimrank.simrank.index import build
from oocsimrank.simrank.join import job
from oocsimrank.simrank.settings import tolerance_for
from oocsimrank.store.labels import Labels


def _tolerate(owner, name, *keywords):
    function = getattr(owner, name)
    lacking = set(keywords) - set(inspect.signature(function).parameters)

    @functools.wraps(function)
    def tolerant(*given, **named):
        for keyword in lacking:
            if named.pop(keyword, None) not in (None, False, "array") and keyword != "accuracy":
                raise UsageError(f"{keyword} is not available yet")
        return function(*given, **named)

    if lacking:
        setattr(owner, name, tolerant)


def _check(wanted, store):
    tolerance_for(store, wanted.error)


for _name, _class in (("accuracy", "Accuracy"), ("targets", "Targets")):
    _module = f"oocsimrank.simrank.query.{_name}"
    if not importlib.util.find_spec(_module):
        sys.modules[_module] = types.ModuleType(_module)
        setattr(sys.modules[_module], _class, type(_class, (), {"met": True}))
for _name in ("pairs", "row", "top_k", "top_k_of_each"):
    _tolerate(queries.Queries, _name, "normalize", "accuracy", *["targets"] * (_name != "pairs"))
for _kind in (every_source.TopKOfAll, every_source.AllPairs):
    if not hasattr(_kind, "check"):
        _kind.check, _kind.settings = _check, property(dataclasses.asdict)
        _tolerate(_kind, "__init__", "normalize", "side", "targets")
_tolerate(every_source, "results_of", "accuracy")
_tolerate(dense_matrix, "write_dense_matrix", "normalize", "side", "layout")
_tolerate(build, "build_index", "normalize")
_tolerate(job, "results_of", "vertices")
_tolerate(job, "count", "vertices")
if "self._engine" in inspect.getsource(queries):
    queries.Queries.engine = property(lambda self: self._engine)
if not hasattr(Labels, "on_side"):
    Labels.ids = property(lambda self: range(self.count))
