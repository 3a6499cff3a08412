"""Fills the kernel cache for every command, on all cores."""

from pathlib import Path

from oocsimrank.errors import ResourceError
from oocsimrank.runtime.budget import RUNTIME_BYTES, Budget
from oocsimrank.runtime.compiled import first_run, kernel_cache, kernel_list
from oocsimrank.runtime.progress import Progress


def compile_kernels(
    *, threads: int | None = None, memory: int | str | None = None, progress: bool = False
) -> Path:
    """Compile whatever is not on disk yet, in as many processes as the limits allow. Return the folder."""
    budget, report, entries = Budget.plan(memory, threads), Progress(progress), kernel_list.read_entries()
    folder = kernel_cache.writable_folder()
    if folder is None:
        raise ResourceError(
            f"cannot write to {' or '.join(map(str, kernel_cache.cache_folders()))}: "
            "set NUMBA_CACHE_DIR to a writable folder, for this command and for later ones"
        )
    kernel_cache.unsaved.clear()
    spare = min(budget.threads, budget.total // RUNTIME_BYTES) - 1
    others = first_run.start_compilers(range(len(entries)), spare, budget.total - spare * RUNTIME_BYTES)
    try:
        with report.stage("compiling", len(entries), "kernels") as advance, kernel_cache.without_waiting():
            for entry in entries:
                entry.compile()
                advance(1)
        ready = sum(entry.compile() for entry in entries)  # this waits for those that others have claimed
    finally:
        for process in others:
            process.terminate()
    if kernel_cache.unsaved:
        raise ResourceError(f"cannot save kernels in {folder} ({kernel_cache.unsaved[-1]}): check its disk")
    report.notice(f"{ready} of {len(entries)} kernels are ready in {folder}")
    return folder
