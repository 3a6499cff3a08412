"""Some float32 values that a kernel holds and computes with as one vector, by the usual operators.

The number of lanes is part of the type, so one kernel serves a single value and a vector of them. LLVM splits
a vector that is wider than the processor's. No operation is fused or reordered, so the results are the same
on every processor.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import int64, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from oocsimrank.runtime.compiled.jit import inline

Lanes: TypeAlias = Any

_INT, _WORD = ir.IntType(32), ir.IntType(64)
_DROPPED_BITS = 52 - 23
"""The bits of a float64's fraction that a float32 lacks."""


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(f"lanes{count}")
        self.count = count


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(kind))


def _vector(kind: _LanesType) -> Any:
    return ir.VectorType(ir.FloatType(), kind.count)


def _built(signature: Any, operation: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: operation(builder, *arguments)


def broadcast(builder: Any, value: Any, count: int) -> Any:
    """For an intrinsic: a vector with one value in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, count)(None))


def _define_operator(function: Any, instruction: Callable[..., Any]) -> None:
    """A vector on the left, and on the right a vector or a number."""

    def result_type(one: Any, other: Any) -> Any:
        is_operand = other == one or isinstance(other, types.Number)
        return one if isinstance(one, _LanesType) and is_operand else None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (one, other), (kind, other_kind) = arguments, signature.args
        if other_kind != kind:
            other = broadcast(builder, context.cast(builder, other, other_kind, types.float32), kind.count)
        return instruction(builder, one, other)

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, _LanesType, types.Any)(build)


_define_operator(operator.add, ir.IRBuilder.fadd)
_define_operator(operator.sub, ir.IRBuilder.fsub)
_define_operator(operator.mul, ir.IRBuilder.fmul)
_define_operator(operator.truediv, ir.IRBuilder.fdiv)


@intrinsic
def zeros_like(context: Any, array: Any) -> Any:
    """As many lanes as an array in a record has items."""
    kind = _LanesType(array.shape[-1])
    return _built(kind(array), lambda builder, _: _vector(kind)(None))


@intrinsic
def count(context: Any, vector: Any) -> Any:
    return _built(types.int64(vector), lambda builder, _: _WORD(vector.count))


@intrinsic
def load(context: Any, address: Any, like: Any) -> Any:
    return _built(
        like(types.int64, like),
        lambda builder, address, like: builder.load(
            builder.inttoptr(address, like.type.as_pointer()), align=4
        ),
    )


@intrinsic
def store(context: Any, address: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], builder.inttoptr(arguments[0], _vector(vector).as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(types.int64, vector), build


@intrinsic
def sum_by_chance(context: Any, one: Any, other: Any) -> Any:
    """The sum, rounded at random. Rounding to nearest drifts by up to 3% over a million equal terms."""

    def operation(builder: Any, *terms: Any) -> Any:
        doubles, words = ir.VectorType(ir.DoubleType(), one.count), ir.VectorType(_WORD, one.count)
        bits = builder.bitcast(builder.fadd(*(builder.fpext(term, doubles) for term in terms)), words)
        mixed = builder.mul(bits, words(0x1E3779B97F4A7C15))
        mixed = builder.mul(builder.xor(mixed, builder.lshr(mixed, words(32))), words(0x3F58476D1CE4E5B9))
        dither = builder.lshr(mixed, words(64 - _DROPPED_BITS))
        kept = builder.and_(builder.add(bits, dither), words(-1 << _DROPPED_BITS))
        return builder.fptrunc(builder.bitcast(kept, doubles), _vector(one))

    return _built(one(one, one), operation)


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


@intrinsic
def larger(context: Any, one: Any, other: Any) -> Any:
    return _built(one(one, one), _larger)


@intrinsic
def smaller(context: Any, one: Any, other: Any) -> Any:
    return _built(
        one(one, one),
        lambda builder, one, other: builder.select(builder.fcmp_ordered("<", one, other), one, other),
    )


@intrinsic
def root(context: Any, vector: Any) -> Any:
    def operation(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(value.type, [value.type])
        return builder.call(
            get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{vector.count}f32"), [value]
        )

    return _built(vector(vector), operation)


@intrinsic
def above(context: Any, one: Any, other: Any) -> Any:
    """A bit for each lane in which the first vector is the greater."""

    def operation(builder: Any, *vectors: Any) -> Any:
        return builder.zext(
            builder.bitcast(builder.fcmp_ordered(">", *vectors), ir.IntType(one.count)), _WORD
        )

    return _built(types.int64(one, one), operation)


@intrinsic
def where(context: Any, bits: Any, then: Any, otherwise: Any) -> Any:
    """The first vector in the lanes whose bit is set, and the second elsewhere."""

    def operation(builder: Any, bits: Any, *vectors: Any) -> Any:
        flags = ir.VectorType(ir.IntType(1), then.count)
        return builder.select(builder.bitcast(builder.trunc(bits, ir.IntType(then.count)), flags), *vectors)

    return _built(then(types.int64, then, then), operation)


def _reduced(kind: Any, combine: Callable[..., Any]) -> Any:
    def operation(builder: Any, vector: Any) -> Any:
        for power in reversed(range(kind.count.bit_length() - 1)):
            partners = ir.VectorType(_INT, kind.count)([lane ^ 1 << power for lane in range(kind.count)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
        return builder.fpext(builder.extract_element(vector, _INT(0)), ir.DoubleType())

    return _built(types.float64(kind), operation)


@intrinsic
def largest(context: Any, vector: Any) -> Any:
    return _reduced(vector, _larger)


@intrinsic
def total(context: Any, vector: Any) -> Any:
    return _reduced(vector, ir.IRBuilder.fadd)


@intrinsic
def lane_of(context: Any, vector: Any, lane: Any) -> Any:
    return _built(
        types.float64(vector, types.int64),
        lambda builder, *arguments: builder.fpext(builder.extract_element(*arguments), ir.DoubleType()),
    )


@inline
def read(array: Any, row: int, like: Lanes) -> Lanes:
    """A row of a contiguous float32 array, which may also be that one row itself."""
    return load(int64(array.ctypes.data) + 4 * count(like) * row, like)


@inline
def write(array: Any, row: int, vector: Lanes) -> None:
    store(int64(array.ctypes.data) + 4 * count(vector) * row, vector)
