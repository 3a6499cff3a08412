"""Keeps machine code on disk, under a name that covers all the source it was made from.

The folder is numba's choice: `NUMBA_CACHE_DIR`, else beside the source, else the user's cache folder.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from oocsimrank.runtime.files import atomic_write
from oocsimrank.runtime.system import trim_heap

_ROOT = Path(__file__).parents[3]
# Only imports at the margin: one inside a function binds no name that a kernel could use.
_IMPORT = re.compile(r"^(?:import (oocsimrank\S*)|from (oocsimrank\S*) import (\([^)]*|.*))", re.MULTILINE)


def cache_for(function: Callable[..., Any]) -> Any:
    # numba only watches the function's own file, so the name carries its callees and constants.
    function.__qualname__ += "_" + source_digest(Path(function.__code__.co_filename), _ROOT)
    try:
        return _QuickCache(function)
    except RuntimeError:  # no folder is writable
        return NullCache()


class _OverloadFiles:
    """One file for each signature and processor, named by a digest, so that writers share no index."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except OSError:
            return None

    def save(self, key: Any, compiled: Any) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(self._path(key)) as file:
            file.write(dumps(compiled))

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((key, numba.__version__, sys.version)).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}-{digest}.nbc"


class _QuickCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folder = (
            Path(numba.config.CACHE_DIR, "oocsimrank") if numba.config.CACHE_DIR else Path(self.cache_path)
        )
        self._cache_file = _OverloadFiles(folder, f"{function.__module__}.{function.__qualname__}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Unlike numba, do not first import all that compiling needs. After a miss, the compiler does."""
        if not hasattr(self, "_load_overload"):
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the next run a compilation, no more
            super().save_overload(signature, compiled)
        trim_heap()  # what the compiler has freed would otherwise count against the budget


@functools.cache
def source_digest(file: Path, root: Path) -> str:
    """Digest a file and every module of the package under `root` that it imports, directly or not."""
    reached, waiting = {file}, [file]
    while waiting:
        fresh = _read(waiting.pop(), root)[1] - reached
        reached |= fresh
        waiting += fresh
    digests = b"".join(sorted(_read(path, root)[0] for path in reached))
    return hashlib.sha256(digests + os.environ.get("NUMBA_BOUNDSCHECK", "").encode()).hexdigest()[:12]


@functools.cache
def _read(file: Path, root: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's own digest, and the files it imports. Parsing them all would add much to start-up."""
    source = file.read_bytes()
    modules = set()
    for plain, parent, names in _IMPORT.findall(source.decode()):
        modules.add(plain or parent)
        modules.update(f"{parent}.{name}" for name in re.findall(r"\w+", names))
    files = (_file_of(module, root) for module in modules)
    return hashlib.sha256(source).digest(), frozenset(filter(None, files))


@functools.cache
def _file_of(module: str, root: Path) -> Path | None:
    stem = os.path.join(root, *module.split("."))
    return next((Path(name) for name in (stem + ".py", stem + "/__init__.py") if os.path.isfile(name)), None)
