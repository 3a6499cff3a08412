"""How kernels are compiled: without the GIL, and once only where machine code can be kept on disk."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.extending import typeof_impl

from oocsimrank.runtime.compiled.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(pipeline_class=_pipeline, forceinline=False, **_OPTIONS)(function)
    _attach(KernelCache(compiled), compiled)
    return compiled


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function now, for kernels to call at the result's `address`."""
    pipeline: Any = _pipeline  # numba only calls it, though it asks for a class
    compiled = CFunc(
        function, (signature.args, signature.return_type), {}, {"error_model": "numpy"}, pipeline
    )
    _attach(KernelCache(function), compiled)
    compiled.compile()
    return compiled


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. Python cannot call it, which saves compile time."""
    # Unless it is set, numba takes `forceinline` from whichever caller comes first.
    return numba.njit(no_cpython_wrapper=True, forceinline=False, **_OPTIONS)(function)


def inline(function: _Function) -> _Function:
    """Like `helper`, for a few lines in an inner loop."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def _attach(cache: KernelCache, compiled: Any) -> None:
    usual_compile = compiled.compile

    def compile_and_release(*signature: Any) -> Any:
        try:
            return usual_compile(*signature)
        finally:
            cache.release()

    compiled._cache, compiled.compile = cache, compile_and_release


def _pipeline(*arguments: Any) -> Any:
    from oocsimrank.runtime.compiled.short_pipeline import ShortPipeline  # a warm start need not import it

    return ShortPipeline(*arguments)


@typeof_impl.register(np.void)
def _type_of_record(value: np.void, context: Any) -> Any:
    """What numba gives, but once for each dtype: a record with many fields takes it milliseconds."""
    if value.dtype.names is None:
        return typeof_impl.dispatch(np.generic)(value, context)
    return _record_type(value.dtype, value.dtype.isalignedstruct)


@functools.cache
def _record_type(dtype: np.dtype[Any], is_aligned: bool) -> Any:
    """Equal dtypes may differ in `is_aligned`, and their numba types then do too."""
    return numba.from_dtype(dtype)
