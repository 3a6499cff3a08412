"""A store has one writer at a time, which may put another graph in it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from oocsimrank.errors import StoreError
from oocsimrank.runtime import files
from oocsimrank.runtime.locks import FileLock
from oocsimrank.store.arrival import begin_arrival, remove_at_once
from oocsimrank.store.checkpoint import LOCK_FILE, clear_job
from oocsimrank.store.checksummed import INDEX_WORK_FOLDER, UPDATE_WORK_FOLDER
from oocsimrank.store.layout import Store


@contextlib.contextmanager
def sole_writer(store: Path) -> Iterator[None]:
    """Hold the lock that an index run takes, without touching that run's saved work."""
    folder = store / INDEX_WORK_FOLDER
    folder.mkdir(exist_ok=True)
    lock = FileLock(folder / LOCK_FILE)
    if not lock.acquire():
        raise StoreError(f"another run is working in {store}: wait for it, or stop it")
    try:
        yield
    finally:
        if files.list_folder(folder) == [LOCK_FILE]:
            files.mark_removed(folder)
        lock.release()
        files.remove_leftovers(store)  # only now, since NFS would keep the open lock file


def replace_graph(store: Path, built: Path) -> Store:
    """As the sole writer, put the store `built` in this one's place, and leave nothing of the old graph."""
    clear_job(store / INDEX_WORK_FOLDER)
    begin_arrival(built, store)
    replaced = Store.open(store)
    replaced.remove_unused_groups()
    remove_at_once(store / UPDATE_WORK_FOLDER)
    return replaced
