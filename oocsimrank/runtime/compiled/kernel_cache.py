"""Keeps machine code on disk: one checksummed file for each kernel, signature and processor.

Writers share no index, so any number of processes and machines can fill one folder at once. This uses
private parts of numba, and every failure to load or save costs a compilation and nothing else.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from oocsimrank.runtime.compiled.code_digest import code_digest
from oocsimrank.runtime.files import atomic_write
from oocsimrank.runtime.system import trim_heap

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_COMPILER_FILES = ("short_pipeline.py", "reference_counts.py", "linking.py")
_NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
"""Those of numba's environment variables that change the machine code."""


def cache_folders() -> list[Path]:
    """Kernels are read from any of these, and saved in the first that can be written."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "oocsimrank")]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).parents[2] / "__pycache__", Path(user_cache, "oocsimrank")]


class KernelCache:
    """Stands in for the cache of one numba dispatcher."""

    cache_path = None
    """numba's statistics ask for it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in cache_folders():
            with contextlib.suppress(Exception):
                name = self._file_name(signature, context)
                data = (folder / name).read_bytes()
                if data[:_CHECKSUM_BYTES] == _checksum(name, data[_CHECKSUM_BYTES:]):
                    return _deserialize(data[_CHECKSUM_BYTES:], context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            name, data = self._file_name(signature, compiled.target_context), _serialize(compiled)
        except Exception as error:
            _warn_uncached(f"{type(error).__name__}: {error}")
            return
        for folder in cache_folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                with atomic_write(folder / name) as file:
                    file.write(_checksum(name, data) + data)
                break
        trim_heap()  # what the compiler has freed would otherwise count against the budget

    @functools.cached_property
    def _code(self) -> str:
        """Not before the first call: a kernel may name helpers that are defined below it."""
        return code_digest(self._function)

    def _file_name(self, signature: Any, context: Any) -> str:
        arguments = [_spelled_out(kind) for kind in getattr(signature, "args", signature)]
        key = repr((self._code, arguments, context.codegen().magic_tuple(), _toolchain()))
        digest = hashlib.sha256(key.encode()).hexdigest()[:24]
        return f"{self._function.__module__}.{self._function.__name__}-{digest}.nbc"


def _spelled_out(kind: Any) -> object:
    """A numba type, with the field names that the text of a named tuple's type leaves out."""
    if isinstance(kind, numba.types.BaseTuple):
        return repr(kind), getattr(kind, "fields", None), [_spelled_out(item) for item in kind]
    return repr(kind)


@functools.cache
def _toolchain() -> object:
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    compiler = [Path(__file__).with_name(name).read_bytes() for name in _COMPILER_FILES]
    return (
        versions,
        hashlib.sha256(b"".join(compiler)).digest(),
        [repr(getattr(numba.config, name, None)) for name in _NUMBA_SETTINGS],
    )


def _checksum(name: str, data: bytes) -> bytes:
    return hashlib.sha256(name.encode() + data).digest()


def _serialize(compiled: Any) -> bytes:
    from numba.core.serialize import dumps

    data = dumps(compiled._reduce())
    if compiled.library.has_dynamic_globals:
        raise ValueError(f"{compiled.fndesc.qualname} holds an address of this process")
    return data


def _deserialize(data: bytes, context: Any) -> Any:
    """Unlike numba, this does not first import all that compiling needs, which is most of a start-up."""
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    return CompileResult._rebuild(context, *pickle.loads(data))


@functools.cache
def _warn_uncached(cause: str) -> None:
    warnings.warn(
        f"with numba {numba.__version__} a kernel cannot be kept, so every run compiles it ({cause})",
        RuntimeWarning,
        stacklevel=1,
    )
