"""What a graph and its sides share: the resources, and the state of the store that queries answer from."""

import functools
import os
import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from oocsimrank.api.forks import RENEWED_IN_CHILD
from oocsimrank.errors import AccuracyWarning, UsageError
from oocsimrank.runtime.parallel.tasks import Runner
from oocsimrank.simrank.description import index_caveats
from oocsimrank.simrank.queries import Queries
from oocsimrank.simrank.settings import has_norms
from oocsimrank.store.array_file import open_arrays, until_unchanged
from oocsimrank.store.array_format import METADATA_FILE
from oocsimrank.store.labels import Labels
from oocsimrank.store.layout import ARRAY_NAMES, Store

PathLike = str | os.PathLike[str]


class Resources(NamedTuple):
    memory: int | str | None
    threads: int | None
    tmp_dir: PathLike | None
    progress: bool


class Snapshot:
    """One state of the store, with its files open and its cache."""

    def __init__(self, path: Path, runner: Runner) -> None:
        self.stamp = _stamp(path)
        self.is_kept = False
        """Whether it stands in for a newly converted graph, which cannot answer until it has an index."""
        self.queries = Queries(path, runner)
        self.store = self.queries.store
        self.caveats = index_caveats(self.store)
        self.labels = functools.cache(functools.partial(_labels_on_side, self.store, self.queries.labels))

    def name(self, vertex: int) -> str:
        """A vertex of either side, for a message."""
        sides = [name for name, ids in self.store.sides.items() if vertex in ids]
        label = self.labels(sides[0] if sides else None).of([vertex]).tolist()[0]
        return " ".join([*sides, repr(label)])

    def lacks(self, method: str, normalize: bool) -> bool:
        """Whether a query needs an index that the store did not have."""
        store = self.store
        return (
            not store.index
            or (method == "sampled" and not store.topk)
            or (normalize and not has_norms(store))
        )


@dataclass(frozen=True)
class LongJob:
    """What a job that takes the whole budget runs on."""

    store: Store
    runner: Runner
    side_name: str | None

    @property
    def side(self) -> range | None:
        return None if self.side_name is None else self.store.sides[self.side_name]

    @functools.cached_property
    def labels(self) -> Labels:
        return _labels_on_side(self.store, Labels(self.store, self.runner.budget), self.side_name)


class Session:
    def __init__(self, path: Path, resources: Resources) -> None:
        self.path, self.resources = path, resources
        self.writer_memory = 0
        """Left out of the short queries' budget, for what writes their results meanwhile."""
        self._closed = False
        self.start_afresh()
        RENEWED_IN_CHILD.add(self)

    def start_afresh(self) -> None:
        self._snapshot: Snapshot | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Session, (self.path, self.resources)

    @functools.cached_property
    def runner(self) -> Runner:
        return Runner.plan(Store.open(self.path).vertices, *self.resources)

    def store(self) -> Store:
        """As it is on the disk now."""
        self._check_open()
        return Store.open(self.path)

    def described_store(self) -> Store:
        """That on the disk, checked for missing or shortened files, unless an old one stands in for it."""
        store, snapshot = self.store(), self._snapshot
        if snapshot and snapshot.is_kept and not store.index:
            return snapshot.store
        open_arrays(store, *ARRAY_NAMES)
        return store

    def snapshot(self, method: str = "", normalize: bool = False) -> Snapshot:
        """The state that short queries use. While it lacks an index, another process may be building one."""
        with self._lock:
            self._check_open()
            if self._snapshot and self._snapshot.lacks(method, normalize):
                self._drop_if_changed()
            if not self._snapshot:
                budget = self.runner.budget.without(self.writer_memory)
                self._snapshot = until_unchanged(
                    lambda: Snapshot(self.path, replace(self.runner, budget=budget))
                )
            return self._snapshot

    def refresh(self) -> bool:
        with self._lock:
            self._check_open()
            return self._drop_if_changed()

    def long_job(self, client: Any = None, side: str | None = None) -> LongJob:
        """A long job takes the whole budget, so the cache of the short queries goes first."""
        store, runner = self.store(), self.runner
        if client is not None:
            from oocsimrank.runtime.parallel.cluster import on_cluster

            if not hasattr(client, "submit"):
                raise UsageError(
                    f"client must be a Dask client, not {client!r}: pass `distributed.Client(...)`"
                )
            runner = on_cluster(runner, client)
        self.release()
        return LongJob(store, runner, side)

    def release(self) -> None:
        with self._lock:
            self._snapshot = None

    def follow_store(self) -> None:
        """After a change of our own: plan for the graph as it is now, and open that."""
        with self._lock:
            self._snapshot = None
            vars(self).pop("runner", None)

    def close(self) -> None:
        self._closed = True
        self.release()

    def _drop_if_changed(self) -> bool:
        if not self._snapshot or (stamp := _stamp(self.path)) == self._snapshot.stamp:
            return False
        store = Store.open(self.path)
        self._snapshot.is_kept = bool(self._snapshot.store.index and not store.index)
        if store == self._snapshot.store or self._snapshot.is_kept:
            self._snapshot.stamp = stamp
            return False
        if store.vertices != self._snapshot.store.vertices:
            self.runner = Runner.plan(store.vertices, *self.resources)
        self._snapshot = None
        return True

    def _check_open(self) -> None:
        if self._closed:
            raise UsageError("the graph is closed: open it again")


