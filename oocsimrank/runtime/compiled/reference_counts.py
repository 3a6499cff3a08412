"""Finds the functions that need no reference counts, because they only borrow their caller's arrays.

numba counts references to an array at every assignment and call. Without those atomic operations a
function compiles sooner, and a helper that takes arrays costs less to call.
"""

from typing import Any

from numba import types
from numba.core import ir

_BORROWING = ("cast", "static_getitem", "getitem", "getattr", "build_tuple", "exhaust_iter")
_ITERATING = ("getiter", "iternext", "pair_first")


def only_borrows(state: Any) -> bool:
    """Whether a typed function makes, stores and returns nothing that is counted. If in doubt, False."""

    def is_counted(kind: Any) -> bool:
        models = state.targetctx.data_model_manager
        return not isinstance(kind, types.StringLiteral) and models[kind].contains_nrt_meminfo()

    def needs_count(statement: Any) -> bool:
        if isinstance(statement, ir.SetItem | ir.StaticSetItem | ir.SetAttr):
            return is_counted(state.typemap[statement.value.name])
        if not isinstance(statement, ir.Assign):
            return False
        kind = state.typemap[statement.target.name]
        return is_counted(kind) and not _is_borrowed(statement.value, kind, state.typemap)

    statements = (statement for block in state.func_ir.blocks.values() for statement in block.body)
    return not is_counted(state.return_type) and not any(map(needs_count, statements))


def _is_borrowed(value: Any, kind: Any, kinds: Any) -> bool:
    if not _holds_only_arrays(kind):
        return False
    if not isinstance(value, ir.Expr):  # an argument, a constant or another variable
        return True
    if value.op == "getattr" and isinstance(kind, types.Array):  # `imag`, for one, makes an array
        return isinstance(kinds[value.value.name], types.BaseTuple | types.Record)
    if value.op in ("getitem", "static_getitem"):  # an array or a list as the index makes a copy
        index = value.index if value.op == "getitem" else value.index_var
        return index is None or _is_basic_index(kinds[index.name])
    return value.op in _BORROWING or value.op in _ITERATING


def _holds_only_arrays(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_holds_only_arrays, kind))
    if isinstance(kind, types.Pair):
        return _holds_only_arrays(kind.first_type)
    return isinstance(
        kind,
        types.Array | types.ArrayCTypes | types.ArrayIterator | types.Number | types.Boolean | types.Record,
    )


def _is_basic_index(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(isinstance(item, types.Integer | types.SliceType) for item in kind)
    return isinstance(kind, types.Integer | types.SliceType)
