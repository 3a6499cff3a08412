"""Machine operations that numba does not offer. Addresses are plain 64-bit integers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)


@intrinsic
def load_word(context: Any, address: Any) -> Any:
    """Read 64 bits, and see all that their writer wrote before `store_word`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(arguments[0], _WORD.as_pointer()), "acquire", 8)

    return types.int64(types.int64), build


@intrinsic
def store_word(context: Any, address: Any, value: Any) -> Any:
    """Publish 64 bits to other threads."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store_atomic(arguments[1], builder.inttoptr(arguments[0], _WORD.as_pointer()), "release", 8)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), build


@intrinsic
def add_word(context: Any, address: Any, amount: Any) -> Any:
    """Add atomically, and return the value before."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = builder.inttoptr(arguments[0], _WORD.as_pointer())
        return builder.atomic_rmw("add", target, arguments[1], "monotonic")

    return types.int64(types.int64, types.int64), build


@intrinsic
def swap_word(context: Any, address: Any, expected: Any, value: Any) -> Any:
    """Compare and swap: whether the word was `expected`, and so has become `value`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = builder.inttoptr(arguments[0], _WORD.as_pointer())
        return builder.extract_value(builder.cmpxchg(target, *arguments[1:], "acq_rel", "acquire"), 1)

    return types.boolean(types.int64, types.int64, types.int64), build


@intrinsic
def prefetch(context: Any, address: Any) -> Any:
    """Start loading a cache line. Any address is harmless."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_BYTE.as_pointer(), _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            function, [builder.inttoptr(arguments[0], _BYTE.as_pointer()), _INT(0), _INT(3), _INT(1)]
        )
        return context.get_dummy_value()

    return types.void(types.int64), build


@intrinsic
def copy_bytes(context: Any, target: Any, source: Any, size: Any) -> Any:
    """`memcpy`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, source = (builder.inttoptr(address, _BYTE.as_pointer()) for address in arguments[:2])
        cgutils.raw_memcpy(builder, target, source, arguments[2], 1)
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.int64), build


@intrinsic
def call_c(context: Any, function: Any, words: Any) -> Any:
    """Call the C function at an address with a tuple of integers, each passed in one register."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [
            context.cast(builder, value, kind, types.int64)
            for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), words, strict=True)
        ]
        kind = ir.FunctionType(_WORD, [_WORD] * len(values))
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.int64(types.int64, words), build


def _reinterpret(source: Any, target: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(source), build


@intrinsic
def float_bits(context: Any, value: Any) -> Any:
    """The bits of a float32. For values of at least zero they sort as the values do."""
    return _reinterpret(types.float32, types.uint32)


@intrinsic
def bits_float(context: Any, bits: Any) -> Any:
    """The inverse of `float_bits`."""
    return _reinterpret(types.uint32, types.float32)
