"""Removes the unfinished jobs on a store's old graph. None could resume, and they may hold its labels."""

import glob
import re
from pathlib import Path

from oocsimrank.errors import StoreError
from oocsimrank.ingest.destination import Destination
from oocsimrank.ingest.pipeline import remove_scratch
from oocsimrank.store import layout
from oocsimrank.store.checkpoint import LOCK_FILE, Job, default_job_place, saved_job
from oocsimrank.store.layout import Store


def remove_old_jobs(store: Store, tmp_dir: Path | None, with_convert: bool) -> list[Path]:
    """Return the folders of those that are still running. An unfinished `convert --force` could resume."""
    converting = Destination(store.path, force=False).work_folder
    running = []
    for folder in (*_query_jobs(store, tmp_dir), *_matrix_jobs(store), *[converting] * with_convert):
        if (folder / LOCK_FILE).exists():
            saved = saved_job(folder)
            try:
                with Job(folder, {}) as job:
                    if saved and folder == converting:
                        remove_scratch(Path(saved["identity"]["scratch"]))
                    job.finish()
            except StoreError:
                running.append(folder)
    return running


def _query_jobs(store: Store, tmp_dir: Path | None) -> list[Path]:
    """Elsewhere than beside the store, a folder of the right name may be that of another store's job."""
    name = re.compile(rf"{re.escape(store.path.name)}\.[a-z_-]+-[0-9a-f]{{12}}")
    return [
        folder
        for place in {store.path.parent, tmp_dir or default_job_place(store)}
        for folder in place.glob(f"{glob.escape(store.path.name)}.*")
        if name.fullmatch(folder.name) and (place == store.path.parent or _is_on(store, folder))
    ]


def _matrix_jobs(store: Store) -> list[Path]:
    """Those lie beside their matrix, so only the usual places for one can be searched."""
    places = {store.path.parent, Path()}
    return [
        folder
        for place in places
        for folder in place.glob("*.partial")
        if folder.is_dir() and _is_on(store, folder)
    ]


def _is_on(store: Store, folder: Path) -> bool:
    arrays = (saved_job(folder) or {}).get("identity", {}).get("arrays", {})
    return all(arrays.get(name) == store.document["arrays"][name] for name in layout.LINK_ARRAYS)
