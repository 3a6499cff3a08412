"""`index`: decides what a store still needs, and builds that under the store's lock."""

import contextlib
from dataclasses import asdict

from oocsimrank.errors import StoreError
from oocsimrank.runtime.files import explained_disk_errors, require_space
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.runtime.sizes import format_duration, format_size
from oocsimrank.simrank.index.forecast import forecast_index
from oocsimrank.simrank.index.passes import build_diagonal
from oocsimrank.simrank.sampled_topk.candidate_index import build_candidate_index
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.store import layout
from oocsimrank.store.checkpoint import Job, saved_job
from oocsimrank.store.checksummed import Document
from oocsimrank.store.integrity import find_damage
from oocsimrank.store.layout import Store


def build_index(store: Store, settings: IndexSettings, topk: bool, force: bool, runner: Runner) -> Store:
    store = Store.open(store.path)
    identity = {"graph": store.content, **asdict(settings)}
    if not any(_needs(store, settings, topk, force)):
        _remove_leftovers(store, identity)
        runner.progress.notice(f"{store.path} already has this index")
        return store

    with explained_disk_errors(store.path), Job(store.work_folder, identity) as job:
        store = Store.open(store.path)  # another run may have finished just before the lock was ours
        store.remove_unused_groups()
        needs_diagonal, needs_topk = _needs(store, settings, topk, force)
        if needs_diagonal:
            _announce(store, settings, job, runner)
            store = build_diagonal(store, settings, job, runner)
            job.restart()
        if needs_topk:
            store = build_candidate_index(store.drop_topk() if store.topk else store, job, runner)
        job.finish()
    runner.progress.notice(f"indexed {store.path} at decay {settings.decay:g}, error {settings.error:g}")
    if settings.is_overridden or (store.index or {}).get("unsettled"):
        cause = (
            "--samples, --passes or --steps was given"
            if settings.is_overridden
            else "not all vertices settled"
        )
        runner.progress.notice(f"{cause}, so the error may be larger: `oocsimrank verify` measures it")
    return store


def _needs(store: Store, settings: IndexSettings, topk: bool, force: bool) -> tuple[bool, bool]:
    """Whether D, and whether the top-k index, must be built. Only `force` replaces or mends either."""
    if not store.index:
        return True, topk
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
        return True, topk
    in_diagonal, in_topk = find_damage(store, layout.DIAGONAL), find_damage(store, *layout.TOPK_ARRAYS)
    if (in_diagonal or in_topk) and not force:
        raise (in_diagonal + in_topk)[0]
    return bool(in_diagonal), bool(in_diagonal or in_topk) if store.topk else topk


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


def _announce(store: Store, settings: IndexSettings, job: Job, runner: Runner) -> None:
    if job.state:
        runner.progress.notice(f"resuming the index in pass {job.state['pass'] + 1}")
        return
    if job.discarded:
        runner.progress.notice("an unfinished index had other settings: starting again")
    seconds, disk = forecast_index(store, settings, runner.budget)
    require_space(store.path, disk, "the index", "free some space, or move the store")
    if seconds >= 10:
        runner.progress.notice(
            f"the index should take about {format_duration(seconds)}, and {format_size(disk)} of disk"
        )
