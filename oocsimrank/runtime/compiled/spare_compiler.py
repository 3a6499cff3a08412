"""The process that `first_run.start_compilers` starts, with the arguments of `main`."""

import contextlib
import gc
import os
import signal
import sys
import threading
import time

import psutil

from oocsimrank.runtime.files import remove_temporary_files

_WATCH_SECONDS = 0.02
"""In this time the parent can fill some tens of mebibytes, which `RUNTIME_BYTES` has to spare."""


def main(first: int, stop: int, parent: int, parent_memory: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_give_way, args=(parent, parent_memory), daemon=True).start()
    gc.set_threshold(100_000, 20, 20)  # as the command line does, and for the same reasons
    sys.modules.setdefault("scipy.linalg", None)  # type: ignore[arg-type]
    from oocsimrank.runtime.compiled import kernel_cache, kernel_list

    for entry in kernel_list.in_spare_order(kernel_list.read_entries()[first:stop]):
        if os.getppid() != parent:
            break
        with kernel_cache.without_waiting():
            entry.compile()
    os._exit(0)


def _give_way(parent: int, parent_memory: int) -> None:
    """End this process if its parent comes to need the memory."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.memory_info().rss <= parent_memory:
            time.sleep(_WATCH_SECONDS)
        remove_temporary_files()
        os._exit(0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
