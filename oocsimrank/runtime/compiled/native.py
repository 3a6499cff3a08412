"""Addresses of the C functions that let a kernel read a chunk without returning to Python.

They come from the C library and from the builds inside numcodecs and google-crc32c. Where a build
hides one, a callback into the same package's Python API is the fallback: slower, with equal results.
"""

import ctypes
import errno
import functools
import importlib.machinery
import importlib.util
import os
import weakref
from collections.abc import Callable
from typing import Any

import google_crc32c
import numpy as np

from oocsimrank.runtime.files import read_at

_CALLS = ("pread", "reread", "advise", "usage", "crc32c", "compress", "decompress")
FUNCTIONS = np.dtype([(name, np.int64) for name in (*_CALLS, "compressor", "decompressor", "scratch")])
"""One thread's view: the functions' addresses, two zstd contexts, and the address of scratch memory.

`advise` and `usage` are `posix_fadvise` and `getrusage`. Both are 0 where the system lacks either.
"""


class NativeFunctions:
    """Owns the zstd contexts behind `record`, which one thread at a time may hand to kernels.

    Reusing a context matters: making one costs more than decoding a chunk.
    """

    def __init__(self, scratch_bytes: int) -> None:
        self._scratch = np.empty(scratch_bytes, np.uint8)
        self.record: Any = np.zeros(1, FUNCTIONS)[0]
        self.record["scratch"] = self._scratch.ctypes.data
        self.record["pread"] = _address(None, "pread", _pread)
        self.record["reread"] = ctypes.cast(_callback(_reread), ctypes.c_void_p).value
        if (usage := _symbol(None, "getrusage")) and (advise := _symbol(None, "posix_fadvise")):
            for field, function in (("usage", usage), ("advise", advise)):
                self.record[field] = ctypes.cast(function, ctypes.c_void_p).value
        self.record["crc32c"] = _address("google_crc32c._crc32c", "crc32c_value", _crc32c)
        self.record["compress"] = _address(_ZSTD, "ZSTD_compressCCtx", _compress)
        self.record["decompress"] = _address(_ZSTD, "ZSTD_decompressDCtx", _decompress)
        for field, kind in (("compressor", "CCtx"), ("decompressor", "DCtx")):
            create, free = _symbol(_ZSTD, f"ZSTD_create{kind}"), _symbol(_ZSTD, f"ZSTD_free{kind}")
            if create and free:
                create.restype = ctypes.c_void_p
                self.record[field] = context = create()
                # Not at exit: a worker thread may still be decoding then.
                weakref.finalize(self, free, ctypes.c_void_p(context)).atexit = False


_ZSTD = "numcodecs.zstd"


@functools.cache
def _symbol(module: str | None, name: str) -> Any:
    try:
        return getattr(ctypes.CDLL(module and _extension_file(module)), name)
    except (ImportError, OSError, AttributeError):
        return None


def _extension_file(module: str) -> str:
    """Found without importing its package: numcodecs would add a twentieth to a short command."""
    package = importlib.util.find_spec(module.partition(".")[0])
    found = package and importlib.machinery.PathFinder.find_spec(module, package.submodule_search_locations)
    if not found or not found.origin:
        raise ImportError(module)
    return found.origin


@functools.cache
def _callback(function: Callable[..., int]) -> Any:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * function.__code__.co_argcount)(function)


def _address(module: str | None, name: str, fallback: Callable[..., int]) -> int:
    return ctypes.cast(_symbol(module, name) or _callback(fallback), ctypes.c_void_p).value or 0


def _deliver(produce: Callable[[], bytes], target: int, capacity: int) -> int:
    try:
        data = produce()
    except (OSError, RuntimeError, ValueError):
        return -1
    if len(data) > capacity:
        return -1
    ctypes.memmove(target, data, len(data))
    return len(data)


def _pread(descriptor: int, target: int, size: int, offset: int) -> int:
    return _deliver(lambda: os.pread(descriptor, size, offset), target, size)


def _reread(descriptor: int, target: int, size: int, offset: int) -> int:
    """For when `pread` has failed, or stopped short. Return 0, an error number, or -1 at the file's end."""
    try:
        data = read_at(descriptor, size, offset)
    except OSError as error:
        return error.errno or errno.EIO
    except KeyboardInterrupt:  # it cannot pass through the kernel
        return errno.EINTR
    ctypes.memmove(target, data, len(data))
    return 0 if len(data) == size else -1


def _crc32c(source: int, size: int) -> int:
    return google_crc32c.value(ctypes.string_at(source, size))


def _compress(context: int, target: int, capacity: int, source: int, size: int, level: int) -> int:
    zstd = importlib.import_module(_ZSTD)
    return _deliver(lambda: zstd.compress(ctypes.string_at(source, size), level), target, capacity)


def _decompress(context: int, target: int, capacity: int, source: int, size: int) -> int:
    zstd = importlib.import_module(_ZSTD)
    return _deliver(lambda: zstd.decompress(ctypes.string_at(source, size)), target, capacity)
