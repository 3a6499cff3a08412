"""Runs a module with every stored page dropped from the page cache as soon as it has been read.

python -m bench.uncached oocsimrank index STORE --memory 512MiB
"""

import ctypes
import os
import runpy
import sys
from typing import Any

import numba

from oocsimrank.runtime.compiled import native
from oocsimrank.runtime.compiled.intrinsics import call_c

_LIBRARY = ctypes.CDLL(None)
_PREAD, _ADVISE = (
    ctypes.cast(call, ctypes.c_void_p).value for call in (_LIBRARY.pread, _LIBRARY.posix_fadvise)
)
_DONT_NEED = os.POSIX_FADV_DONTNEED
_LARGEST_FOLIO = 2 << 20


@numba.cfunc("int64(int64, int64, int64, int64)")
def _read_and_drop(descriptor: int, target: int, size: int, offset: int) -> int:
    count = call_c(_PREAD, (descriptor, target, size, offset))
    # The system keeps a folio that the range only partly covers, so the range is widened.
    call_c(_ADVISE, (descriptor, offset & -_LARGEST_FOLIO, size + 2 * _LARGEST_FOLIO, _DONT_NEED))
    return count


def main() -> None:
    find = native._symbol

    def symbol(module: str | None, name: str) -> Any:
        return _read_and_drop.ctypes if name == "pread" else find(module, name)

    native._symbol = symbol  # type: ignore[assignment]
    sys.argv = sys.argv[1:]
    runpy.run_module(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
