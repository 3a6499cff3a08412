"""Where a store goes: what may be replaced there, and how a finished store takes its place.

The new store is built in a work folder beside its path, so that one rename makes it appear. To replace a
store takes two renames. A kill between them leaves the old one beside the path, for `recover` to put back.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from oocsimrank.errors import StoreError
from oocsimrank.runtime import files
from oocsimrank.runtime.locks import FileLock
from oocsimrank.store.checkpoint import LOCK_FILE
from oocsimrank.store.layout import Store, is_store

INPUT_KEY = "input"
"""In the root document: a digest of the input's fingerprint and the options, or null for a stream."""


class Destination:
    def __init__(self, path: Path, force: bool) -> None:
        self.path = Path(os.path.realpath(path))
        self.work_folder = self.path.parent / f".{self.path.name}.converting"
        self._replaced = self.path.parent / f".{self.path.name}.replaced"
        self._force = force

    def recover(self) -> None:
        """Undo or finish a replacement that was cut short."""
        if is_store(self._replaced):
            with _not_in_use(self._replaced):
                if is_store(self.path):
                    files.mark_removed(self._replaced)
                else:
                    self._replaced.rename(self.path)
            files.remove_leftovers(self.path.parent)

    def holds(self, input_digest: str | None) -> Store | None:
        """The store that is there, if it was made from this very input and is not to be made again."""
        if input_digest and not self._force and is_store(self.path):
            store = Store.open(self.path)
            if store.document.get(INPUT_KEY) == input_digest:
                return store
        return None

    def check(self) -> None:
        """Refuse now what `publish` would refuse at the end."""
        if os.path.ismount(self.path):
            raise StoreError(f"{self.path} is a mount point: name a new folder inside it for the store")
        if not self.path.exists() or (self.path.is_dir() and not any(self.path.iterdir())):
            return
        if not is_store(self.path):
            raise StoreError(
                f"{self.path} exists and is not a store, so not even --force replaces it: "
                "choose another path, or move it away"
            )
        if not self._force:
            raise StoreError(
                f"{self.path} already holds a store, not known to come from this input with these options: "
                "pass --force to replace it, or choose another path"
            )
        if Store(self.path, {}).work_folder.is_dir():
            with _not_in_use(self.path):
                pass

    def publish(self, built: Path) -> None:
        self.check()
        if not is_store(self.path):
            built.rename(self.path)
            files.sync(self.path.parent)
            return
        with _not_in_use(self.path):
            self.path.rename(self._replaced)
            try:
                built.rename(self.path)
            finally:
                if not self.path.exists():
                    self._replaced.rename(self.path)
            files.sync(self.path.parent)
            # The old store leaves its name in one step, so that `recover` never meets half of it.
            files.mark_removed(self._replaced)
        files.remove_leftovers(self.path.parent)  # only now, since NFS would keep the open lock file


@contextlib.contextmanager
def _not_in_use(store: Path) -> Iterator[None]:
    """Hold the lock that an index run takes, without touching that run's saved work."""
    folder = Store(store, {}).work_folder
    folder.mkdir(exist_ok=True)
    lock = FileLock(folder / LOCK_FILE)
    if not lock.acquire():
        raise StoreError(f"another run is working in {store}: wait for it, or stop it")
    try:
        yield
    finally:
        lock.release()
