"""How kernels are compiled: without the GIL, and once only where machine code can be kept on disk."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from oocsimrank.runtime.compiled.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(compiled)
    return compiled


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function now, for kernels to call at the result's `address`."""
    try:
        from numba.core.ccallback import CFunc

        compiled = CFunc(function, (signature.args, signature.return_type), {}, {"error_model": "numpy"})
        compiled._cache = KernelCache(function)
        compiled.compile()
    except (ImportError, AttributeError, TypeError):  # numba's private class has changed
        compiled = numba.cfunc(signature, error_model="numpy")(function)
    return compiled


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. Python cannot call it, which saves compile time."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: _Function) -> _Function:
    """Like `helper`, for a few lines in an inner loop."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
