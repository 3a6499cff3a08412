"""How kernels are compiled: without the GIL, and cached under a name that covers their callees."""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = __name__.partition(".")[0]
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls; its machine code is kept on disk where that is possible."""
    return _cached(function, functools.partial(numba.njit, **_OPTIONS))


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function now, for kernels to call at the result's `address`."""
    return _cached(function, functools.partial(numba.cfunc, signature, error_model="numpy"))


def _cached(function: Callable[..., Any], compiler: Callable[..., Any]) -> Any:
    # numba's cache only watches the function's own file, so the name carries the rest.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # no writable cache folder
        return compiler()(function)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. Python cannot call it, which saves compile time."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: _Function) -> _Function:
    """Like `helper`, for a few lines in an inner loop."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


@functools.cache
def _source_digest(module_name: str) -> str:
    """Digest a module's source with that of the package's modules it imports."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    digest.update(Path(str(module.__file__)).read_bytes())
    owners = {
        value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))
        for value in vars(module).values()
    }
    for owner in sorted(owners - {module_name}):
        if owner.startswith(_PACKAGE + "."):
            digest.update(_source_digest(owner).encode())
    return digest.hexdigest()[:12]
