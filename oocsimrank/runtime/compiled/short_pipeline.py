"""A shorter way through numba's compiler, for the plain loops that kernels are made of.

It runs only the passes that such code needs, types each operator once, and leaves the machine code to
`linking`. A function that needs more goes through numba's usual passes. All this is private to numba, so
`pyproject.toml` pins its version. It is changed only while a kernel is being compiled, which is under its own
lock. With the usual passes a first `convert`, `index` and `topk` take 2.2 times as long.
"""

import contextlib
import copy
import functools
import gc
import inspect
import weakref
import zlib
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType
from typing import Any

from numba import types
from numba.core import (
    bytecode,
    compiler,
    errors,
    ir_utils,
    rewrites,
    ssa,
    transforms,
    typed_passes,
    untyped_passes,
    utils,
)
from numba.core.analysis import dead_branch_prune, rewrite_semantic_constants
from numba.core.base import BaseContext
from numba.core.targetconfig import ConfigStack

from oocsimrank.runtime.compiled import linking
from oocsimrank.runtime.compiled.reference_counts import only_borrows

_USUAL_COMPILE = compiler.Compiler.compile_extra
_USUAL_CALL_TYPE = types.BaseFunction.get_call_type
_USUAL_HELPER_CALL_TYPE = types.Dispatcher.get_call_type
_USUAL_SIZE = BaseContext.get_abi_sizeof
_PLAIN_TYPES = (types.Number, types.Boolean, types.NumberClass, types.RawPointer)
_OBJECTS_PER_COLLECTION = 100_000
"""Python's 700 would scan the compiler's objects again and again. Never collecting took 18 MiB more."""

_call_types: dict[Any, Any] = {}
_sizes: dict[str, int] = {}
_signatures: weakref.WeakKeyDictionary[Any, inspect.Signature] = weakref.WeakKeyDictionary()


class ShortPipeline(compiler.Compiler):
    """A kernel's pipeline. What the kernel calls is compiled meanwhile, and so in the same way."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        generator = self.state.targetctx.codegen()
        with (
            _replaced(generator, "_library_class", linking.DeferredLibrary),
            _replaced(generator, "set_env", functools.partial(linking.set_environment, generator)),
            _replaced(compiler.Compiler, "compile_extra", _compile),
            _replaced(types.BaseFunction, "get_call_type", _call_type),
            _replaced(types.Dispatcher, "get_call_type", _helper_call_type),
            _replaced(BaseContext, "get_abi_sizeof", _size),
            _replaced(utils, "pysignature", _parameters),
            _replaced(types.Record, "mangling_args", property(_record_name)),
            _collecting_seldom(),
        ):
            return _compile(self, function)


@contextlib.contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    before = vars(owner).get(name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        if before is None:
            delattr(owner, name)
        else:
            setattr(owner, name, before)


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_PER_COLLECTION), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _compile(pipeline: Any, function: Callable[..., Any]) -> Any:
    if _is_plain(function, pipeline.state.args):
        # The usual passes then either manage, or give the error in numba's usual words.
        with contextlib.suppress(Exception):
            return _run_passes(compiler.StateDict(pipeline.state), function)
    return _USUAL_COMPILE(pipeline, function)


def _is_plain(function: Callable[..., Any], arguments: Any) -> bool:
    """Of numba's own functions, only the likes of `min` are."""
    if any(isinstance(constant, CodeType) for constant in function.__code__.co_consts):
        return False
    return not function.__module__.startswith("numba.") or all(map(_is_plain_type, arguments))


def _is_plain_type(kind: Any) -> bool:
    return (
        all(map(_is_plain_type, kind))
        if isinstance(kind, types.BaseTuple)
        else isinstance(kind, _PLAIN_TYPES)
    )


def _run_passes(state: Any, function: Callable[..., Any]) -> Any:
    state.func_id = bytecode.FunctionIdentity.from_function(function)
    if state.func_id.is_generator:
        raise NotImplementedError
    state.lifted, state.flags = (), copy.copy(state.flags)
    state.flags.no_cfunc_wrapper |= function.__module__.startswith("numba.")
    with ConfigStack().enter(state.flags.copy()):
        for step in (
            untyped_passes.ExtractByteCode,
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
        ):
            step().run_pass(state)
        _tidy(state.func_ir)
        rewrite_semantic_constants(state.func_ir, state.args)
        dead_branch_prune(state.func_ir, state.args)
        rewrites.rewrite_registry.apply("before-inference", state)
        untyped_passes.RewriteDynamicRaises().run_pass(state)
        state.func_ir = ssa.reconstruct_ssa(state.func_ir)
        _tidy(state.func_ir)
        dead_branch_prune(state.func_ir, state.args)
        typed_passes.NopythonTypeInference().run_pass(state)
        state.func_ir = typed_passes.PreLowerStripPhis()._strip_phi_nodes(state.func_ir)
        _tidy(state.func_ir)
        if only_borrows(state):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
            vars(state.targetctx).pop("nrt", None)  # a cached property
        else:
            typed_passes.IRLegalization().run_pass(state)  # it marks where each reference ends
        typed_passes.NativeLowering().run_pass(state)
        typed_passes.NoPythonBackend().run_pass(state)
    state.cr.fndesc.typemap = state.cr.fndesc.calltypes = None  # they would keep all the function's IR
    return state.cr


def _tidy(function: Any) -> None:
    """What the next pass needs of numba's post-processing, which mostly works out lifetimes."""
    function.blocks = transforms.canonicalize_cfg(function.blocks)
    function._definitions = ir_utils.build_definitions(function.blocks)


def _call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba tries every template of an operator at each use, in each round of type inference."""
    if keywords or not all(_is_plain_type(kind) or isinstance(kind, types.Array) for kind in arguments):
        return _USUAL_CALL_TYPE(function, context, arguments, keywords)
    key = function, tuple(arguments)
    if key not in _call_types:
        signature = _USUAL_CALL_TYPE(function, context, arguments, keywords)
        _call_types[key] = signature, function._impl_keys[signature.args]
    signature, function._impl_keys[signature.args] = _call_types[key]
    return signature


def _helper_call_type(helper: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba compiles a helper anew for each constant argument. One that is inlined gains nothing by that."""
    if helper.dispatcher.targetoptions.get("forceinline"):
        constants = types.IntegerLiteral | types.BooleanLiteral
        general = tuple(types.unliteral(kind) if isinstance(kind, constants) else kind for kind in arguments)
        with contextlib.suppress(errors.NumbaError):  # it needs the constant, as `numba.literally` does
            return _USUAL_HELPER_CALL_TYPE(helper, context, general, keywords)
    return _USUAL_HELPER_CALL_TYPE(helper, context, arguments, keywords)


def _record_name(record: Any) -> tuple[str, tuple[int]]:
    """For the names of symbols. numba's number for a record may be another's in the process that loads it.

    A function compiled for one record would then be linked in place of the same function for the other.
    """
    return "Record", (zlib.crc32(record.name.encode()),)


def _parameters(function: Any) -> inspect.Signature:
    """numba inspects the function that implements an operator at each use of the operator."""
    if not isinstance(function, FunctionType):
        return inspect.signature(function)
    if function not in _signatures:
        _signatures[function] = inspect.signature(function)
    return _signatures[function]


def _size(context: Any, kind: Any) -> int:
    """llvmlite finds a type's size by parsing a module."""
    if (name := str(kind)) not in _sizes:
        _sizes[name] = _USUAL_SIZE(context, kind)
    return _sizes[name]
