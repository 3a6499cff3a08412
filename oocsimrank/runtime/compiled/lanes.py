"""Sixteen float32 values that a kernel holds and computes with as one vector.

LLVM splits a vector that is wider than the processor's. No operation is fused or reordered, so the results
are the same on every processor.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from oocsimrank.runtime.compiled.jit import inline
from oocsimrank.runtime.compiled.kernel_types import Address

COUNT = 16
BYTES = 4 * COUNT
"""One cache line."""
Lanes: TypeAlias = Any

_INT = ir.IntType(32)
_VECTOR, _POSITIONS = ir.VectorType(ir.FloatType(), COUNT), ir.VectorType(_INT, COUNT)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _built(signature: Any, operation: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: operation(builder, *arguments)


def _pointer(builder: Any, address: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, _VECTOR.as_pointer()), [index])


def broadcast(builder: Any, value: Any, count: int = COUNT) -> Any:
    """For an intrinsic: a vector with one value in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, count)(None))


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


@intrinsic
def load(context: Any, address: Any, index: Any) -> Any:
    """Item `index` of an array of vectors."""
    return _built(
        _LANES(types.int64, types.int64),
        lambda builder, *place: builder.load(_pointer(builder, *place), align=4),
    )


@intrinsic
def store(context: Any, address: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(builder, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, _LANES), build


@intrinsic
def add_to_doubles(context: Any, totals: Any, vector: Any) -> Any:
    """Add each lane to its own float64 total at an address."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        doubles = ir.VectorType(ir.DoubleType(), COUNT)
        target, terms = (
            builder.inttoptr(arguments[0], doubles.as_pointer()),
            builder.fpext(arguments[1], doubles),
        )
        builder.store(builder.fadd(builder.load(target, align=8), terms), target, align=8)
        return context.get_dummy_value()

    return types.void(types.int64, _LANES), build


@intrinsic
def filled(context: Any, value: Any) -> Any:
    """One value in every lane."""
    return _built(_LANES(types.float32), broadcast)


@intrinsic
def plus(context: Any, one: Any, other: Any) -> Any:
    return _built(_LANES(_LANES, _LANES), ir.IRBuilder.fadd)


@intrinsic
def minus(context: Any, one: Any, other: Any) -> Any:
    return _built(_LANES(_LANES, _LANES), ir.IRBuilder.fsub)


@intrinsic
def times(context: Any, one: Any, other: Any) -> Any:
    return _built(_LANES(_LANES, _LANES), ir.IRBuilder.fmul)


@intrinsic
def larger(context: Any, one: Any, other: Any) -> Any:
    return _built(_LANES(_LANES, _LANES), _larger)


@intrinsic
def smaller(context: Any, one: Any, other: Any) -> Any:
    return _built(
        _LANES(_LANES, _LANES),
        lambda builder, one, other: builder.select(builder.fcmp_ordered("<", one, other), one, other),
    )


@intrinsic
def above(context: Any, one: Any, other: Any) -> Any:
    """A bit for each lane in which the first vector is the greater."""

    def operation(builder: Any, one: Any, other: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", one, other), ir.IntType(COUNT))
        return builder.zext(bits, ir.IntType(64))

    return _built(types.int64(_LANES, _LANES), operation)


@intrinsic
def where_above(context: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Any:
    """The third vector where the first is greater than the second, and the fourth elsewhere."""
    return _built(
        _LANES(_LANES, _LANES, _LANES, _LANES),
        lambda builder, one, other, *choices: builder.select(builder.fcmp_ordered(">", one, other), *choices),
    )


def _reduced(combine: Callable[..., Any]) -> Any:
    def operation(builder: Any, vector: Any) -> Any:
        for distance in (8, 4, 2, 1):
            partners = _POSITIONS([lane ^ distance for lane in range(COUNT)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
        return builder.fpext(builder.extract_element(vector, _INT(0)), ir.DoubleType())

    return _built(types.float64(_LANES), operation)


@intrinsic
def largest(context: Any, vector: Any) -> Any:
    return _reduced(_larger)


@intrinsic
def total(context: Any, vector: Any) -> Any:
    return _reduced(ir.IRBuilder.fadd)


@intrinsic
def lane_of(context: Any, vector: Any, lane: Any) -> Any:
    return _built(
        types.float64(_LANES, types.int64),
        lambda builder, *arguments: builder.fpext(builder.extract_element(*arguments), ir.DoubleType()),
    )


@intrinsic
def with_lane(context: Any, vector: Any, lane: Any, value: Any) -> Any:
    """The vector with one lane replaced. LLVM's own insertion goes through memory, which stalls."""

    def operation(builder: Any, vector: Any, lane: Any, value: Any) -> Any:
        chosen = broadcast(builder, builder.trunc(lane, _INT))
        is_chosen = builder.icmp_signed("==", _POSITIONS(list(range(COUNT))), chosen)
        return builder.select(is_chosen, broadcast(builder, value), vector)

    return _built(_LANES(_LANES, types.int64, types.float32), operation)


@inline
def scaled(vector: Lanes, factor: float) -> Lanes:
    return times(vector, filled(factor))


@inline
def absolute(vector: Lanes) -> Lanes:
    return larger(vector, minus(filled(0.0), vector))


@inline
def add_to(address: Address, index: int, vector: Lanes) -> None:
    store(address, index, plus(load(address, index), vector))
