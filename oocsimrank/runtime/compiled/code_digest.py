"""A digest of all that decides a kernel's machine code, so that a stale copy is never found.

It covers the bytecode of the kernel and of every function that it can reach, and the value of every
global that they name, since numba freezes those. Comments, docstrings and line numbers do not count.
An implementation that is registered with numba's `overload` cannot be reached from its callers, so this
package has none outside the files that the cache's key holds whole, and
`tests/runtime/compiled/test_code_digest.py` checks that.
"""

import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = frozenset({"llvmlite", "numba", "numpy", *sys.stdlib_module_names})
"""Their functions count by name only: the cache's key holds their versions."""


def code_digest(function: Callable[..., Any]) -> str:
    root = _Description()
    root.add(function, ())
    lines, reached = root.lines, list(root.functions)
    numbers = {function: number for number, function in enumerate(reached)}
    for function in reached:  # it grows
        digest, callees = _own_digest(function)
        for callee in callees:
            if callee not in numbers:
                numbers[callee] = len(reached)
                reached.append(callee)
        lines.append(f"{digest} {[numbers[callee] for callee in callees]}")
    return _hash(lines)


@functools.cache
def _own_digest(function: FunctionType) -> tuple[str, list[FunctionType]]:
    """A digest of one function's code and constants, and the functions that it names."""
    description = _Description()
    names: tuple[str, ...] = ()
    for code in _code_and_nested(function.__code__):
        names += code.co_names
        layout = code.co_argcount, code.co_kwonlyargcount, code.co_names, code.co_varnames, code.co_freevars
        description.lines.append(f"{code.co_code.hex()} {code.co_exceptiontable.hex()} {layout}")
        for constant in code.co_consts:
            is_code_or_docstring = isinstance(constant, CodeType) or constant is function.__doc__
            description.add(None if is_code_or_docstring else constant, ())
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    description.add([function.__defaults__, function.__kwdefaults__, cells], names)
    description.add_variables(function.__globals__, names)
    return _hash(description.lines), description.functions


class _Description:
    """Values spelled out as `lines`, except for the `functions` among them."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.functions: list[FunctionType] = []
        self._modules: set[ModuleType] = set()

    def add_variables(self, variables: dict[str, Any], names: tuple[str, ...]) -> None:
        for name in names:
            if name in variables:
                self.lines.append(name)
                self.add(variables[name], names)

    def add(self, value: Any, names: tuple[str, ...]) -> None:
        """`names` are those in the code that refers to `value`: the attributes that it may look up."""
        if isinstance(value, ModuleType):
            self.lines.append(value.__name__)
            if not _in_library(value.__name__) and value not in self._modules:
                self._modules.add(value)
                self.add_variables(vars(value), names)
        elif not callable(value):
            self._add_data(value, names)
        elif hasattr(value, "__name__") and _in_library(_home(value)):
            self.lines.append(f"{_home(value)}.{value.__name__}")
        elif isinstance(value, type):
            members = (getattr(value, name, None) for name in ("_fields", "_field_defaults", "__members__"))
            self.lines.append(f"{value.__module__}.{value.__qualname__} {list(members)}")
        elif hasattr(value, "__wrapped__"):  # a compiled function or an intrinsic
            self.lines.append(f"{type(value).__name__} {sorted(getattr(value, 'targetoptions', {}).items())}")
            self.add(value.__wrapped__, ())
        elif isinstance(value, FunctionType):
            self.lines.append("function")
            self.functions.append(value)
        else:
            self._add_data(value, names)

    def _add_data(self, value: Any, names: tuple[str, ...]) -> None:
        if isinstance(value, np.ndarray | np.void):
            self.lines.append(f"{value.dtype!r} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}")
        elif isinstance(value, tuple | list | dict):
            self.add(type(value), ())
            self.lines.append(str(len(value)))
            for item in value.items() if isinstance(value, dict) else value:
                self.add(item, names)
        elif isinstance(value, set | frozenset):
            self.lines.append(repr(sorted(map(repr, value))))
        else:
            self.lines.append(repr(value))  # one that shows an address only makes the kernel compile again


def _hash(lines: list[str]) -> str:
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def _code_and_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_and_nested(constant)


def _home(function: Any) -> str:
    return getattr(function, "__module__", None) or type(function).__module__


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
