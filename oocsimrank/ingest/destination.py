"""Where a store goes: what may be replaced there, and how a finished store takes its place.

The new store is built in a work folder beside its path, so that one rename makes it appear. A store that is
already there takes in the new graph as it does an update.
"""

import os
from pathlib import Path

from oocsimrank.errors import StoreError
from oocsimrank.runtime import files
from oocsimrank.store.layout import Store, is_store
from oocsimrank.store.writing import replace_graph, sole_writer

INPUT_KEY = "input"
"""In the root document: a digest of the input's fingerprint and the options, or null for a stream."""


class Destination:
    def __init__(self, path: Path, force: bool) -> None:
        self.path = Path(os.path.realpath(path))
        self.work_folder = self.path.parent / f".{self.path.name}.converting"
        self._force = force

    def tidy(self) -> None:
        """Finish a replacement that was cut short after it had taken effect."""
        with sole_writer(self.path):
            Store.open(self.path).remove_unused_groups()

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
            with sole_writer(self.path):
                pass

    def publish(self, built: Path) -> None:
        self.check()
        if not is_store(self.path):
            built.rename(self.path)
            files.sync(self.path.parent)
            return
        with sole_writer(self.path):
            replace_graph(self.path, built)
