"""`index`: decides what a store still needs, and builds that under the store's lock."""

import contextlib
import os
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oocsimrank.errors import StoreError
from oocsimrank.runtime.files import explained_disk_errors, remove, require_space
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.sizes import format_duration, format_size
from oocsimrank.simrank.index.carrying import EarlierIndex
from oocsimrank.simrank.index.forecast import forecast_index
from oocsimrank.simrank.index.late_shares import write_late_shares
from oocsimrank.simrank.index.passes import build_diagonal
from oocsimrank.simrank.index.ranked_list_builder import build_ranked_lists
from oocsimrank.simrank.sampled_topk.candidate_index import build_candidate_index
from oocsimrank.simrank.settings import IndexSettings, has_norms, settings_of
from oocsimrank.simrank.twins import find_twins
from oocsimrank.store import layout
from oocsimrank.store.array_file import ArrayFile, open_arrays
from oocsimrank.store.array_writer import ArrayWriter
from oocsimrank.store.cache import scan
from oocsimrank.store.checkpoint import Job, saved_job
from oocsimrank.store.checksummed import Document, digest
from oocsimrank.store.integrity import find_damage
from oocsimrank.store.layout import Store


class _Needs(NamedTuple):
    diagonal: bool
    lookups: bool
    """The arrays that only speed queries up, which the index of an earlier release may lack."""
    topk: bool
    normalize: bool
    """Whether the finished index is to have norms, which it may have already."""

    @property
    def work(self) -> bool:
        return self.diagonal or self.lookups or self.topk


def build_index(
    store: Store, settings: IndexSettings, topk: bool, force: bool, runner: Runner, normalize: bool = False
) -> Store:
    store = Store.open(store.path)
    if normalize and not force and settings == IndexSettings() and (store.index or {}).get("rough_norms"):
        settings = settings_of(store)  # an earlier release left these norms unfinished
    needs = _needs(store, settings, topk, normalize, force)
    if not needs.work:
        _remove_leftovers(store, _identity(store, settings, needs))
        runner.progress.notice(f"{store.path} already has this index")
        return store
    store = _complete(store, settings, needs, force, runner, None)
    runner.progress.notice(f"indexed {store.path} at decay {settings.decay:g}, error {settings.error:g}")
    return store


def update_index(store: Store, earlier: EarlierIndex, runner: Runner) -> Store:
    """Give a changed graph an index with the settings and the parts of the earlier one. It resumes."""
    old, settings = earlier.store, settings_of(earlier.store)
    needs = _needs(store, settings, bool(old.topk), has_norms(old), False)
    return _complete(store, settings, needs, False, runner, earlier if earlier.is_worth_carrying() else None)


def _identity(store: Store, settings: IndexSettings, needs: _Needs) -> Document:
    return {"graph": store.content, "norms": needs.normalize, **asdict(settings)}


def _complete(
    store: Store,
    settings: IndexSettings,
    needs: _Needs,
    force: bool,
    runner: Runner,
    earlier: EarlierIndex | None,
) -> Store:
    with explained_disk_errors(store.path), Job(store.work_folder, _identity(store, settings, needs)) as job:
        store = Store.open(store.path)  # another run may have finished just before the lock was ours
        store.remove_unused_groups()
        needs = _needs(store, settings, needs.topk, needs.normalize, force)
        if needs.diagonal or needs.lookups:
            store = _build_group(store, settings, needs, job, runner, earlier)
            job.restart()
        if needs.topk:
            store = build_candidate_index(store.drop("topk") if store.topk else store, job, runner)
        job.finish()
    return store


