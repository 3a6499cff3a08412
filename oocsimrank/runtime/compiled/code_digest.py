"""A digest of all that decides a kernel's machine code, so that a stale copy is never found.

It covers the bytecode of the kernel and of every function that it can reach, and the value of every
global that they name, since numba freezes those. Comments, docstrings and line numbers do not count.
An implementation that is registered with numba's `overload` cannot be reached from its callers, so this
package has none, and `tests/runtime/compiled/test_code_digest.py` checks that.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = frozenset({"llvmlite", "numba", "numpy", *sys.stdlib_module_names})
"""Their functions count by name only: the cache's key holds their versions."""


def code_digest(function: Callable[..., Any]) -> str:
    return hashlib.sha256("\n".join(_Description().of(function, ())).encode()).hexdigest()


class _Description:
    """Spells out a value and all that it refers to, each function once."""

    def __init__(self) -> None:
        self._numbers: dict[object, int] = {}

    def of(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """`names` are those in the code that refers to `value`: the attributes that it may look up."""
        if isinstance(value, ModuleType):
            yield value.__name__
            if not _in_library(value.__name__) and self._is_new((value, names)):
                yield from self._variables(vars(value), names)
        elif isinstance(value, type):
            yield f"{value.__module__}.{value.__qualname__}"
            for attribute in ("_fields", "_field_defaults", "__members__"):  # named tuples and enums
                yield repr(getattr(value, attribute, None))
        elif callable(value) and hasattr(value, "__name__") and _in_library(_home(value)):
            yield f"{_home(value)}.{value.__name__}"
        elif hasattr(value, "__wrapped__"):  # a compiled function or an intrinsic
            yield f"{type(value).__name__} {sorted(getattr(value, 'targetoptions', {}).items())}"
            yield from self.of(value.__wrapped__, ())
        elif isinstance(value, FunctionType):
            if self._is_new(value):
                yield from self._function(value)
            yield f"function {self._numbers[value]}"
        else:
            yield from self._data(value, names)

    def _data(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        if isinstance(value, np.ndarray | np.void):
            yield f"{value.dtype!r} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, tuple | list | dict):
            yield from self.of(type(value), ())
            yield str(len(value))
            for item in value.items() if isinstance(value, dict) else value:
                yield from self.of(item, names)
        elif isinstance(value, set | frozenset):
            yield repr(sorted(map(repr, value)))
        else:
            yield repr(value)  # one that shows an address only makes the kernel compile every time

    def _function(self, function: FunctionType) -> Iterator[str]:
        names: dict[str, None] = {}
        for code in _code_and_nested(function.__code__):
            names |= dict.fromkeys(code.co_names)
            layout = code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_freevars
            yield f"{code.co_code.hex()} {code.co_exceptiontable.hex()} {code.co_names} {layout}"
            for constant in code.co_consts:
                is_code_or_docstring = isinstance(constant, CodeType) or constant is function.__doc__
                yield from ("",) if is_code_or_docstring else self._data(constant, ())
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        yield from self.of([function.__defaults__, function.__kwdefaults__, cells], tuple(names))
        yield from self._variables(function.__globals__, tuple(names))

    def _variables(self, variables: dict[str, Any], names: tuple[str, ...]) -> Iterator[str]:
        for name in names:
            if name in variables:
                yield name
                yield from self.of(variables[name], names)

    def _is_new(self, item: object) -> bool:
        count = len(self._numbers)
        return self._numbers.setdefault(item, count) == count


def _code_and_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_and_nested(constant)


def _home(function: Any) -> str:
    return getattr(function, "__module__", None) or type(function).__module__


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
