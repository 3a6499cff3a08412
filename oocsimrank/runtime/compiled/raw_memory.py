"""Typed reads and writes at raw addresses, for kernels. Nothing here is bounds-checked."""

from typing import Any

from numba import types
from numba.extending import intrinsic


def _element(context: Any, builder: Any, address: Any, index: Any, kind: Any) -> Any:
    return builder.gep(builder.inttoptr(address, context.get_data_type(kind).as_pointer()), [index])


@intrinsic
def peek(context: Any, address: Any, index: Any, dtype: Any) -> Any:
    """Item `index` of an array of `dtype` at `address`, which need not be aligned."""
    kind = dtype.dtype

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_element(context, builder, arguments[0], arguments[1], kind), align=1)

    return kind(types.int64, types.int64, dtype), build


@intrinsic
def poke(context: Any, address: Any, index: Any, value: Any) -> Any:
    """Set item `index` of an array of the value's own type at `address`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _element(context, builder, arguments[0], arguments[1], value), align=1)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, value), build


@intrinsic
def record_at(context: Any, address: Any, index: Any, dtype: Any) -> Any:
    """A reference to item `index` of an array of the structured `dtype` at `address`."""
    kind = dtype.dtype

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _element(context, builder, arguments[0], arguments[1], kind)

    return kind(types.int64, types.int64, dtype), build