def _build_group(
    store: Store,
    settings: IndexSettings,
    needs: _Needs,
    job: Job,
    runner: Runner,
    earlier: EarlierIndex | None,
) -> Store:
    built = job.folder / "built"
    if needs.diagonal and not earlier:
        _announce(store, settings, needs.normalize, job, runner)
    if not (job.state.get("lookups") and built.is_dir()):  # a kill while it was published takes the folder
        job.save(lookups=False)
        _write_lookups(store, built, job.folder, runner)
        job.save(lookups=True)
    if needs.diagonal:
        metadata = {
            **asdict(settings),
            **build_diagonal(store, settings, needs.normalize, built, job, runner, earlier),
        }
    else:
        metadata = dict(store.index or {})
        for array, file in open_arrays(store, layout.DIAGONAL, layout.NORMS).items():
            _copy(file, built / array, store)
    if earlier:
        _copy(ArrayFile(job.folder / layout.DRIFT), built / layout.DRIFT, store)
        if (
            earlier.store.document["index"]["unsettled"] > metadata["unsettled"]
        ):  # they may not have walked again
            metadata |= {
                name: earlier.store.document["index"][name]
                for name in ("unsettled", "capped", "capped_error")
            }
    if needs.normalize:
        write_late_shares(store, settings, built)
    name = digest({**asdict(settings), "normalize": needs.normalize, "format": layout.FORMAT_VERSION})
    return store.publish("index", built, metadata, name, keep_topk=not needs.diagonal)


def _write_lookups(store: Store, built: Path, scratch: Path, runner: Runner) -> None:
    remove(built)
    with (
        runner.progress.stage("finding twins", store.vertices, "vertices") as advance,
        Workers(runner.budget.threads) as workers,
    ):
        writer = ArrayWriter(built / layout.TWINS, np.uint32, store.compression, workers)
        writer.append(find_twins(store, scratch, runner.budget, advance))
        writer.finish()
    build_ranked_lists(store, built, runner.budget)


def _copy(file: ArrayFile, path: Path, store: Store) -> None:
    writer = ArrayWriter(path, file.format.dtype, store.compression)
    for _, values in scan(file):
        writer.append(values)
    writer.finish()


def _needs(store: Store, settings: IndexSettings, topk: bool, normalize: bool, force: bool) -> _Needs:
    """What is missing is added. Only `force` replaces an index that has other settings, or mends one."""
    if not store.index:
        return _Needs(True, True, topk, normalize)
    differing = ", ".join(
        f"{name} {'not set' if store.index[name] is None else store.index[name]}"
        for name, value in asdict(settings).items()
        if store.index[name] != value
    )
    if differing and not force:
        raise StoreError(
            f"{store.path} has an index with other settings ({differing}): pass --force to replace it"
        )
    if differing:
        return _Needs(True, True, topk, normalize)
    in_index, in_topk = find_damage(store, *layout.ALL_INDEX_ARRAYS), find_damage(store, *layout.TOPK_ARRAYS)
    if (in_index or in_topk) and not force:
        raise (in_index + in_topk)[0]
    normalize = normalize or has_norms(store)
    diagonal = bool(in_index) or normalize != has_norms(store)
    # Without the lookups an index is slower but right, so a store that is only read is left as it is.
    lookups = (layout.LATE_SHARES if normalize else layout.TWINS) not in store.arrays()
    lookups = lookups and os.access(store.path, os.W_OK)
    topk = diagonal or bool(in_topk) if store.topk else topk
    return _Needs(diagonal, lookups, topk, normalize)


def _remove_leftovers(store: Store, identity: Document) -> None:
    """Tidy up after a run that was killed at its very end. Work towards another index is left alone."""
    saved = saved_job(store.work_folder)
    if not store.work_folder.exists() or (saved and saved["identity"] != identity):
        return
    if not store.topk and any(store.work_folder.glob("explored-*/*.part")):  # an unfinished top-k index
        return
    with contextlib.suppress(StoreError, OSError), Job(store.work_folder, identity) as job:
        Store.open(store.path).remove_unused_groups()
        job.finish()


def _announce(store: Store, settings: IndexSettings, normalize: bool, job: Job, runner: Runner) -> None:
    if "pass" in job.state:
        runner.progress.notice(f"resuming the index in pass {job.state['pass'] + 1}")
        return
    if job.discarded:
        runner.progress.notice("an unfinished index had other settings: starting again")
    seconds, disk = forecast_index(store, settings, runner.budget, normalize)
    require_space(store.path, disk, "the index", "free some space, or move the store")
    if seconds >= 10:
        runner.progress.notice(
            f"the index should take about {format_duration(seconds)}, and {format_size(disk)} of disk"
        )
