"""`index`: decides what a store still needs, and builds that under the store's lock."""

from dataclasses import asdict

from oocsimrank.errors import StoreError
from oocsimrank.runtime.files import explained_disk_errors, require_space
from oocsimrank.runtime.sizes import format_duration, format_size
from oocsimrank.runtime.tasks import Runner
from oocsimrank.simrank.candidate_index import build_candidate_index
from oocsimrank.simrank.diagonal import build_diagonal
from oocsimrank.simrank.forecast import forecast_index
from oocsimrank.simrank.settings import IndexSettings
from oocsimrank.store import layout
from oocsimrank.store.checkpoint import Job
from oocsimrank.store.integrity import find_damage
from oocsimrank.store.layout import Store


def build_index(store: Store, settings: IndexSettings, topk: bool, force: bool, runner: Runner) -> Store:
    store, wanted = Store.open(store.path), asdict(settings)
    has_diagonal = _has(store, settings, force)
    if has_diagonal and (store.topk or not topk) and not store.work_folder.exists():
        runner.progress.notice(f"{store.path} already has this index")
        return store

    identity = {"graph": store.content, **wanted}
    with explained_disk_errors(store.path), Job(store.work_folder, identity) as job:
        store = Store.open(store.path)  # another run may have finished just before the lock was ours
        store.remove_unused_groups()
        if not _has(store, settings, force):
            _announce(store, settings, job, runner)
            store = build_diagonal(store, settings, job, runner)
            job.restart()
        if topk and not store.topk:
            store = build_candidate_index(store, job, runner)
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


def _has(store: Store, settings: IndexSettings, force: bool) -> bool:
    """Whether the store has this very index, whole. Another may only be replaced by `force`."""
    if not store.index:
        return False
    differing = [
        f"{name} {store.index[name]}"
        for name, value in asdict(settings).items()
        if store.index[name] != value
    ]
    if differing and not force:
        raise StoreError(
            f"{store.path} has an index with other settings ({', '.join(differing)}): pass --force to replace it"
        )
    if not differing and (damage := find_damage(store, layout.DIAGONAL, *layout.TOPK_ARRAYS)):
        if not force:
            raise damage[0]
        return False
    return not differing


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
