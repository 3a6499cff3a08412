"""`join --plot`: how many pairs reach each score, on log axes."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from oocsimrank.errors import UsageError
from oocsimrank.output.destination import writable_file
from oocsimrank.output.table import Table
from oocsimrank.runtime import system
from oocsimrank.runtime.extras import check_installed, require
from oocsimrank.runtime.files import OutputSpace, atomic_write, explained_disk_errors
from oocsimrank.simrank.scores import PairArray, inclusive_threshold

_BINS = 200
_SUFFIXES = (".png", ".svg", ".pdf")


class ScorePlot:
    def __init__(self, path: Path, threshold: float) -> None:
        if path.suffix.lower() not in _SUFFIXES:
            raise UsageError(f"cannot tell the format of {path}: end its name with {', '.join(_SUFFIXES)}")
        check_installed("matplotlib", "--plot")
        self._path, self._format = writable_file(path), path.suffix[1:].lower()
        self._scores = np.geomspace(inclusive_threshold(threshold), 1, _BINS)
        self._counts = np.zeros(_BINS + 1, np.int64)

    def watching(self, table: Table) -> Table:
        """The same rows, drawn once they have been read. The job runs even if its file is finished."""

        @contextlib.contextmanager
        def open_rows(space: OutputSpace | None) -> Iterator[Iterator[PairArray]]:
            with table.open_rows(space) as results:
                yield self._counting(results)
                self._draw()

        return replace(table, open_rows=open_rows, fingerprint=None)

    def _counting(self, results: Iterator[PairArray]) -> Iterator[PairArray]:
        for pairs in results:
            self._counts += np.bincount(
                np.searchsorted(self._scores, pairs["score"], "right"), minlength=_BINS + 1
            )
            yield pairs

    def _draw(self) -> None:
        system.trim_heap()
        ticker = require("matplotlib.ticker", "--plot")
        figure = require("matplotlib.figure", "--plot").Figure(figsize=(6, 4), layout="constrained")
        axes = figure.subplots()
        reaching = np.cumsum(self._counts[::-1])[::-1][1:]
        axes.plot(self._scores[reaching > 0], reaching[reaching > 0])
        axes.set(xlim=(self._scores[0], 1), ylim=(0.8, 2 * max(5, reaching[0])), xscale="log", yscale="log")
        axes.set(xlabel="score", ylabel="pairs with at least this score")
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        axes.grid(alpha=0.3)
        with explained_disk_errors(self._path), atomic_write(self._path) as file:
            figure.savefig(file, format=self._format, dpi=150)
