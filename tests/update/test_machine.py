"""After any sequence of updates and kills, a store is what a fresh `convert` of its edges would be."""

import copy
import os
import shutil
import signal
import sys
import tempfile
import traceback
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

import oocsimrank
from oocsimrank.store import edge_scan, sorted_labels
from oocsimrank.store.array_file import open_arrays
from oocsimrank.store.cache import scan
from oocsimrank.store.layout import ARRAY_NAMES, DIAGONAL, OUT_IDS, OUT_OFFSETS, OUT_SHARES, Store
from tests.update.model import Model

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:an earlier update")
SIDES = ("user", "item")
KINDS = {
    "directed": {"compression": "none"},
    "reversed, weighted": {"reverse": True, "weighted": True},
    "undirected": {"undirected": True},
    "undirected, weighted, damped": {"undirected": True, "weighted": True, "damp_hubs": True},
    "sides, damped": {"sides": SIDES, "damp_hubs": True},
    "sides": {"sides": SIDES},
}
NUMBERS = st.sampled_from([-3, 0, 1, 2, 9, 10, 2**40])
LABELS = st.one_of(NUMBERS, NUMBERS, NUMBERS, st.sampled_from(["a", "ab", "é"]))
ERROR = 0.005
ANCHOR = (77, 78, 1.0)
"""An edge that is never removed."""


def rows_of(labels):
    return st.lists(st.tuples(labels, labels, st.sampled_from([0.25, 1.0, 3.0])), max_size=8)


def run_until_killed(action, step):
    """Do it in a child, which is killed at that many renames and deletions. Return whether it was."""
    if not (child := os.fork()):
        steps = iter(range(step, -1, -1))

        def kill(event, arguments):
            if event in ("os.rename", "os.remove", "os.rmdir") and not next(steps):
                os.kill(os.getpid(), signal.SIGKILL)

        status = 1
        try:
            sys.addaudithook(kill)
            action()
            status = 0
        except BaseException:
            traceback.print_exc(file=sys.__stderr__)
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return bool(status)


class Updates(RuleBasedStateMachine):
    @initialize(
        kind=st.sampled_from(list(KINDS)), rows=rows_of(NUMBERS) | rows_of(LABELS), indexed=st.booleans()
    )
    def convert(self, kind, rows, indexed):
        self.folder, self.model = Path(tempfile.mkdtemp()), Model(**KINDS[kind])
        self.model.apply(self.typed([ANCHOR, *rows]))
        self.path = self.model.convert(self.folder / "graph.zarr")
        self.content, self.indexed = Store.open(self.path).content, indexed
        if indexed:
            oocsimrank.open(self.path, threads=1).build_index(error=ERROR)

    def typed(self, rows):
        return [row[: 2 + self.model.options["weighted"]] for row in rows]

    @rule(
        add=rows_of(NUMBERS) | rows_of(LABELS),
        remove=rows_of(LABELS),
        vertices=st.lists(LABELS, max_size=2, unique=True),
        side=st.sampled_from(SIDES),
        kill_at=st.none() | st.integers(0, 200),
        gives_up=st.booleans(),
        data=st.data(),
    )
    def update(self, add, remove, vertices, side, kill_at, gives_up, data):
        present = [(u[1], v[1]) for u, v in self.model.edges if u[1] != "77"]
        remove = [
            *remove,
            *data.draw(st.lists(st.sampled_from(present), max_size=2) if present else st.just([])),
        ]
        change = {
            "add": [(str(u), str(v), *rest) for u, v, *rest in self.typed(add)],
            "remove": list({self.model.key(*row[:2]): (str(row[0]), str(row[1])) for row in remove}.values()),
            "remove_vertices": vertices,
            "side": side if self.model.options["sides"] else None,
        }
        after = copy.deepcopy(self.model)
        counts = after.apply(**change)
        fresh = Store.open(after.convert(self.folder / "fresh.zarr")).content

        def update():
            return oocsimrank.open(self.path, threads=1).update(**change)

        if kill_at is not None:
            run_until_killed(update, kill_at)
            store = Store.open(self.path)
            assert store.content in (self.content, fresh) and open_arrays(store, *ARRAY_NAMES)
            if gives_up and store.content != fresh:
                return
        if kill_at is None or store.content != fresh:
            assert counts.items() <= update().items()
            assert sorted(os.listdir(self.path)) == sorted(
                ["in", "labels", "out", "zarr.json", *self.index_groups()]
            )
        assert Store.open(self.path).content == fresh
        self.model, self.content = after, fresh

    def index_groups(self):
        return [Store.open(self.path).index["group"]] if self.indexed else []

    @invariant()
    def the_index_is_that_of_the_graph(self):
        store = Store.open(self.path)
        assert bool(store.index) == self.indexed
        if self.indexed:
            offsets, targets, diagonal, *shares = (
                np.concatenate([values for _, values in scan(file)])
                for file in open_arrays(store, OUT_OFFSETS, OUT_IDS, DIAGONAL, OUT_SHARES).values()
            )
            steps = np.zeros((store.vertices, store.vertices))
            steps[np.repeat(np.arange(store.vertices), np.diff(offsets)), targets] = (
                shares[0] if shares else 1
            )
            steps /= np.maximum(steps.sum(axis=0), 1e-300)
            scores = np.diag(diagonal)
            for _ in range(30):
                scores = 0.6 * steps.T @ scores @ steps + np.diag(diagonal)
            # D is exact where every vertex scores 1 with itself.
            assert np.abs(np.diag(scores) - 1).max() < 5 * ERROR

    def teardown(self):
        if hasattr(self, "folder"):
            shutil.rmtree(self.folder)


def test_updates_and_kills_give_what_convert_gives(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # a kill loses nothing that was written
    monkeypatch.setattr(edge_scan, "BATCH_EDGES", 3)
    monkeypatch.setattr(sorted_labels, "_BLOCK_LABELS", 4)
    monkeypatch.setattr(sorted_labels, "_BLOCK_BYTES", 4)
    # Shrinking takes minutes, and three steps are short enough to read.
    run_state_machine_as_test(Updates, settings=settings(stateful_step_count=3, phases=[Phase.generate]))