class View:
    """A whole graph, or one side of it."""

    def __init__(self, session: Session, side: str | None) -> None:
        self._session, self._side = session, side

    @property
    def _notice(self) -> Callable[[str], None] | None:
        """None if notices are not shown, which spares working out what they would say."""
        return self._session.runner.progress.notice if self._session.resources.progress else None

    def _local(self, method: str = "", normalize: bool = False) -> tuple[Snapshot, Labels]:
        snapshot = self._session.snapshot(method, normalize)
        return snapshot, snapshot.labels(self._side)

    def _chosen_side(self, side: str | None) -> str | None:
        """For the methods that take a side as a keyword too."""
        if side is not None and self._side not in (None, side):
            raise UsageError(f"this is the side {self._side!r}, not {side!r}: leave out `side`")
        return self._side or side

    def _long_job(self, client: Any) -> LongJob:
        job = self._session.long_job(client, self._side)
        check_side(job.store, self._side)
        return job


def check_side(store: Store, side: str | None) -> None:
    names = list(store.sides)
    if side is None and names:
        raise UsageError(
            f"{store.path} is bipartite, so a query needs a side: pass --side {' or --side '.join(names)}, "
            f"or ask `graph.side({names[0]!r})` in Python"
        )
    if side is not None and not names:
        raise UsageError(f"{store.path} has no sides: leave out --side, or convert it again with --bipartite")
    if side is not None and side not in names:
        raise UsageError(f"there is no side {side!r}: the sides are {' and '.join(names)}")


def check_path(name: str, value: object) -> Path:
    if (
        not isinstance(value, str | os.PathLike)
        or not isinstance(os.fspath(value), str)
        or "\0" in str(value)
    ):
        raise UsageError(f"{name} must be a path, not {value!r}")
    return Path(value)


def warn_of(caveats: tuple[str, ...]) -> tuple[str, ...]:
    """Warn at the caller's own line, where Python shows a warning once however many queries it makes."""
    for caveat in caveats:
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("oocsimrank."):
            level, frame = level + 1, frame.f_back
        warnings.warn(caveat, AccuracyWarning, stacklevel=level)
    return caveats


def _labels_on_side(store: Store, labels: Labels, side: str | None) -> Labels:
    check_side(store, side)
    return labels if side is None else labels.on_side(side)


def _stamp(path: Path) -> tuple[int, ...] | None:
    """Every change to a store replaces its root document."""
    try:
        status = os.stat(path / METADATA_FILE)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
