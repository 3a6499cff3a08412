"""How kernels are compiled: without the GIL, and once only where machine code can be kept on disk."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.ccallback import CFunc

from oocsimrank.runtime.compiled.kernel_cache import cache_for

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return compiled


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function now, for kernels to call at the result's `address`."""
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, {"error_model": "numpy"})
    compiled._cache = cache_for(function)
    compiled.compile()
    return compiled


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. Python cannot call it, which saves compile time."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: _Function) -> _Function:
    """Like `helper`, for a few lines in an inner loop."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
