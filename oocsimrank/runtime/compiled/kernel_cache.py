"""Keeps machine code on disk: one checksummed file for each kernel, signature and processor.

Writers share no index, so any number of processes and machines can fill one folder at once. One that is
compiling a kernel claims it, only to spare the others the same work. This uses private parts of numba, and
every failure to load or save costs a compilation and nothing else.
"""

import contextlib
import contextvars
import functools
import gc
import hashlib
import os
import pickle
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np

from oocsimrank.runtime.compiled.code_digest import code_digest
from oocsimrank.runtime.compiled.first_run import FIRST_RUN
from oocsimrank.runtime.files import atomic_write, remove
from oocsimrank.runtime.locks import FileLock
from oocsimrank.runtime.system import trim_heap

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_COMPILER_FILES = ("short_pipeline.py", "reference_counts.py", "linking.py", "lanes.py")
_NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
"""Those of numba's environment variables that change the machine code."""
_MAX_WAIT_SECONDS = 15.0
"""Several times what the largest kernel takes. A process that needs longer is probably suspended."""
_POLL_SECONDS = 0.02
_OWN_SYMBOLS = "_ZN10oocsimrank"
"""How the linker's names for this package's functions start."""
_SYMBOL = re.compile(r"[\w$][\w$.]*")
"""The names that numba may look up. Those of its constants start with a dot, and hold any text."""

_waits = contextvars.ContextVar("waits", default=True)
unsaved: list[str] = []
"""For each kernel that could not be saved, why."""


def cache_folders() -> list[Path]:
    """Kernels are read from any of these, and saved in the first that can be written."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "oocsimrank")]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).parents[2] / "__pycache__", Path(user_cache, "oocsimrank")]


def writable_folder() -> Path | None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


class _ClaimedError(Exception):
    """Another process is compiling the kernel."""


@contextlib.contextmanager
def without_waiting() -> Iterator[None]:
    """Let a compilation fail where this thread would wait for another process."""
    token = _waits.set(False)
    try:
        yield
    finally:
        _waits.reset(token)


class KernelCache:
    """Stands in for the cache of one numba dispatcher. Call `release` after each compilation."""

    cache_path = None
    """numba's statistics ask for it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._claims: list[FileLock] = []
        self._has_compiled = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if the caller has to compile it."""
        try:
            name = self.file_name(signature, context)
        except Exception:
            return None
        if compiled := _load(name, context):
            return compiled
        FIRST_RUN.before_compiling(f"{self._function.__module__.partition('.')[2]}:{self._function.__name__}")
        with contextlib.suppress(OSError):
            self._claim(name)
        return _load(name, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._has_compiled = True
        try:
            name, data = self.file_name(signature, compiled.target_context), _serialize(compiled)
            if folder := writable_folder():
                with atomic_write(folder / name) as file:
                    file.write(_checksum(name, data) + data)
        except OSError as error:  # a full disk costs the next run a compilation, no more
            unsaved.append(error.strerror or str(error))
        except Exception as error:
            unsaved.append(f"{type(error).__name__}: {error}")
            _warn_uncached(unsaved[-1])

    def release(self) -> None:
        while self._claims:
            claim = self._claims.pop()
            claim.release()
            remove(claim.path)
        if self._has_compiled:
            self._has_compiled = False
            # numba's caught errors lie in cycles, which would keep the callers' frames and all their buffers.
            gc.collect(1)
            trim_heap()  # what the compiler has freed would otherwise count against the budget

    def _claim(self, name: str) -> None:
        """Tell other processes that this one compiles the kernel, after waiting for one that already does."""
        if not (folder := writable_folder()):
            return
        claim, deadline = FileLock(folder / f"{name}.claim"), time.monotonic() + _MAX_WAIT_SECONDS
        while not claim.acquire():
            if not _waits.get():
                raise _ClaimedError
            if time.monotonic() > deadline:
                return
            time.sleep(_POLL_SECONDS)
        self._claims.append(claim)

    @functools.cached_property
    def _code(self) -> str:
        """Not before the first call: a kernel may name helpers that are defined below it."""
        return code_digest(self._function)

    def file_name(self, signature: Any, context: Any) -> str:
        arguments = [_spelled_out(kind) for kind in getattr(signature, "args", signature)]
        key = repr((self._code, arguments, context.codegen().magic_tuple(), _toolchain()))
        digest = hashlib.sha256(key.encode()).hexdigest()[:24]
        return f"{self._function.__module__}.{self._function.__name__}-{digest}.nbc"


def _load(name: str, context: Any) -> Any:
    for folder in cache_folders():
        with contextlib.suppress(Exception):
            return _deserialize(read_saved(folder / name), context)
    return None


def read_saved(path: Path) -> "SavedKernel":
    data = path.read_bytes()
    if data[:_CHECKSUM_BYTES] != _checksum(path.name, data[_CHECKSUM_BYTES:]):
        raise ValueError(f"{path} is damaged")
    return pickle.loads(data[_CHECKSUM_BYTES:])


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


class SavedKernel(NamedTuple):
    parts: tuple[Any, ...]
    """The compiled function as numba takes it apart, with only the names of its symbols for bitcode."""
    bitcode: bytes
    """Needed only to compile another kernel that calls this one, and slow to parse."""
    signature: Any


def _serialize(compiled: Any) -> bytes:
    from numba.core.serialize import dumps

    (name, kind, (machine_code, bitcode)), *rest = compiled._reduce()
    if compiled.library.has_dynamic_globals:
        raise ValueError(f"{compiled.fndesc.qualname} holds an address of this process")
    module = compiled.library._get_module_for_linking()
    if any(item.is_declaration and item.name.startswith(_OWN_SYMBOLS) for item in module.functions):
        raise ValueError(f"{compiled.fndesc.qualname} calls code that is not saved with it")
    names = [item.name for item in (*module.functions, *module.global_variables) if not item.is_declaration]
    symbols = llvm.parse_assembly(
        "".join(f'@"{name}" = global i8 0\n' for name in names if _SYMBOL.fullmatch(name))
    )
    parts = (name, kind, (machine_code, symbols.as_bitcode())), *rest
    return dumps(SavedKernel(parts, bitcode, compiled.signature))


def _deserialize(saved: SavedKernel, context: Any) -> Any:
    """Unlike numba, this does not first import all that compiling needs, which is most of a start-up."""
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    _, _, (machine_code, _) = saved.parts[0]
    if b"NRT_" in machine_code:  # it calls numba's runtime, which is compiled anew in each process
        rtsys.initialize(context)
    compiled = CompileResult._rebuild(context, *saved.parts)
    compiled.library._get_module_for_linking = functools.partial(llvm.parse_bitcode, saved.bitcode)
    return compiled


@functools.cache
def _warn_uncached(cause: str) -> None:
    warnings.warn(
        f"with numba {numba.__version__} a kernel cannot be kept, so every run compiles it ({cause})",
        RuntimeWarning,
        stacklevel=1,
    )
