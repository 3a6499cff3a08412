"""How a finished store takes the place of another in one step, on any file system.

The new store's folder moves into the old one's as `.arriving`, and its root document then replaces the old
one's. That rename is the step. Its groups follow one by one, and until they have, a reader that misses an
array in its place finds it in `.arriving`. Only the store's one writer may call these functions.
"""

import os
from pathlib import Path

from oocsimrank.runtime import files
from oocsimrank.store.array_format import METADATA_FILE

ARRIVING = ".arriving"


def begin_arrival(built: Path, store: Path) -> None:
    finish_arrival(store)
    built.rename(store / ARRIVING)
    files.sync(store)
    os.replace(store / ARRIVING / METADATA_FILE, store / METADATA_FILE)
    files.sync(store / ARRIVING)
    files.sync(store)


def finish_arrival(store: Path) -> None:
    """Move the groups to their places. If a run was killed before its step, drop them instead."""
    arriving = store / ARRIVING
    if not arriving.is_dir():
        return
    if not (arriving / METADATA_FILE).exists():
        for group in sorted(arriving.glob("[!.]*")):
            files.remove(store / group.name)
            group.rename(store / group.name)
        files.sync(store)
    remove_at_once(arriving)


def remove_at_once(folder: Path) -> None:
    """For a folder of which a later run would believe the half that a kill had left."""
    files.mark_removed(folder)
    files.remove_leftovers(folder.parent)
